"""Refines a family of grids by dimension until its error estimate meets the tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import filterfalse
from typing import Any

import numpy as np

from basketry.execution import Estimate, Rounds, together
from basketry.execution.rounds import amended
from basketry.methods.principal_axes.family import Derivatives, Family, Values
from basketry.methods.principal_axes.sobol_check import SobolCheck, far_reaching
from basketry.numerics.combination import AdaptiveSet, Index, coefficients
from basketry.numerics.combination.coefficients import moved

# How much the derivative's surplus counts beside the price's.
_TILT_WEIGHT = 0.5
# A round aims well below the tolerance, since the new surpluses take the place of those it closes.
# Once rounds take longer than a trip to a worker, it is cheaper to aim closer and risk one more.
_AIM, _COSTLY_AIM = 0.15, 0.6
_GROWTH = 3.0
_MOST_AXES_FULLY_PAIRED = 6
_LEAST_ROUND_SECONDS = 0.01


@dataclass(frozen=True)
class GridLayout:
    closed: tuple[Index, ...]
    open: tuple[Index, ...]
    doubt: float


def _sparse_grid(highest: Index, depth: int) -> tuple[tuple[Index, ...], tuple[Index, ...]]:
    """The indices whose levels add up to less than `depth`, and those that add up to it."""
    if depth == 0:
        return (), ((0,) * len(highest),)
    inner, edge = _sparse_grid(highest, depth - 1)
    finer = (moved(index, axis, 1) for index in edge for axis, most in enumerate(highest) if index[axis] < most)
    return inner + edge, tuple(dict.fromkeys(finer))


@lru_cache(maxsize=64)
def _first_round(highest: Index, depth: int, levels: int, far: bool) -> tuple[tuple[Index, ...], tuple[Index, ...]]:
    """Its indices, and those of them that others replace. It goes up `levels` along the first axis."""
    inner, edge = _sparse_grid(highest, depth)
    line = [moved(inner[0], 0, level) for level in range(1, levels + 1)]
    indices = dict.fromkeys([*inner, *edge, *line, *(far_reaching(highest) if far else ())])
    return tuple(indices), tuple(dict.fromkeys([*inner, *line[:-1]]))


class Refinement:
    def __init__(self, family: Family, sobol_check: SobolCheck | None = None, depth: int = 1) -> None:
        """The first round takes every grid whose levels add up to `depth` at most."""
        self.sobol_check, self._doubt, self._depth = sobol_check, 0.0, depth
        self.family = family
        self.grids = AdaptiveSet(family.highest)

    @cached_property
    def _seconds_of(self) -> Callable[[Index], float]:
        return cache(self.family.seconds)

    @property
    def error(self) -> float:
        """The open surpluses stand for those not yet seen, which are nearly always several times smaller."""
        return max(sum(self.grids.open.values()), self._doubt) + self.family.floor

    def estimate(self) -> Estimate:
        grids = self.grids
        closed = tuple(filterfalse(grids.open.__contains__, grids.values))
        return Estimate(
            price=grids.total.real,
            error=self.error,
            settings={"grids": len(grids.values)},
            layout=GridLayout(closed, tuple(grids.open), self._doubt),
            residuals=np.array([grids.surpluses[index].real for index in grids.open]),
        )

    def _checked(self, sobol_check: SobolCheck, indices: Sequence[Index]) -> Rounds[Values]:
        solves: list[Rounds[Any]] = [self.family.solve(indices), sobol_check.follow(indices)]
        values, _ = yield from together(solves)
        self._doubt = sobol_check.doubt
        return values

    def _start(self) -> Rounds[None]:
        indices, closed = _first_round(
            self.family.highest, self._depth, self.family.first_levels, bool(self.sobol_check)
        )
        yield from self._add(indices)
        for index in closed:
            self.grids.close(index)

    def _add(self, indices: Sequence[Index], error: float | None = None) -> Rounds[None]:
        """`error` is that of the sum so far, if the indices' parents have already been closed."""
        solve = self._checked(self.sobol_check, indices) if self.sobol_check else self.family.solve(indices)
        if self.grids.values:
            so_far = Estimate(self.grids.total.real, error or self.error, {"grids": len(self.grids.values)})
            solve = amended(solve, lambda work: work.after(so_far))
        values = yield from solve
        self.grids.add(indices, (values.real + 1j * _TILT_WEIGHT * values.imag).tolist())

    def refine(self, tolerance: float, budget: float) -> Rounds[None]:
        """Goes on until the tolerance is met, nothing more can be gained, or `budget` seconds of work are planned."""
        if not self.grids.values:
            yield from self._start()
        tolerance = max(tolerance, 2 * self.family.floor)
        while self.error > tolerance and (seconds := sum(map(self._seconds_of, self.grids.values))) < budget:
            opened, error = len(self.grids.open), self.error
            allowance = min(max(_GROWTH * seconds, _LEAST_ROUND_SECONDS), budget - seconds)
            aim = tolerance * (_AIM if seconds < _LEAST_ROUND_SECONDS else _COSTLY_AIM)
            # Once the Sobol check shows a miss, the surpluses are no guide to when to stop.
            excess = math.inf if self._doubt > tolerance else sum(self.grids.open.values()) - aim
            chosen = self.grids.refine(excess, self._seconds_of, allowance)
            if chosen:
                yield from self._add(chosen, error)
            elif len(self.grids.open) == opened:
                return

    def replay(self, layout: GridLayout) -> Rounds[None]:
        """Solves the same grids. A shift may wake an axis that was still, so every axis is probed."""
        known = dict.fromkeys(layout.closed + layout.open)
        probes = map(tuple, np.eye(len(self.family.highest), dtype=int)[1:].tolist())
        yield from self._add([*known, *(index for index in probes if index not in known)])
        for index in layout.closed:
            self.grids.close(index)
        self._doubt = layout.doubt

    def _pair_axes(self) -> Rounds[None]:
        """A slope along an axis needs a second level to check it, and a cross gamma a grid with both its axes."""
        singles = [index for index in self.grids.open if sum(index) == 1 and index[0] == 0]
        # Pillars and a boundary nearby make those slopes depend on the dates.
        in_time = bool(self.family.first_levels or self.family.basket.pillars)
        children = {each: None for index in singles for each in self.grids.children(index) if in_time or not each[0]}
        if children:
            yield from self._add(list(children))
        for index in singles:
            self.grids.close(index)

    def derivatives(self) -> Rounds[Derivatives | None]:
        """Their errors come from the open surpluses, as the price's does."""
        if self.family.basket.option.has_decisions and len(self.family.highest) <= _MOST_AXES_FULLY_PAIRED:
            yield from self._pair_axes()
        indices, whole, unsettled = (
            list(self.grids.values),
            coefficients(self.grids.values),
            coefficients(self.grids.open),
        )
        rows = np.array([[whole[index] for index in indices], [unsettled.get(index, 0) for index in indices]], float)
        return (yield from self.family.derivatives(indices, rows))
