"""Adds paths where they cut the error most cheaply, and levels while the steps' bias holds it up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from basketry.execution import Estimate, Round, Rounds, Task, together
from basketry.methods.monte_carlo.blocks import REPLICATES, Sums, power_of_two_below, summed
from basketry.methods.monte_carlo.errors import allowed_seconds, lumpiness, shortfall_warning
from basketry.methods.monte_carlo.multilevel.greeks import has_adjoint_greeks, with_adjoint_greeks
from basketry.methods.monte_carlo.multilevel.levels import SLOWEST_ORDER, Hierarchy, Level, fused_script
from basketry.methods.monte_carlo.parity import has_bounded_opposite
from basketry.methods.monte_carlo.probe import PROBE_PATHS, SurveyedTails, surveyed_tails
from basketry.numerics import richardson
from basketry.numerics.arrays import Array
from basketry.numerics.replicates import SURE_HITS, error_of_mean, residuals_of_mean
from basketry.problem import Problem
from basketry.simulation import Simulator
from basketry.simulation.fused.grid import REFINEMENT, PathGrid
from basketry.simulation.fused.paths import path_values

_FIRST_POINTS, _FIRST_CORRECTION_POINTS = 256, 32
_MOST_STEPS, _MOST_POINTS = 2**14, 2**29
# Rounds up to this long are bundled. Longer ones grow by a quarter, so that a time limit wastes little.
_SHORT_ROUND, _GROWTH = 0.25, 0.25
_SOBOL_ORDER = 0.6
# The last correction may be small by luck, so it counts as at least the one before it at this order.
_FASTEST_ORDER = 1.5
_HEAVY_SHARE = 0.1
_RAMP_BIAS = 0.06
# Rounding, and the single precision of the pseudo-random normals.
_FLOOR, _SINGLE_FLOOR = 1e-12, 2e-6


@dataclass(frozen=True, eq=False)
class MultilevelLayout:
    seed: int
    rotation: Array
    refinements: int
    """Beyond the first grids."""
    points: tuple[int, ...]
    tails: SurveyedTails


class _Sampler:
    def __init__(self, hierarchy: Hierarchy, seed: int) -> None:
        self.hierarchy, self.seed, self.problem = hierarchy, seed, hierarchy.problem
        self.grids: list[PathGrid] = list(hierarchy.first_grids)
        self.levels: list[Level] = []
        self.points: list[int] = []
        self.sums: list[Sums] = []
        self.tails = SurveyedTails()

    @property
    def seconds(self) -> float:
        return self.seconds_for(self.points)

    def seconds_for(self, points: Sequence[int]) -> float:
        return REPLICATES * sum(level.path_seconds * count for level, count in zip(self.levels, points, strict=False))

    def extend(self, points: Sequence[int], best: Estimate | None = None) -> Rounds[None]:
        """To so many points a replicate, on each grid's level."""
        before = [*self.points, *[0] * (len(points) - len(self.points))]
        if self.hierarchy.starts_finest and 0 < len(self.levels) < len(points):
            self.levels[0], before[0] = self.hierarchy.level(self.grids, 0), 0
        self.levels += [self.hierarchy.level(self.grids, number) for number in range(len(self.levels), len(points))]
        growing = [number for number, count in enumerate(points) if count > before[number]]
        solves = [_summed(self.levels[each].tasks(self.seed, range(before[each], points[each]))) for each in growing]
        for number, sums in zip(growing, (yield from together(solves, best)), strict=True):
            self.sums[number : number + 1] = [summed([self.sums[number], sums]) if before[number] else sums]
        self.points = list(points)

    def survey(self) -> Rounds[None]:
        level = self.hierarchy.coarsest_level
        arguments = (self.problem, self.hierarchy.rotation, level, self.seed)
        self.tails = yield Round(
            [Task("tails", _survey, arguments, 0.002 + PROBE_PATHS * level.path_seconds, 5e7, 0)], itemgetter(0)
        )

    @property
    def means(self) -> Array:
        """By level and replicate."""
        return np.array([sums.totals[0] / count for sums, count in zip(self.sums, self.points, strict=True)])

    @property
    def shows_heavy_tail(self) -> bool:
        """One of many paths holds much of the variance. The survey misses a tail that a steep wing makes."""
        return self.seconds > _SHORT_ROUND and self.sums[0].highest ** 2 > _HEAVY_SHARE * self.sums[0].squares

    def noises(self) -> Array:
        """By level, with what single paths can be worth, of which agreeing replicates say nothing."""
        lumps = [lumpiness(self.problem, self.points[0], self.sums[0])]
        for sums, count, grid in zip(self.sums[1:], self.points[1:], self.grids[1:], strict=False):
            # On the true dates a path may touch where no other has, and then differs by a whole jump.
            reach = sums.highest - sums.lowest
            is_sharp = grid.has_all_dates and len(grid.dates) > 0
            if is_sharp and sums.squares < 10 * reach * reach:
                reach = max(reach, self.sums[0].highest - self.sums[0].lowest)
            lumps.append((SURE_HITS if is_sharp else 1.0) * reach / (REPLICATES * count))
        return np.hypot(error_of_mean(self.means), lumps)

    def _step_corrections(self) -> tuple[list[int], float]:
        """The last two levels that only refine steps, and the share of the last one's step that the finest grid has."""
        grids = self.grids[: len(self.points)]
        levels = [n for n in range(1, len(grids)) if grids[n].has_all_dates == grids[n - 1].has_all_dates][-2:]
        if self.hierarchy.is_exact_on_its_dates or not levels:
            return [], 0.0
        return levels, grids[-1].coarseness / grids[levels[-1]].coarseness

    def bias(self, noises: Array | None = None) -> float:
        """Of the finest grid's steps. With `noises`, only as much as stands out from them."""
        levels, share = self._step_corrections()
        if not levels:
            return 0.0
        doubt = self.noises() if self.hierarchy.reads_one_law else 0.0 if noises is None else 0.6 * noises
        sizes = np.maximum(np.abs(self.means.mean(axis=1)) - doubt, 0.0)
        change = max(sizes[levels[-1]], sizes[levels[0]] * self._fade(levels))
        leverages = self.hierarchy.on(self.grids[len(self.points) - 1]).leverages.values()
        deviation = math.sqrt(
            max(self.sums[0].squares / (REPLICATES * self.points[0]) - self.means[0].mean() ** 2, 0.0)
        )
        unseen = max(self.tails.spread, deviation) * max((each.miss for each in leverages), default=0.0)
        return float(richardson.remainder(change, SLOWEST_ORDER, REFINEMENT) * share**SLOWEST_ORDER) + unseen

    def _fade(self, levels: list[int]) -> float:
        return (self.grids[levels[-1]].coarseness / self.grids[levels[0]].coarseness) ** _FASTEST_ORDER

    @property
    def _in_price(self) -> Array:
        """By level: 1 if the price adds it."""
        return 1.0 * ((np.arange(len(self.points)) == 0) | (not self.hierarchy.starts_finest))

    def weights(self) -> Array:
        """Of each level's noise in the error: the last corrections' is also that of the bias."""
        weights, (levels, share) = self._in_price, self._step_corrections()
        if levels and not self.hierarchy.reads_one_law:
            remainder = richardson.remainder(share**SLOWEST_ORDER, SLOWEST_ORDER, REFINEMENT)
            weights[levels[-1]] += remainder
            weights[levels[0]] = max(weights[levels[0]], remainder * self._fade(levels))
        return weights

    def floor(self, points: int) -> float:
        means, spread = self._in_price * self.means.mean(axis=1), self.tails.spread
        ramps = _RAMP_BIAS * float(np.abs(means[1:]).sum()) * self.hierarchy.script.is_discontinuous
        is_single = len(self.points) > 1 or self.grids[0].steps * self.problem.model.size > 96
        return (
            1.25 * self.tails.beyond(REPLICATES * points)
            + ramps
            + _FLOOR * abs(means[0])
            + _SINGLE_FLOOR * spread * is_single
        )

    def estimate(self) -> Estimate:
        prices, bias, floor = self._in_price @ self.means, self.bias(), self.floor(self.points[0])
        error = float(np.linalg.norm(self.weights() * self.noises())) + bias + floor
        settings = {
            "seed": self.seed,
            "paths": REPLICATES * sum(self.points),
            "steps": self.grids[len(self.points) - 1].steps,
        }
        refinements = len(self.points) - len(self.hierarchy.first_grids)
        layout = MultilevelLayout(self.seed, self.hierarchy.rotation, refinements, tuple(self.points), self.tails)
        residuals = np.r_[residuals_of_mean(prices), bias, floor]
        return Estimate(float(prices.mean()), error, settings, layout=layout, residuals=residuals)

    def next_points(self, tolerance: float) -> list[int]:
        """Takes steps in an order that no tolerance changes, until they should meet it or fill a round."""
        points, noises, spent = list(self.points), self.weights() * self.noises(), self.seconds
        orders = np.array([_SOBOL_ORDER, *[0.5] * (len(points) - 1)])
        costs, bias = np.array([level.path_seconds for level in self.levels]), self.bias()
        while points[0] < _MOST_POINTS:
            gains = noises**2 * orders
            # Where the unseen tail holds the error up, only the first level's paths help.
            gains[0] += np.linalg.norm(noises) * self.tails.beyond(REPLICATES * points[0]) + 1e-300
            level = int(np.argmax(gains / (costs * points)))
            is_cheap = level == 0 and REPLICATES * points[0] * costs[0] < _SHORT_ROUND / 2
            added = points[0] if is_cheap else max(power_of_two_below(points[level]) // 4, _FIRST_CORRECTION_POINTS)
            noises[level] *= (points[level] / (points[level] + added)) ** orders[level]
            points[level] += added
            expected = np.linalg.norm(noises) + bias + self.floor(points[0])
            room = min(max(_SHORT_ROUND, _GROWTH * spent), 8 * spent)
            if expected < 0.97 * tolerance or self.seconds_for(points) - spent > room:
                break
        return points


def _summed(tasks: list[Task]) -> Rounds[Sums]:
    return (yield Round(tasks, summed))


def _survey(problem: Problem, rotation: Array, level: Level, seed: int) -> SurveyedTails:
    with np.errstate(all="ignore"):
        simulator = Simulator(problem.model, rotation)
        return surveyed_tails(
            problem, simulator, lambda *drawn: path_values(level.plans[0], level.skeleton.noise(*drawn)), seed
        )


def is_multilevel(problem: Problem) -> bool:
    return has_adjoint_greeks(problem) if problem.greeks else fused_script(problem) is not None


def solve_multilevel(problem: Problem, seed: int) -> Rounds[Estimate | None]:
    """None where values are not finite or a tail is heavy, for which the stepwise solver has messages and parity."""
    sampler, tolerance = _Sampler(Hierarchy.of(problem), seed), problem.tolerance
    first = [_FIRST_POINTS, *[_FIRST_CORRECTION_POINTS] * (len(sampler.grids) - 1)]
    yield from together([sampler.survey(), sampler.extend(first)])
    if sampler.tails.beyond(2**24) > max(tolerance / 4, 1e-5 * sampler.tails.spread):
        return None
    while True:
        estimate = sampler.estimate()
        if not math.isfinite(estimate.price + (error := estimate.error or 0.0)):
            return None
        if error <= tolerance:
            break
        if sampler.shows_heavy_tail and has_bounded_opposite(problem):
            return None
        noises, points = sampler.noises(), sampler.next_points(tolerance)
        needed = sampler.seconds * min(error / tolerance, 1e9) ** (1 / _SOBOL_ORDER)
        if sampler.seconds_for(points) > (allowed_seconds(needed)) or points == sampler.points:
            cause = "the time step" if sampler.bias(noises) > error / 2 else "sampling"
            estimate = replace(estimate, warnings=(shortfall_warning(cause),))
            break
        # A finer first level makes every path four times as dear, so it must halve the noise that is needed.
        share = 0.5 if sampler.hierarchy.starts_finest else 0.3
        if sampler.bias(noises) > share * max(tolerance, error / 3) and sampler.grids[-1].steps < _MOST_STEPS:
            sampler.grids.append(sampler.grids[-1].refined())
            points = [*sampler.points, _FIRST_CORRECTION_POINTS]
        yield from sampler.extend(points, estimate)
    return (yield from _with_greeks(sampler, estimate))


def replay_multilevel(problem: Problem, layout: MultilevelLayout) -> Rounds[Estimate | None]:
    """None if the shift has changed which levels there are."""
    sampler = _Sampler(Hierarchy.of(problem, layout.rotation), layout.seed)
    for _ in range(layout.refinements):
        sampler.grids.append(sampler.grids[-1].refined())
    if len(sampler.grids) != len(layout.points):
        return None
    yield from together([sampler.survey(), sampler.extend(layout.points)])
    return (yield from _with_greeks(sampler, sampler.estimate()))


def _with_greeks(sampler: _Sampler, estimate: Estimate) -> Rounds[Estimate]:
    if not sampler.problem.greeks:
        return estimate
    reach = lumpiness(sampler.problem, sampler.points[0], sampler.sums[0]) * REPLICATES * sampler.points[0]
    # The sweeps leave out the dates, and so need no match for the work that those took.
    is_alike = [grid.has_all_dates == sampler.grids[0].has_all_dates for grid in sampler.grids]
    seconds = sampler.seconds_for(sampler.points[: sum(is_alike)])
    return (yield from with_adjoint_greeks(sampler.hierarchy, estimate, sampler.seed, seconds, reach))
