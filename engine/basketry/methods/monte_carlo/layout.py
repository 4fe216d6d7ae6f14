"""The resolution of a run, and all else that a replay holds fixed."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from basketry.methods.monte_carlo.blocks import REPLICATES, power_of_two_below
from basketry.methods.monte_carlo.events import RampWidths, events_of
from basketry.methods.monte_carlo.longstaff_schwartz import PROBES, Policy, TrainingSize
from basketry.methods.monte_carlo.parity import opposite
from basketry.methods.monte_carlo.probe import SurveyedTails
from basketry.methods.monte_carlo.scheme import (
    decision_count,
    fewest_steps,
    has_one_direction,
    needs_coarser_grids,
    steps_exactly,
)
from basketry.methods.monte_carlo.time_grid import STRIDES, fixed_times, grid_through, step_counts
from basketry.methods.monte_carlo.walk import Track
from basketry.numerics.arrays import Array
from basketry.problem import Option, Problem
from basketry.schema.settings import MonteCarloSettings
from basketry.simulation import principal_rotation

TRAINING_SIZES = (
    TrainingSize(paths=2048, branches=8, hinges=8, rounds=2),
    TrainingSize(paths=4096, branches=32, hinges=12, rounds=3),
    TrainingSize(paths=8192, branches=64, hinges=16, rounds=4),
    TrainingSize(paths=16384, branches=128, hinges=24, rounds=5),
    TrainingSize(paths=32768, branches=256, hinges=32, rounds=6),
)
HISTORY_BYTES = 2e8
"""The most that one backward pass keeps of its paths, where it can."""

_FIRST_POINTS = 512
_FIRST_EXERCISE_POINTS = 16
_FIRST_BRANCHES = 32
_DEFAULT_PINNED_PATHS = 2**16


@dataclass(frozen=True, eq=False)
class SamplingLayout:
    seed: int
    points: int
    """Paths in each replicate, before any branching."""
    counts: tuple[int, ...]
    """The steps between each two fixed times; for an American claim, just the number of its dates."""
    branches: int = 1
    """At each decision of each path."""
    training: int = 0
    """Which of `TRAINING_SIZES` trains the policy."""
    rotation: Array | None = None
    policies: tuple[Policy, ...] = ()
    """One for each grid."""
    tails: SurveyedTails = field(default_factory=SurveyedTails)
    residual_tails: SurveyedTails | None = None
    """Of the bounds' values under the fine grid's policy, where those of the payoff would matter."""
    widths: tuple[RampWidths, ...] = ()
    """For each event, the ramps that replace its steps when Greeks are wanted."""
    by_parity: bool = False
    """Whether the paths value the opposite option."""

    @property
    def steps(self) -> int:
        return sum(self.counts)

    @property
    def evaluated_branches(self) -> int:
        return self.branches + 2 * len(PROBES) * (self.branches > 1)

    def history_paths(self, problem: Problem) -> int:
        """How many paths one backward pass may hold."""
        numbers = (decision_count(problem, self.steps) + 8) * (len(problem.model.motions) + 8)
        return max(power_of_two_below(HISTORY_BYTES / (8 * numbers)), 64)

    def training_size(self, problem: Problem) -> TrainingSize:
        training_size = TRAINING_SIZES[self.training]
        branches = max(training_size.branches // (4 if has_one_direction(problem) else 1), TRAINING_SIZES[0].branches)
        return training_size._replace(paths=min(training_size.paths, self.history_paths(problem)), branches=branches)

    def settings(self, problem: Problem) -> dict[str, Any]:
        settings = {"seed": self.seed, "paths": REPLICATES * self.points * self.branches, "steps": self.steps}
        if problem.product.has_decisions:
            settings |= {"branches": self.branches, "training_paths": self.training_size(problem).paths}
        return settings


def _counts(problem: Problem, steps: int | None) -> tuple[int, ...]:
    coarsest = STRIDES[-1]
    if problem.product.american:
        return (max(steps or fewest_steps(problem), coarsest),)
    fixed = fixed_times(problem, events_of(problem.product))
    if steps_exactly(problem):
        return step_counts(fixed, steps or 0, 1)
    return step_counts(fixed, steps or fewest_steps(problem), coarsest, 1 if steps else coarsest)


def first_seed(problem: Problem) -> int:
    return problem.settings.seed if isinstance(problem.settings, MonteCarloSettings) else 0


def first_layout(problem: Problem) -> SamplingLayout:
    """That of a pinned run, or the pilot of any other."""
    given = problem.settings if isinstance(problem.settings, MonteCarloSettings) else None
    seed, counts = first_seed(problem), _counts(problem, given.steps if given else None)
    paths = (given.paths or _DEFAULT_PINNED_PATHS) if given and given.pinned else None
    if not problem.product.has_decisions:
        return SamplingLayout(seed, math.ceil(paths / REPLICATES) if paths else _FIRST_POINTS, counts)
    if paths is None:
        return SamplingLayout(seed, _FIRST_EXERCISE_POINTS, counts, _FIRST_BRANCHES // (1 + has_one_direction(problem)))
    branches = min(max(power_of_two_below(math.sqrt(paths) / 4), 2), 2048)
    training = sum(2 * training_size.paths * training_size.branches <= paths for training_size in TRAINING_SIZES[1:])
    return SamplingLayout(seed, math.ceil(paths / (REPLICATES * branches)), counts, branches, training)


def _leading_chances(problem: Problem, option: Option) -> Array:
    """In rough proportion to each asset's chance of setting a rainbow's payoff."""
    levels = option.weights * problem.model.spots * (1.0 if option.on == "max" else -1.0)
    lags = (levels.max() - levels) / np.maximum(np.sqrt(np.abs(levels.max() * levels)), 1e-12)
    deviations = np.maximum(problem.model.spot_volatilities(), 0.01) * math.sqrt(problem.maturity)
    return np.exp(-0.5 * (lags / deviations) ** 2)


def rotation_for(problem: Problem) -> Array:
    model, product = problem.model, problem.product
    if isinstance(product, Option) and product.is_rainbow and product.has_decisions:
        return principal_rotation(model, _leading_chances(problem, product))
    if not isinstance(product, Option) or product.on in ("max", "min"):
        return principal_rotation(model)
    return principal_rotation(model, product.weights * (model.spots if product.on == "basket" else 1.0))


def tracks_of(problem: Problem, layout: SamplingLayout, smoothed: bool = False) -> list[Track]:
    """The fine grid, then any coarser ones; and if `smoothed`, the fine grid again with ramps twice as wide."""
    strides = STRIDES if needs_coarser_grids(problem) else STRIDES[:1]
    tracks = [_track(problem, layout, stride, 1.0 if smoothed else 0.0) for stride in strides]
    return [*tracks, _track(problem, layout, 1, 2.0)] if smoothed else tracks


def _track(problem: Problem, layout: SamplingLayout, stride: int, smoothing: float) -> Track:
    events = events_of(
        opposite(problem) if layout.by_parity else problem.product, layout.steps, stride, problem.model.ex_times
    )
    if smoothing:
        # Paired from the end, since a coarse American grid shares only its last event with the fine one.
        pairs = zip(events[::-1], layout.widths[::-1], strict=False)
        events = [replace(event, widths=tuple(smoothing * width for width in widths)) for event, widths in pairs][::-1]
    fixed = fixed_times(problem, events)
    if problem.product.american:
        return Track(grid_through(fixed, [1] * (len(fixed) - 1), events))
    counts = layout.counts if len(layout.counts) == len(fixed) - 1 else _counts(problem, layout.steps)
    return Track(grid_through(fixed, counts, events), stride)
