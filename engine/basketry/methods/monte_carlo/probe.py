"""Two small surveys made before sampling: of the tails that it will miss, and of the steps that Greeks must smooth.

Neither takes any decision: every right is left unused.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp

from basketry.methods.monte_carlo.blocks import Stream, draws_of
from basketry.methods.monte_carlo.events import ClaimEvent, Memory, PathEvent, RampWidths, ScriptEvent
from basketry.methods.monte_carlo.walk import Track, Walker, leaving_today, walk
from basketry.numerics.arrays import Array
from basketry.numerics.replicates import SURE_HITS
from basketry.problem import Heston, Problem, VolatilityCurve
from basketry.problem.resolve import notional
from basketry.schema.refusal import Refusal
from basketry.scripting import Choice, Terms
from basketry.simulation import Draws, Simulator, brownian_increments

PROBE_PATHS = 4096

_MOST_DIRECTIONS = 32
# Further out, chances underflow and spots overflow, and the whole forward counts as unseen.
_WIDEST_DEVIATION = 25.0
# Of the standard deviation of a margin's move since the event before.
_RAMP_WIDTH = 0.4


@dataclass(frozen=True, eq=False)
class SurveyedTails:
    unseen: Array | None = None
    """Entry k is the value that lies beyond what 2^k paths can be trusted to reach, in both tails together."""
    spread: float = 0.0
    """The mean distance of a path's value from the median."""

    def beyond(self, paths: int) -> float:
        return 0.0 if self.unseen is None else float(self.unseen[min(paths.bit_length(), self.unseen.size) - 1])


@dataclass(frozen=True)
class _Passed:
    """An event at which nothing is decided."""

    event: PathEvent
    watch: Callable[[PathEvent, Array, Memory], None]
    choice: Choice = Choice.NONE

    @property
    def time(self) -> float:
        return self.event.time

    def margins(self, spots: Array, memory: Memory) -> list[Array]:
        return self.event.margins(spots, memory)

    def advance(self, spots: Array, memory: Memory) -> Memory:
        return self.event.advance(spots, memory)

    def terms(self, spots: Array, memory: Memory, estimate: Array | float = 0.0) -> Terms:
        self.watch(self.event, spots, memory)
        return self.event.terms(spots, memory)


def held_values(
    problem: Problem,
    simulator: Simulator,
    track: Track,
    draws: Draws,
    ends: Array | None = None,
    watch: Callable[[PathEvent, Array, Memory], None] = lambda *seen: None,
) -> Array:
    time_grid = replace(
        track.time_grid, events={node: _Passed(each, watch) for node, each in track.time_grid.events.items()}
    )
    start = leaving_today(problem, simulator.start(draws.size), time_grid)
    walker = Walker(problem, simulator, replace(track, time_grid=time_grid), 0, start)
    walk([walker], simulator, time_grid.times, 0, brownian_increments(time_grid.times, draws, simulator.width, ends))
    return np.asarray(walker.total)


def _widest_deviation(problem: Problem) -> float:
    """Of a log spot at maturity. An asset's forward is earned that many standard deviations out."""
    model, maturity = problem.model, problem.maturity
    variances = model.spot_volatilities() ** 2 * maturity
    for asset, volatility in enumerate(model.volatilities):
        if isinstance(volatility, VolatilityCurve):
            variances[asset] = volatility.variance.integral(maturity)
        elif isinstance(volatility, Heston):
            variances[asset] = max(volatility.initial, volatility.mean) * maturity
    return math.sqrt(variances.max())


def _shifts(problem: Problem, simulator: Simulator) -> Array:
    """Far points in the directions of single motions and jumps, of all assets together, and of the first axis."""
    size, volatilities = problem.model.size, problem.model.spot_volatilities()
    rows = block_diag(simulator.root, np.eye(simulator.width - simulator.motions))
    wildest = np.argsort(-volatilities, kind="stable")[:_MOST_DIRECTIONS]
    directions = np.vstack(
        [rows[wildest], rows[size:][:_MOST_DIRECTIONS], rows[:size].sum(axis=0), np.eye(1, len(rows))]
    )
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-9)
    farthest = max(7.0, _widest_deviation(problem))
    return np.vstack([sign * radius * directions for radius in (3.0, 5.0, farthest) for sign in (1, -1)])


def surveyed_tails(
    problem: Problem, simulator: Simulator, values_of: Callable[[Draws, Array], Array], seed: int
) -> SurveyedTails:
    """By importance sampling: a quarter of the paths are ordinary, and the rest end far out.

    `values_of` values paths whose normals over the whole period are given.
    """
    if _widest_deviation(problem) > _WIDEST_DEVIATION:
        size = notional(problem.model, problem.product) * problem.model.size
        return SurveyedTails(np.array([size]), size)
    draws = draws_of(seed, Stream.PROBE, 0, PROBE_PATHS)
    far = _shifts(problem, simulator)
    shifts = np.vstack([np.zeros(simulator.width), far])
    each = 3 * PROBE_PATHS // 4 // len(far)
    counts = np.array([PROBE_PATHS - each * len(far), *[each] * len(far)])
    ends = draws.normals(0, simulator.width) + np.repeat(shifts, counts, axis=0).T
    log_densities = shifts @ ends + (np.log(counts) - 0.5 * (shifts**2).sum(axis=1))[:, None]
    chances = np.exp(-logsumexp(log_densities, axis=0))
    try:
        values = values_of(draws, ends)
    except Refusal:
        # A formula that fails only this far out is for the real paths to judge.
        return SurveyedTails()
    finite = np.isfinite(values)
    if not finite.any():
        return SurveyedTails()
    order = np.argsort(values[finite])
    values, chances = values[finite][order], chances[finite][order]
    levels = np.minimum(SURE_HITS * 0.5 ** np.arange(48), 0.5)
    unseen = _excess(-values, chances, levels) + _excess(values[::-1], chances[::-1], levels)
    return SurveyedTails(unseen, float(unseen[0]))


def _excess(falling: Array, chances: Array, levels: Array) -> Array:
    """The expected excess over the value that is passed with each of the chances in `levels`."""
    reached = np.cumsum(chances)
    above = np.r_[0.0, np.cumsum(reached[:-1] * -np.diff(falling))]
    return above[np.minimum(np.searchsorted(reached, levels), falling.size - 1)]


def ramp_widths(problem: Problem, simulator: Simulator, track: Track, seed: int) -> tuple[RampWidths, ...]:
    """For each event. Decisions stay sharp, since they are taken where the value is continuous."""
    widths: list[RampWidths] = [()]
    before = 0.0

    def measure(event: PathEvent, spots: Array, memory: Memory) -> None:
        nonlocal before
        assert isinstance(event, ScriptEvent | ClaimEvent)
        share, before = _RAMP_WIDTH * math.sqrt(1 - before / event.time), event.time
        if event.choice is Choice.NONE and any(event.steps):
            pairs = zip(event.steps, event.margins(spots, memory), strict=True)
            widths.append(tuple(share * robust_deviation(margin) if is_step else 0.0 for is_step, margin in pairs))
        else:
            widths.append(())

    held_values(problem, simulator, track, draws_of(seed, Stream.PROBE, 0, PROBE_PATHS // 4), watch=measure)
    return tuple(widths) if any(map(any, widths)) else ()


def robust_deviation(margins: Array) -> float:
    finite = margins[np.isfinite(margins)]
    return float(np.ptp(np.quantile(finite, [0.25, 0.75])) / 1.349 or finite.std()) if finite.size else 0.0
