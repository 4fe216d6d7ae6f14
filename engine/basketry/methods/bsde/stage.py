"""One fit and its final correction: all that is needed to price again on the same numbers."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from basketry.execution import Estimate, Round, Rounds, Task
from basketry.methods.bsde.basis import Fit
from basketry.methods.bsde.correction import correct
from basketry.methods.bsde.equation import Equation
from basketry.methods.bsde.errors import PriceBounds
from basketry.methods.bsde.forecast import Effort
from basketry.methods.bsde.grid import GradedSteps
from basketry.methods.bsde.paths import block_paths
from basketry.methods.bsde.remainder import allowance, remainder_tasks
from basketry.methods.bsde.resolution import PicardSettings
from basketry.numerics.arrays import Array
from basketry.simulation import stream_key

_TASK_SECONDS = 0.04
_FEWEST_TASKS, _MOST_TASKS = 4, 2048
_FEWEST_STEPS = 4
# The remainder is a first-order estimate, which cannot be trusted beyond this share of the price or payoff.
_LARGEST_REMAINDER = 0.1

_UNSETTLED = (
    "The iterations diverged or did not settle, so no error can be given. "
    "Check that the driver grows no faster than Y and hedge, or allow more iterations."
)


@dataclass(frozen=True, eq=False)
class FitLayout:
    fit: Fit
    resolution: PicardSettings
    counts: tuple[int, ...]
    """The steps between exercise dates."""
    unseen: float
    number: int
    """Keys the correction's streams."""
    blocks: int = 0

    def grid(self, equation: Equation) -> GradedSteps:
        """A shift may add or remove dates, as when it takes the dividends away."""
        fits = len(self.counts) == len(equation.claim.event_times)
        return GradedSteps(equation.claim, self.counts) if fits else self.resolution.grid(equation)


@dataclass(frozen=True, eq=False)
class Stage:
    equation: Equation
    layout: FitLayout
    with_deltas: bool
    sums: Array | float = 0.0
    remainder: tuple[float, float] = (0.0, 0.0)

    @property
    def effort(self) -> Effort:
        return Effort(self.equation, self.layout.resolution)

    @property
    def block(self) -> int:
        return block_paths(self.equation.model.size, self.layout.grid(self.equation).steps)

    @property
    def paths(self) -> int:
        return self.layout.blocks * self.block

    def extended(self, paths: float, so_far: Estimate | None) -> Rounds["Stage"]:
        """With at least this many more paths. The first of them come with the driver's remainder."""
        layout, effort, grid = self.layout, self.effort, self.layout.grid(self.equation)
        blocks, seed = math.ceil(paths / self.block), layout.resolution.seed
        # The tasks are equal, and a power of two of them leaves none over on the usual numbers of workers.
        wanted = 2 ** round(math.log2(max(effort.correction(paths) / _TASK_SECONDS, _FEWEST_TASKS)))
        count = min(wanted, _MOST_TASKS, blocks)
        key = stream_key(seed, 2, layout.number)
        tasks = [
            Task(
                "correction",
                correct,
                (self.equation, layout.fit, grid, range(first, last), self.with_deltas, key),
                effort.correction((last - first) * self.block),
                effort.memory,
            )
            for first, last in pairwise((layout.blocks + np.arange(count + 1) * blocks // count).tolist())
        ]
        if layout.blocks == 0:
            tasks += remainder_tasks(layout.fit, grid, effort, stream_key(seed, 3, layout.number))
        outputs = yield Round(tasks, estimate=so_far)
        with np.errstate(over="ignore", invalid="ignore"):
            sums = self.sums + sum(outputs[:count])
            remainder = self.remainder if layout.blocks else allowance(outputs[count:], grid.claim.maturity)
        return replace(self, layout=replace(layout, blocks=layout.blocks + blocks), sums=sums, remainder=remainder)

    @cached_property
    def interval(self) -> PriceBounds:
        means, grid = np.asarray(self.sums) / self.layout.blocks, self.layout.grid(self.equation)
        return PriceBounds(self.equation, grid, means, self.paths, self.remainder, self.layout.unseen)

    @property
    def is_finite(self) -> bool:
        return bool((np.abs(self.sums) < 1e150).all() and np.isfinite(self.remainder).all())

    @property
    def is_settled(self) -> bool:
        size = max(self.layout.fit.basis.scale, abs(self.interval.price))
        return max(self.remainder) <= _LARGEST_REMAINDER * size

    @property
    def estimate(self) -> Estimate:
        interval, equation = self.interval, self.equation
        settings = {**settings_of(equation, self.layout.resolution), "paths": self.paths}
        delta = interval.delta
        greeks = {} if delta is None else {"delta": delta}
        plain = Estimate(
            interval.price, None, settings, greeks=greeks, layout=self.layout, residuals=interval.residuals
        )
        if not self.is_settled:
            return replace(plain, warnings=(_UNSETTLED,))
        if interval.grid.steps < _FEWEST_STEPS and (equation.claim.american or not equation.steps_are_exact):
            return replace(plain, warnings=(f"Use at least {_FEWEST_STEPS} steps to have their error estimated.",))
        if not equation.is_penalised:
            return replace(plain, error=interval.error, bounds=None if equation.claim.european else interval.bounds)
        warning = (
            f"With a penalty of {equation.penalty:g} the price is a lower bound on the American price. It solves the "
            f"penalised equation to within {interval.error:.2g}; error and bounds also cover what the penalty leaves "
            "out. Omit penalty for the American price."
        )
        bounds = (interval.bounds[0], interval.ceiling)
        return replace(plain, error=interval.ceiling - interval.price, bounds=bounds, warnings=(warning,))


def settings_of(equation: Equation, resolution: PicardSettings) -> dict[str, float]:
    penalty = {"penalty": equation.penalty} if equation.is_penalised else {}
    return {**asdict(resolution), "steps": resolution.grid(equation).steps, **penalty}
