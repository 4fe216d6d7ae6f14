"""European component grids: closed form along the first axis, Gauss-Hermite nodes along the others."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from basketry.execution import Round, Rounds, Task, WeightedSum
from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.family import Derivatives, Values, highest_levels, runs
from basketry.methods.principal_axes.hermite import node_count, rules
from basketry.methods.principal_axes.quadrature import grid_derivatives, grid_values
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.combination import Index

_MOST_RECURRING = 100
_MOST_NODES = 3_000_000
_GRID_SECONDS = 2e-5
_ROUNDING = 1e-13


def node_seconds(basket: Basket) -> float:
    return 1e-8 * (1 + len(basket.amounts))


def unit_of(basket: Basket) -> float:
    """What a kernel's value of 1 is worth: a digital's discounted cash."""
    digital = basket.option.digital
    return 1.0 if digital is None else digital * math.exp(basket.log_growth[-1, -1])


def derivatives_from(basket: Basket, totals: Array) -> Derivatives:
    return Derivatives(unit_of(basket) * totals[:, 0], unit_of(basket) * totals[:, 1:])


def _values(forwards: Array, loadings: Array, digital: bool, levels: Integers) -> Array:
    return grid_values(forwards, loadings, digital, levels, rules())


def _derivatives(forwards: Array, loadings: Array, digital: bool, levels: Integers, coefficients: Array) -> Array:
    return grid_derivatives(forwards, loadings, digital, levels, rules(), coefficients)


def _sizes(indices: tuple[Index, ...]) -> tuple[Integers, Array]:
    """The grids' levels along the other axes, and their nodes."""
    return np.array(indices)[:, 1:], np.array([node_count(index) for index in indices], float)


_recurring_sizes = lru_cache(maxsize=16)(_sizes)


class EuropeanGrids:
    def __init__(self, basket: Basket) -> None:
        self.basket = basket
        self.highest = highest_levels(basket, 0)
        self.first_levels, self.floor = 0, _ROUNDING * basket.scale + basket.neglected
        self._node_seconds = node_seconds(basket)
        self._terms = (basket.forwards, np.ascontiguousarray(basket.loadings), basket.option.digital is not None)

    def seconds(self, index: Index) -> float:
        nodes = node_count(index)
        return _GRID_SECONDS + nodes * self._node_seconds if nodes <= _MOST_NODES else math.inf

    def solve(self, indices: Sequence[Index]) -> Rounds[Values]:
        levels, nodes = (_recurring_sizes if len(indices) <= _MOST_RECURRING else _sizes)(tuple(indices))
        seconds = (_GRID_SECONDS + self._node_seconds * nodes).tolist()
        tasks = [
            Task("grid", _values, (*self._terms, levels[run].copy()), sum(seconds[run]), 0, run.stop - run.start)
            for run in runs(seconds)
        ]
        values = yield Round(tasks, np.concatenate)
        return (unit_of(self.basket) * values).view(complex).ravel()

    def derivatives(self, indices: Sequence[Index], coefficients: Array) -> Rounds[Derivatives | None]:
        # A Hessian for each grid would be too large to send, so the grids are revisited once their weights are known.
        used = np.flatnonzero(coefficients.any(axis=0)).tolist()
        levels, seconds = np.array(indices)[used, 1:], [self.seconds(indices[position]) for position in used]
        parts = [((levels[run].copy(), coefficients[:, used[run]].copy()), sum(seconds[run])) for run in runs(seconds)]
        tasks = [Task("greeks", _derivatives, (*self._terms, *part), cost, components=0) for part, cost in parts]
        return derivatives_from(self.basket, (yield Round(tasks, WeightedSum([1.0] * len(tasks)))))
