"""Inclusion and exclusion over sets of level vectors."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import product

Index = tuple[int, ...]


def surplus_terms(index: Index) -> Iterator[tuple[Index, int]]:
    """The grids and signs whose sum is what `index` adds to all coarser ones. Levels count from 0."""
    raised = [axis for axis, level in enumerate(index) if level > 0]
    for steps in product((0, 1), repeat=len(raised)):
        lowered = list(index)
        for axis, step in zip(raised, steps, strict=True):
            lowered[axis] -= step
        yield tuple(lowered), -1 if sum(steps) % 2 else 1


def coefficients(indices: Iterable[Index]) -> dict[Index, int]:
    """The non-zero combination coefficients of a downward-closed set. They sum to 1."""
    totals: Counter[Index] = Counter()
    for index in indices:
        for term, sign in surplus_terms(index):
            totals[term] += sign
    return {index: total for index, total in sorted(totals.items()) if total}
