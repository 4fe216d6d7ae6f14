"""European values where grids converge slowly: the closed form along the first axis, Sobol points along the others."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import hadamard

from basketry.execution import Estimate, Round, Rounds, Task, WeightedSum, checkpoint
from basketry.execution.packing import BATCH_SECONDS
from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.closed_form import add_derivatives, conditional_values
from basketry.methods.principal_axes.european import derivatives_from, node_seconds, unit_of
from basketry.methods.principal_axes.family import Derivatives
from basketry.methods.principal_axes.shape import shape_of
from basketry.numerics.arrays import Array
from basketry.numerics.replicates import residuals_of_mean, standard_errors
from basketry.simulation import sobol_normals, stream_key

_SCRAMBLINGS = 16
_BLOCK = 64
_FIRST_POINTS = 4 * _BLOCK
_CONVERGENCE_ORDER = 0.75
_HEAVY_DEVIATION = 1.0
_LARGEST_ROUND_GROWTH = 8
_LONGEST_TASK_SECONDS = 0.3


@dataclass(frozen=True, eq=False)
class SampleLayout:
    points: int
    """In each scrambling."""
    hedges: Array
    """How much of each term, whose mean is known, is taken out of the integrand."""
    tilted: bool
    """Points are drawn under each term's own measure in turn, which bounds an integrand with heavy tails both ways."""


def _nodes(basket: Basket, tilted: bool, first: int) -> list[tuple[Array, Array]]:
    """The terms' amounts at a block of each scrambling's points, and the points' weights, for each measure."""
    keys = np.array([stream_key(0, scrambling) for scrambling in range(_SCRAMBLINGS)])
    outer, forwards = basket.loadings[:, 1:], basket.forwards
    normals = sobol_normals(keys, range(basket.axes - 1), first, _BLOCK)
    amounts = np.exp(outer @ normals) * (forwards * np.exp(-np.square(outer).sum(axis=1) / 2))[:, None]
    if not tilted:
        return [(amounts, np.ones(amounts.shape[1]))]
    shifted = [(amounts * np.exp(outer @ row)[:, None], size) for row, size in zip(outer, abs(forwards), strict=True)]
    return [(moved, size / np.abs(moved).sum(axis=0)) for moved, size in shifted if size > 0]


def _value_sums(basket: Basket, layout: SampleLayout, points: range) -> Array:
    slopes, digital = basket.loadings[:, 0].copy(), basket.option.digital is not None
    sums, (values, tilts) = np.zeros(_SCRAMBLINGS), np.empty((2, _SCRAMBLINGS * _BLOCK))
    for first in points[::_BLOCK]:
        checkpoint()
        for amounts, weights in _nodes(basket, layout.tilted, first):
            conditional_values(amounts, slopes, digital, values, tilts)
            sums += (weights * (values - layout.hedges @ amounts)).reshape(_SCRAMBLINGS, -1).sum(axis=1)
    return sums


def _derivative_sums(basket: Basket, layout: SampleLayout, points: range) -> Array:
    """Row 0 is the mean over the scramblings; the others are contrasts between them, scaled to be errors."""
    contrasts = hadamard(_SCRAMBLINGS)[:4] * np.array(
        [[1.0], *[[standard_errors(_SCRAMBLINGS - 1) / math.sqrt(3)]] * 3]
    )
    by_node = np.repeat(contrasts, _BLOCK, axis=1) / (_SCRAMBLINGS * layout.points)
    slopes, digital = basket.loadings[:, 0].copy(), basket.option.digital is not None
    totals = np.zeros((len(contrasts), len(slopes) + 1, len(slopes)))
    for first in points[::_BLOCK]:
        checkpoint()
        for amounts, weights in _nodes(basket, layout.tilted, first):
            add_derivatives(amounts, slopes, digital, by_node * weights, totals)
    return totals


