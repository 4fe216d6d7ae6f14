"""Inclusion and exclusion over sets of level vectors."""

from collections.abc import Iterable
from functools import lru_cache

Index = tuple[int, ...]


def moved(index: Index, axis: int, step: int) -> Index:
    return (*index[:axis], index[axis] + step, *index[axis + 1 :])


@lru_cache(maxsize=2048)
def surplus_terms(index: Index) -> tuple[tuple[Index, ...], tuple[Index, ...]]:
    """The grids to add and to subtract for what `index` adds to all coarser ones. Levels count from 0."""
    added: tuple[Index, ...] = (index,)
    subtracted: tuple[Index, ...] = ()
    for axis, level in enumerate(index):
        if level:
            added, subtracted = (
                (*added, *(moved(term, axis, -1) for term in subtracted)),
                (*subtracted, *(moved(term, axis, -1) for term in added)),
            )
    return added, subtracted


def coefficients(indices: Iterable[Index]) -> dict[Index, int]:
    """Each grid's coefficient in the sum of these indices' surpluses. For a downward-closed set they sum to 1."""
    totals: dict[Index, int] = {}
    for index in indices:
        for sign, terms in zip((1, -1), surplus_terms(index), strict=True):
            for term in terms:
                totals[term] = totals.get(term, 0) + sign
    return totals
