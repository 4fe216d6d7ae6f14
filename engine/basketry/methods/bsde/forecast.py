"""Seconds on one thread and bytes, judged from the sizes alone, so that no digit depends on a clock."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from basketry.methods.bsde.basis import BREAK_DEGREE
from basketry.methods.bsde.correction import GROUPS
from basketry.methods.bsde.equation import Equation
from basketry.methods.bsde.polynomials import count_terms
from basketry.methods.bsde.resolution import FIRST_PATHS, PicardSettings
from basketry.methods.bsde.shapes import KNOTS, SHAPES
from basketry.numerics.replicates import standard_errors
from basketry.problem import Option, VolatilityCurve

BUDGET_SECONDS = 90.0
"""The work after which a run that is not pinned gives up."""
_FEWEST_BATCHES, _BATCHES_A_BREAK = 16, 6

_PYTHON_STEP_SECONDS = 8e-5
_TABLE_ROW_SECONDS = 3e-5
_PART_SECONDS, _FEWEST_PARTS, _MOST_PARTS = 0.05, 4, 64


@dataclass(frozen=True)
class Effort:
    equation: Equation
    resolution: PicardSettings

    @cached_property
    def _terms(self) -> int:
        return count_terms(self.equation.model.size, self.resolution.degree, self.resolution.sparsity)

    @cached_property
    def _steps(self) -> int:
        return self.resolution.grid(self.equation).steps

    @cached_property
    def _local_volatilities(self) -> int:
        return sum(not isinstance(each, VolatilityCurve) for each in self.equation.model.volatilities)

    @property
    def _levels(self) -> int:
        return 1 if self.equation.is_smooth or self.equation.model.size == 1 else 2

    @cached_property
    def fewest_batches(self) -> int:
        """Each has one time, and a fit needs several in each of its periods."""
        return _FEWEST_BATCHES + _BATCHES_A_BREAK * len(self.equation.breaks)

    @cached_property
    def _columns(self) -> int:
        return 2 * self._terms + (6 + (BREAK_DEGREE + 1) * len(self.equation.breaks)) * SHAPES * self._levels

    def paths(self, count: float, share: float = 1.0) -> float:
        """For a task of `count` paths that each take this share of the steps."""
        assets, local = self.equation.model.size, self._local_volatilities
        has_driver, stops = self.equation.model.driver is not None, not self.equation.claim.european
        nanoseconds = 8 + 8 * assets + 0.3 * self._terms + 12 * local + 25 * has_driver + stops * (6 + 2 * assets)
        nanoseconds += self._levels * (4 + 2 * assets + 0.1 * assets**2)
        step = _PYTHON_STEP_SECONDS * (1 + local + stops + 3 * has_driver) + 1e-9 * nanoseconds * count
        return 1e-3 + self._steps * (share * step + _TABLE_ROW_SECONDS * self._levels)

    @property
    def survey(self) -> float:
        return 0.005 + 1e-3 * self.equation.model.size

    @property
    def iteration(self) -> float:
        batch = self.paths(self.resolution.points * self.resolution.samples / self.fewest_batches, 0.55)
        return self.fewest_batches * batch + 0.02 + self.regression

    @property
    def regression(self) -> float:
        return 2e-10 * self.resolution.points * self._columns**2

    @property
    def regression_parts(self) -> int:
        """The tasks that share it. Each must shrink its rows severalfold to be worth its trip."""
        parts = min(int(self.regression / _PART_SECONDS), self.resolution.points // (8 * self._columns), _MOST_PARTS)
        return parts if parts >= _FEWEST_PARTS else 1

    @property
    def fitting(self) -> float:
        """All the iterations, and a driver's remainder, which costs about one more."""
        return (self.resolution.iterations + (self.equation.model.driver is not None)) * self.iteration

    def correction(self, paths: float) -> float:
        return self.paths(paths, 1.0 if self.equation.steps_are_exact else 1.5)

    @property
    def stage(self) -> float:
        return self.fitting + self.correction(FIRST_PATHS)

    @property
    def memory(self) -> float:
        rows = self.resolution.points / self.regression_parts + self.regression_parts * self._columns
        regression = 5 * 8 * rows * self._columns
        return max(regression, 30e6 + 5e5 * self.equation.model.size + 12 * 8 * KNOTS * self._steps * self._levels)

    def to_reach(self, tolerance: float) -> float:
        """Refines on paper, with biases and noise at their usual share of the payoff's spread."""
        equation, claim, spread = self.equation, self.equation.claim, _spread(self.equation)
        roughness = 1 if equation.is_smooth else 4
        effort, spent, least = self, self.survey, math.inf
        for _ in range(6):
            spent, steps = spent + effort.stage, effort._steps
            bias = (0.03 * (not equation.steps_are_exact) + 0.03 * claim.american) / steps
            if not claim.european:
                bias += 2e-4 * roughness + 0.05 * (claim.american and not equation.is_smooth) / math.sqrt(steps)
            noise = roughness * (0.3 / steps + 0.002) + 0.05 * (self._local_volatilities > 0)
            if (room := tolerance - bias * spread) > 0:
                paths = min(standard_errors(GROUPS - 1) * noise * spread / room, 1e9) ** 2
                least = min(least, spent + effort.correction(max(paths - FIRST_PATHS, 0)))
            if least < 3 * spent:
                break
            effort = Effort(equation, effort.resolution.refined(equation, 2 * steps, not claim.european))
        return least if least < BUDGET_SECONDS else math.inf


def _spread(equation: Equation) -> float:
    """Roughly the deviation of what the payoff turns on."""
    model, claim = equation.model, equation.claim
    deviations = model.spot_volatilities() * math.sqrt(claim.maturity)
    if not isinstance(claim, Option):
        return float(np.mean(model.spots * deviations))
    if claim.digital is not None:
        return 2 * abs(claim.digital)
    if claim.on in ("max", "min"):
        return float(np.mean(np.abs(claim.weights) * model.spots * deviations))
    exposures = claim.weights * deviations * (model.spots if claim.on == "basket" else claim.underlying(model.spots))
    return math.sqrt(max(float(exposures @ model.asset_correlation @ exposures), 0.0))