def _first_layout(basket: Basket) -> SampleLayout:
    forwards, hedges = basket.forwards, np.zeros(len(basket.amounts))
    if basket.option.digital is not None:
        return SampleLayout(0, hedges, False)
    heavy = np.square(basket.loadings[:, 1:]).sum(axis=1) > _HEAVY_DEVIATION**2
    if (heavy & (forwards > 0)).any() and (heavy & (forwards < 0)).any():
        return SampleLayout(0, hedges, True)
    # A light term is hedged by its delta. A heavy one is hedged as in its far tail, which leaves a bounded integrand.
    gradient = _derivative_sums(basket, SampleLayout(_BLOCK, hedges, False), range(_BLOCK))[0, 0]
    return SampleLayout(0, np.where(heavy, forwards > 0, gradient / np.where(forwards == 0, 1, forwards)), False)


class Sampling:
    def __init__(self, basket: Basket, layout: SampleLayout | None = None) -> None:
        self.basket = basket
        self.layout = SampleLayout(0, layout.hedges, layout.tilted) if layout else _first_layout(basket)
        self._sums = np.zeros(_SCRAMBLINGS)
        shape, cash = shape_of(basket), basket.option.digital
        self._swing = 2 * (shape.swing if cash is None else abs(cash) * shape.bend) + 1e-9 * basket.scale
        measures = len(basket.amounts) if self.layout.tilted else 1
        self._point_seconds = _SCRAMBLINGS * measures * (1.5 * node_seconds(basket) + 1e-10 * basket.loadings.size)

    def estimate(self) -> Estimate:
        means = unit_of(self.basket) * (self._sums / self.layout.points + self.layout.hedges @ self.basket.forwards)
        residuals = residuals_of_mean(means)
        # The scramblings cannot tell of a region that none of them has reached.
        error = max(float(np.linalg.norm(residuals)), self._swing / (_SCRAMBLINGS * self.layout.points))
        error += self.basket.neglected
        settings = {"points": _SCRAMBLINGS * self.layout.points}
        return Estimate(float(means.mean()), error, settings, layout=self.layout, residuals=residuals)

    def _points_needed(self, tolerance: float) -> float:
        return self.layout.points * ((self.estimate().error or 0.0) / tolerance) ** (1 / _CONVERGENCE_ORDER)

    def seconds_needed(self, tolerance: float) -> float:
        return self._points_needed(tolerance) * self._point_seconds

    def _tasks(self, kind: str, first: int, last: int) -> list[Task]:
        seconds = min(max((last - first) * self._point_seconds / 32, BATCH_SECONDS), _LONGEST_TASK_SECONDS)
        length = _BLOCK * math.ceil(seconds / self._point_seconds / _BLOCK)
        function = _value_sums if kind == "points" else _derivative_sums
        parts = [range(start, min(start + length, last)) for start in range(first, last, length)]
        return [
            Task(kind, function, (self.basket, self.layout, part), len(part) * self._point_seconds) for part in parts
        ]

    def extend(self, points: int, so_far: Estimate | None = None) -> Rounds[None]:
        tasks = self._tasks("points", self.layout.points, points)
        self._sums = self._sums + (yield Round(tasks, WeightedSum([1.0] * len(tasks)), so_far))
        self.layout = SampleLayout(points, self.layout.hedges, self.layout.tilted)

    def start(self, so_far: Estimate | None = None) -> Rounds[None]:
        if not self.layout.points:
            yield from self.extend(_FIRST_POINTS, so_far)

    def refine(self, tolerance: float, budget: float) -> Rounds[None]:
        tolerance = max(tolerance, 2 * self.basket.neglected)
        while not self.estimate().meets(tolerance) and 2 * self.layout.points * self._point_seconds <= budget:
            wanted = min(self._points_needed(tolerance) / 2, _LARGEST_ROUND_GROWTH * self.layout.points)
            points = 2 ** math.floor(math.log2(min(wanted, budget / self._point_seconds)))
            yield from self.extend(max(points, 2 * self.layout.points), self.estimate())

    def derivatives(self) -> Rounds[Derivatives | None]:
        tasks = self._tasks("greeks", 0, self.layout.points)
        return derivatives_from(self.basket, (yield Round(tasks, WeightedSum([1.0] * len(tasks)))))
