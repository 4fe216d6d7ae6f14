"""How finely to solve."""

import math
from dataclasses import dataclass, replace

from basketry.methods.bsde.equation import Equation
from basketry.methods.bsde.grid import GradedSteps, step_counts
from basketry.methods.bsde.polynomials import count_terms
from basketry.problem import Problem
from basketry.schema.settings import BsdeSettings

FIRST_PATHS = 32_768
"""Of the final correction."""
MOST_STEPS = 2048
_MOST_REFINED_STEPS, _MOST_REFINED_POINTS, _MOST_REFINED_SAMPLES = 1024, 8192, 64

# Degrees and sparsities, each with the most terms that are worth their cost.
_DEFAULT_SETS = ((3, 1.0, 40), (2, 1.0, 100), (2, 0.5, 100))


@dataclass(frozen=True)
class PicardSettings:
    points: int
    samples: int
    iterations: int
    degree: int
    sparsity: float
    steps: int
    seed: int

    @classmethod
    def first(cls, problem: Problem) -> "PicardSettings":
        """The request's own settings, and a cheap start for the rest."""
        equation, assets = Equation.of(problem), problem.model.size
        given = problem.settings if isinstance(problem.settings, BsdeSettings) else BsdeSettings(name="bsde")
        degree, sparsity = _polynomial_set(assets, given)
        is_linear = equation.claim.european and equation.model.driver is None
        default = cls(
            points=max(2048, 16 * count_terms(assets, degree, sparsity)),
            samples=32 if problem.pinned else 8,
            iterations=2 if is_linear else 5,
            degree=degree,
            sparsity=sparsity,
            steps=_first_steps(equation, problem.pinned),
            seed=given.seed,
        )
        return replace(default, **given.model_dump(exclude={"name", "penalty"}, exclude_none=True))

    @property
    def pinned_paths(self) -> int:
        """For the final correction of a pinned run: an iteration's, within limits."""
        return min(max(2 * FIRST_PATHS, self.points * self.samples), 2**20)

    def refined(self, equation: Equation, steps: int, enrich: bool) -> "PicardSettings":
        """The next stage starts from this one's fit, so it needs fewer iterations. `enrich` adds to its data."""
        has_driver = equation.model.driver is not None
        points = max(min(2 * self.points, _MOST_REFINED_POINTS), self.points)
        return replace(
            self,
            points=points if enrich else self.points,
            samples=min(2 * self.samples, _MOST_REFINED_SAMPLES) if enrich and has_driver else self.samples,
            iterations=1 + (not equation.claim.european) + 2 * (enrich and has_driver),
            steps=max(min(steps, _MOST_REFINED_STEPS), self.steps),
        )

    def grid(self, equation: Equation) -> GradedSteps:
        are_halved = equation.claim.american or not equation.steps_are_exact
        return GradedSteps(equation.claim, step_counts(equation.claim, self.steps, are_halved))


def _polynomial_set(assets: int, given: BsdeSettings) -> tuple[int, float]:
    for degree, sparsity, most in _DEFAULT_SETS:
        degree, sparsity = given.degree or degree, given.sparsity or sparsity
        if count_terms(assets, degree, sparsity, most) <= most:
            return degree, sparsity
    return given.degree or 1, given.sparsity or 0.5


def _first_steps(equation: Equation, pinned: bool) -> int:
    if not equation.model.is_black_scholes:
        return 64 if pinned else 32
    if equation.is_penalised:
        return 10 * min(12, max(1, math.ceil(equation.penalty * equation.claim.maturity / 4)))
    if equation.claim.american:
        return 64 if pinned else 32
    return 16
