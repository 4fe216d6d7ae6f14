"""An index set that grows where its surpluses are largest (after Gerstner and Griebel, 2003)."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from basketry.numerics.combination.coefficients import Index, moved, surplus_terms

_MOST_TABULATED = 100


@lru_cache(maxsize=256)
def _neighbours(index: Index) -> list[tuple[int, Index, frozenset[Index]]]:
    """For each axis, the index one level finer along it, and that index's other parents."""
    raised = [axis for axis, level in enumerate(index) if level]
    children = [(axis, moved(index, axis, 1)) for axis in range(len(index))]
    return [
        (axis, child, frozenset(moved(child, other, -1) for other in raised if other != axis))
        for axis, child in children
    ]


@lru_cache(maxsize=256)
def _is_at_limit(index: Index, highest: Index) -> bool:
    return any(0 < level == most for level, most in zip(index, highest, strict=True))


@lru_cache(maxsize=16)
def _surplus_matrix(indices: tuple[Index, ...]) -> NDArray[np.complex128]:
    """From the values of a downward-closed set to its surpluses. A first set recurs, and is often the only one."""
    columns = {index: column for column, index in enumerate(indices)}
    matrix = np.zeros((len(indices), len(indices)), complex)
    for row, index in zip(matrix, indices, strict=True):
        for sign, terms in zip((1, -1), surplus_terms(index), strict=True):
            row[[columns[term] for term in terms]] = sign
    return matrix


class AdaptiveSet:
    """Holds each grid's value and surplus. The open indices, not yet refined, stand for what is still missing.

    A value is complex: the price, and a derivative of it. Their surpluses do not vanish together, so the modulus
    cannot be small by luck, as the price's alone often is.
    """

    def __init__(self, highest: Index) -> None:
        self.highest = highest
        self.values: dict[Index, complex] = {}
        self.surpluses: dict[Index, complex] = {}
        self.open: dict[Index, float] = {}
        """The size of each open index's surplus."""
        self.total = 0j

    def add(self, indices: Sequence[Index], values: Iterable[complex]) -> None:
        """The set must be downward closed afterwards."""
        is_first = not self.values and len(indices) <= _MOST_TABULATED
        self.values.update(zip(indices, values, strict=True))
        if is_first:
            surpluses = _surplus_matrix(tuple(indices)).dot(list(self.values.values())).tolist()
            self.surpluses.update(zip(indices, surpluses, strict=True))
            self.open.update(zip(indices, map(abs, surpluses), strict=True))
            self.total = sum(surpluses, 0j)
            return
        value = self.values.__getitem__
        for index in indices:
            added, subtracted = surplus_terms(index)
            surplus = sum(map(value, added)) - sum(map(value, subtracted))
            self.surpluses[index], self.open[index] = surplus, abs(surplus)
            self.total += surplus

    def close(self, index: Index) -> None:
        del self.open[index]

    def children(self, index: Index) -> list[Index]:
        """The unsolved grids one level finer along one axis whose parents are all solved."""
        solved = self.values.keys()
        return [
            child
            for axis, child, parents in _neighbours(index)
            if index[axis] < self.highest[axis] and child not in solved and solved >= parents
        ]

    def refine(self, excess: float, seconds: Callable[[Index], float], budget: float) -> list[Index]:
        """Closes the open indices with most surplus per second until they add up to `excess`; returns their children.

        An index at its highest level, or with a child of infinite cost, stays open, since nothing replaces it.
        """
        chosen: dict[Index, None] = {}
        for index in sorted(self.open, key=lambda index: -self.open[index] / seconds(index)):
            if excess <= 0 or (budget <= 0 and chosen):
                break
            excess -= self.open[index]
            is_replaced = not _is_at_limit(index, self.highest)
            for child in self.children(index):
                if (cost := seconds(child)) == math.inf:
                    is_replaced = False
                elif child not in chosen:
                    chosen[child] = None
                    budget -= cost
            if is_replaced:
                self.close(index)
        return list(chosen)
