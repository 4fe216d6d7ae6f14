"""A uniform grid in log spots, which drifts with the market that it was laid out for."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from basketry.market.dividends import JUST_BEFORE
from basketry.methods.exercise_dates import Pillars, american_pillars
from basketry.methods.fourier.process import known_path
from basketry.numerics.arrays import Array, Integers
from basketry.problem import Option, Problem
from basketry.problem.resolve import notional

Shape = tuple[int, ...]

_SHORTEST_ROW, _LONGEST_ROW = 256, 16384


@dataclass(frozen=True, eq=False)
class Lattice:
    """Node k lies at the anchor's known path plus basis @ (k - offset). Lengths along its axes are in cells."""

    anchor: Problem
    """The problem that it was laid out for. A shifted problem is priced on the very same nodes."""
    basis: Array
    """One cell along each axis, as a column of log spots."""
    offset: Array
    stages: Array
    """Rising fractions of the maturity, ending in 1. The spots have spread less by an early stage."""
    starts: Integers
    """For each stage, the first node of the window in use. Each window lies within the next."""
    shapes: Integers
    ceiling: float
    """Payoffs are cut off here, lest a far corner's rounding error swamp the transform."""
    smoothing: Array
    """The width, in cells along each axis, over which the payoff's breaks are smoothed."""

    @cached_property
    def reader(self) -> Array:
        """Turns a move of the log spots into cells."""
        is_square = len(self.basis) == self.basis.shape[1]
        return (np.linalg.inv(self.basis) if is_square else np.linalg.pinv(self.basis)).astype(float)

    @property
    def shape(self) -> Shape:
        return tuple(self.shapes[-1].tolist())

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    def stage_at(self, fractions: Array) -> Integers:
        return np.searchsorted(self.stages, fractions - 1e-12)

    def positions(self, problem: Problem, times: Array, anchor_times: Array) -> Array:
        """Where the problem's known path lies, in cells, at each of its times."""
        if problem is self.anchor:
            return np.tile(self.offset, (len(times), 1))
        apart = known_path(problem.model, times) - known_path(self.anchor.model, anchor_times)
        return self.offset + apart @ self.reader.T


def smoothing_cells(spacings: Array) -> Array:
    """For spacings in standard deviations. On a fine grid a wider kernel lets less of a step alias, at little cost."""
    return np.clip(0.6 + 0.1 * np.log(0.3 / spacings), 0.6, 1.05)


@lru_cache(maxsize=8)
def pillars_of(problem: Problem, anchor: Problem | None = None) -> Pillars:
    """Of an American claim, graded as the anchor's are."""
    claim, grades = problem.product, pillars_of(anchor).grades if anchor and anchor is not problem else ()
    size = max(notional(problem.model, claim), abs(claim.strike) if isinstance(claim, Option) else 0.0)
    return american_pillars(problem.model, problem.maturity, size, problem.tolerance, grades)


@lru_cache(maxsize=16)
def exercise_dates(problem: Problem, count: int | None, anchor: Problem | None = None) -> Array:
    """The dates after today. An American claim has `count` even ones, or more to fit its pillars and ex-dates."""
    if count is None:
        return np.array(problem.product.event_times)
    edges = np.concatenate([[0.0], pillars_of(problem, anchor).times, [problem.maturity]])
    # The margin keeps a pillar half way from changing the dates when time moves on.
    steps = np.maximum(np.ceil(2 * np.diff(edges) / problem.maturity - 0.13), 1) * (count // 2)
    dates = np.interp(np.arange(1, steps.sum() + 1), np.append(0, np.cumsum(steps)), edges)
    before = np.array(problem.model.ex_times) - JUST_BEFORE
    return np.union1d(dates, before[before > 0]) if len(before) else dates


def leading_axes(shape: Shape) -> int:
    """Kernels see a grid as a matrix. This many axes number its rows; the rest run along a row."""
    count, wanted = len(shape) - 1, max(_SHORTEST_ROW, math.isqrt(math.prod(shape)) // 4)
    while count > 1 and math.prod(shape[count:]) < wanted and math.prod(shape[count - 1 :]) <= _LONGEST_ROW:
        count -= 1
    return count


def tensor_points(coordinates: list[Array]) -> Array:
    """Every combination of the coordinates in C order, with a row for each axis."""
    shape = [len(values) for values in coordinates]
    points = np.empty((len(shape), *shape))
    for axis, values in enumerate(coordinates):
        points[axis] = values.reshape(-1, *[1] * (len(shape) - axis - 1))
    return points.reshape(len(shape), math.prod(shape))
