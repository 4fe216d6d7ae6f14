"""What spacing a tolerance needs and what it costs, judged before anything is solved."""

import math
from dataclasses import dataclass

import numpy as np

from basketry.arrays import Array
from basketry.methods.fourier import components
from basketry.methods.fourier.american import Ladder
from basketry.methods.fourier.features import claim_of, has_steps
from basketry.methods.fourier.lattice import exercise_dates
from basketry.methods.fourier.symbol import STENCIL_RADIUS
from basketry.methods.fourier.turned import REPLICATES, Space
from basketry.problem import FormulaClaim, Problem

MOST_SECONDS = 300.0
"""The planned work of one level, beyond which the method gives up."""
_MOST_POINTS, _MOST_NODES = 2**28, 2**22
_WIDEST_SPACING = 0.6
_WIDEST_ON_MANY_AXES, _MANY_AXES = 0.8, 6
# A first round costs no more than this, unless even the widest spacing does.
_FIRST_SECONDS = 0.25
# Fewer points save nothing. A formula gets more, since it may pay on a small region only.
_FEWEST_POINTS, _FEWEST_FORMULA_POINTS = 2000, 30_000


def noise_order(problem: Problem, axes: int) -> float:
    """A power of the spacing at which the scatter among replicates falls, on the cautious side."""
    return min((axes + (1 if has_steps(claim_of(problem)) else 3)) / 2, 3.0)


def least_refinement(axes: int) -> float:
    """The ratio of spacings by which levels differ enough to tell something."""
    return max(1.2, 2.5 ** (1 / axes))


@dataclass(frozen=True, eq=False)
class Forecast:
    space: Space
    widths: Array

    @classmethod
    def of(cls, space: Space) -> "Forecast":
        return cls(space, space.widths())

    def shapes(self, spacing: float) -> Array:
        return np.hypot(self.widths / spacing, 2 * STENCIL_RADIUS) + 1

    def seconds(self, spacing: float, ladder: Ladder) -> float:
        """For the replicates of one level."""
        problem, total = self.space.problem, 0.0
        points = np.prod(self.shapes(spacing), axis=1)
        for count in ladder.counts:
            stages = np.searchsorted(self.space.tails.stages, exercise_dates(problem, count) / problem.maturity - 1e-12)
            total += components.seconds(problem, points[stages].tolist(), problem.model.jumps is not None)
        return REPLICATES * total

    def affords(self, spacing: float, ladder: Ladder) -> bool:
        shape = self.shapes(spacing)[-1]
        return (
            shape.max() <= _MOST_NODES
            and shape.prod() <= _MOST_POINTS
            and self.seconds(spacing, ladder) <= MOST_SECONDS
        )

    def needed_spacing(self) -> float:
        """A fit to the error bars of random rainbow options and baskets."""
        space, problem = self.space, self.space.problem
        claim, volatility = claim_of(problem), float(np.linalg.norm(space.root, axis=1).max())
        stake = space.tails.size * (1.0 if has_steps(claim) else min(volatility, 1.0))
        # Fat tails widen the window; they also sharpen the peak, by about as much.
        fatness = max(float(self.widths[-1].mean()) / 12, 1.0)
        bar = stake * 0.1 * 0.35 ** (space.axes - 1) * fatness * (1 if claim.european else 3.5)
        spacing = (problem.tolerance / max(bar, 1e-300)) ** (1 / noise_order(problem, space.axes))
        fewest = _FEWEST_FORMULA_POINTS if isinstance(claim, FormulaClaim) else _FEWEST_POINTS
        fewest /= 1 if claim.european else 4
        filled = math.exp((np.log(np.maximum(self.widths[-1], 1.0)).sum() - math.log(fewest)) / space.axes)
        return min(spacing, filled, self._widest)

    def first_spacing(self, ladder: Ladder) -> float:
        """The needed spacing if that is cheap, so that a time limit has something to return."""
        spacing, step = self.needed_spacing(), least_refinement(self.space.axes)
        affordable = max(_FIRST_SECONDS, 2 * self.seconds(math.inf, ladder))
        while spacing * step <= self._widest and self.seconds(spacing, ladder) > affordable:
            spacing *= step
        return spacing

    @property
    def _widest(self) -> float:
        return _WIDEST_ON_MANY_AXES if self.space.axes >= _MANY_AXES else _WIDEST_SPACING
