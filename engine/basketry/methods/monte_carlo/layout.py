"""The resolution of a run, and all else that a replay holds fixed."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from basketry.methods.monte_carlo.blocks import REPLICATES, power_of_two_below
from basketry.methods.monte_carlo.course import STRIDES, course_through, fixed_times, step_counts
from basketry.methods.monte_carlo.events import Widths, events_of, is_american
from basketry.methods.monte_carlo.exercise import Effort, Policy
from basketry.methods.monte_carlo.parity import opposite
from basketry.methods.monte_carlo.probe import Tails
from basketry.methods.monte_carlo.traits import (
    decision_count,
    fewest_steps,
    needs_coarser_grids,
    steps_exactly,
)
from basketry.methods.monte_carlo.walk import Track
from basketry.numerics.arrays import Array
from basketry.problem import Option, Problem
from basketry.schema.settings import MonteCarloSettings
from basketry.simulation import principal_rotation

EFFORTS = (
    Effort(paths=2048, branches=8, hinges=8, rounds=2),
    Effort(paths=4096, branches=32, hinges=12, rounds=3),
    Effort(paths=8192, branches=64, hinges=16, rounds=4),
    Effort(paths=16384, branches=128, hinges=24, rounds=5),
    Effort(paths=32768, branches=256, hinges=32, rounds=6),
)
HISTORY_BYTES = 2e8
"""The most that one backward pass keeps of its paths, where it can."""

_FIRST_POINTS = 512
_FIRST_EXERCISE_POINTS = 16
_FIRST_BRANCHES = 32
_DEFAULT_PINNED_PATHS = 2**16


@dataclass(frozen=True, eq=False)
class Layout:
    seed: int
    points: int
    """Paths in each replicate, before any branching."""
    counts: tuple[int, ...]
    """The steps between each two fixed times; for an American claim, just the number of its dates."""
    branches: int = 1
    """At each decision of each path."""
    rung: int = 0
    """Which of `EFFORTS` trains the policy."""
    rotation: Array | None = None
    policies: tuple[Policy, ...] = ()
    """One for each grid."""
    tails: Tails = field(default_factory=Tails)
    widths: tuple[Widths, ...] = ()
    """For each event, the ramps that replace its steps when Greeks are wanted."""
    by_parity: bool = False
    """Whether the paths value the opposite option."""

    @property
    def steps(self) -> int:
        return sum(self.counts)

    def history_paths(self, problem: Problem) -> int:
        """How many paths one backward pass may hold."""
        numbers = (decision_count(problem, self.steps) + 8) * (len(problem.model.motions) + 8)
        return max(power_of_two_below(HISTORY_BYTES / (8 * numbers)), 64)

    def effort(self, problem: Problem) -> Effort:
        effort = EFFORTS[self.rung]
        return effort._replace(paths=min(effort.paths, self.history_paths(problem)))

    def settings(self, problem: Problem) -> dict[str, Any]:
        settings = {"seed": self.seed, "paths": REPLICATES * self.points * self.branches, "steps": self.steps}
        if problem.product.has_decisions:
            settings |= {"branches": self.branches, "training_paths": self.effort(problem).paths}
        return settings


def _counts(problem: Problem, steps: int | None) -> tuple[int, ...]:
    coarsest = STRIDES[-1]
    if is_american(problem.product):
        return (max(steps or fewest_steps(problem), coarsest),)
    fixed = fixed_times(problem, events_of(problem.product))
    if steps_exactly(problem):
        return step_counts(fixed, steps or 0, 1)
    return step_counts(fixed, steps or fewest_steps(problem), coarsest, 1 if steps else coarsest)


def first_layout(problem: Problem) -> Layout:
    """That of a pinned run, or the pilot of any other."""
    given = problem.settings if isinstance(problem.settings, MonteCarloSettings) else None
    seed, counts = (given.seed, _counts(problem, given.steps)) if given else (0, _counts(problem, None))
    paths = (given.paths or _DEFAULT_PINNED_PATHS) if given and given.pinned else None
    if not problem.product.has_decisions:
        return Layout(seed, math.ceil(paths / REPLICATES) if paths else _FIRST_POINTS, counts)
    if paths is None:
        return Layout(seed, _FIRST_EXERCISE_POINTS, counts, _FIRST_BRANCHES)
    branches = min(max(power_of_two_below(math.sqrt(paths) / 4), 2), 2048)
    rung = sum(2 * effort.paths * effort.branches <= paths for effort in EFFORTS[1:])
    return Layout(seed, math.ceil(paths / (REPLICATES * branches)), counts, branches, rung)


def rotation_for(problem: Problem) -> Array:
    model, product = problem.model, problem.product
    if not isinstance(product, Option) or product.on in ("max", "min"):
        return principal_rotation(model)
    return principal_rotation(model, product.weights * (model.spots if product.on == "basket" else 1.0))


def tracks_of(problem: Problem, layout: Layout, smoothed: bool = False) -> list[Track]:
    """The fine grid, then any coarser ones; and if `smoothed`, the fine grid again with ramps twice as wide."""
    strides = STRIDES if needs_coarser_grids(problem) else STRIDES[:1]
    tracks = [_track(problem, layout, stride, 1.0 if smoothed else 0.0) for stride in strides]
    return [*tracks, _track(problem, layout, 1, 2.0)] if smoothed else tracks


def _track(problem: Problem, layout: Layout, stride: int, smoothing: float) -> Track:
    events = events_of(opposite(problem) if layout.by_parity else problem.product, layout.steps, stride)
    if smoothing:
        # Paired from the end, since a coarse American grid shares only its last event with the fine one.
        pairs = zip(events[::-1], layout.widths[::-1], strict=False)
        events = [replace(event, widths=tuple(smoothing * width for width in widths)) for event, widths in pairs][::-1]
    fixed = fixed_times(problem, events)
    if is_american(problem.product):
        return Track(course_through(fixed, [1] * (len(fixed) - 1), events))
    counts = layout.counts if len(layout.counts) == len(fixed) - 1 else _counts(problem, layout.steps)
    return Track(course_through(fixed, counts, events), stride)
