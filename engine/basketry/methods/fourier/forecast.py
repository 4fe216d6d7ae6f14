"""What spacing a tolerance needs and what it costs, judged before anything is solved."""

import math
from dataclasses import dataclass

import numpy as np

from basketry.methods.fourier import components
from basketry.methods.fourier.american import BermudanSequence
from basketry.methods.fourier.lattice import exercise_dates
from basketry.methods.fourier.payoff import claim_of, has_ridge
from basketry.methods.fourier.symbol import STENCIL_RADIUS
from basketry.methods.fourier.turned import REPLICATES, WhitenedAxes, with_margin
from basketry.numerics.arrays import Array
from basketry.problem import FormulaClaim, Problem

MOST_SECONDS = 300.0
"""The planned work of one level, beyond which the method gives up."""
_MOST_POINTS, _MOST_NODES = 2**28, 2**22
_WIDEST_SPACING = 0.6
_WIDEST_ON_MANY_AXES, _MANY_AXES = 0.8, 6
# A first round costs no more than this, unless even the widest spacing does.
_FIRST_SECONDS = 0.25
_SETUP_SECONDS = 0.008
# Too coarse a start costs little, since the next level builds on it. Too fine a start is wasted.
_OPTIMISM = 0.4
# Fewer points save nothing. A formula gets more, since it may pay on a small region only.
_FEWEST_POINTS, _FEWEST_FORMULA_POINTS = 2e3, 3e4


def noise_order(problem: Problem, axes: int) -> float:
    """A power of the spacing at which the scatter among replicates falls, on the cautious side."""
    claim = claim_of(problem)
    if not claim.is_discontinuous:
        return min((axes + 3) / 2, 3.0)
    sharp_on_some_date = isinstance(claim, FormulaClaim) and not claim.european
    return min(max((axes + 1) / 2, 1.0 if sharp_on_some_date else 2.0), 3.0)


def least_refinement(axes: int) -> float:
    """The ratio of spacings by which levels differ enough to tell something."""
    return max(1.2, 2.5 ** (1 / axes))


@dataclass(frozen=True, eq=False)
class Forecast:
    space: WhitenedAxes
    widths: Array

    @classmethod
    def of(cls, space: WhitenedAxes) -> "Forecast":
        return cls(space, space.widths())

    def shapes(self, spacing: float) -> Array:
        return 2 * with_margin(self.widths / (2 * spacing)) + 1

    def seconds(self, spacing: float, bermudans: BermudanSequence) -> float:
        """For the replicates of one level."""
        problem, total = self.space.problem, 0.0
        points = np.prod(self.shapes(spacing), axis=1)
        for count in bermudans.counts:
            stages = np.searchsorted(self.space.tails.stages, exercise_dates(problem, count) / problem.maturity - 1e-12)
            total += components.seconds(problem, points[stages].tolist(), problem.model.jumps is not None)
        return REPLICATES * total

    def affords(self, spacing: float, bermudans: BermudanSequence) -> bool:
        shape = self.shapes(spacing)[-1]
        return (
            shape.max() <= _MOST_NODES
            and shape.prod() <= _MOST_POINTS
            and self.seconds(spacing, bermudans) <= MOST_SECONDS
        )

    def needed_spacing(self) -> float:
        """A fit to the error bars of random rainbow options and baskets."""
        space, problem = self.space, self.space.problem
        claim, volatility = claim_of(problem), float(np.linalg.norm(space.root, axis=1).max())
        share = 0.012 if claim.is_discontinuous else 0.1 * 0.3 ** (space.axes - 1) * min(volatility, 1.0)
        # Fat tails widen the window; they also sharpen the peak, by about as much.
        fatness = max(float(self.widths[-1].mean()) / 12, 1.0)
        bar = (
            _OPTIMISM * space.tails.size * share * fatness * (1 if claim.european else 30 if has_ridge(problem) else 3)
        )
        spacing = (problem.tolerance / max(bar, 1e-300)) ** (1 / noise_order(problem, space.axes))
        fewest = _FEWEST_FORMULA_POINTS if isinstance(claim, FormulaClaim) else _FEWEST_POINTS
        fewest /= 1 if claim.european else 4
        filled = math.exp((np.log(np.maximum(self.widths[-1], 1.0)).sum() - math.log(fewest)) / space.axes)
        return min(spacing, filled, self._widest)

    def first_spacing(self, bermudans: BermudanSequence) -> float:
        """The needed spacing if that is cheap, so that a time limit has something to return."""
        spacing, step = self.needed_spacing(), least_refinement(self.space.axes)
        affordable = max(_FIRST_SECONDS, 2 * self.seconds(math.inf, bermudans))
        while spacing * step <= self._widest and self.seconds(spacing, bermudans) > affordable:
            spacing *= step
        while not self.affords(spacing, bermudans) and self.shapes(spacing).max() > 3 * STENCIL_RADIUS:
            spacing *= step
        return spacing

    def total_seconds(self, bermudans: BermudanSequence) -> float:
        """For all levels and rounds. The fit is too rough to rule a problem out until it is far beyond the limits."""
        problem, spacing = self.space.problem, self.needed_spacing()
        seconds = _SETUP_SECONDS + 3 * self.seconds(spacing, bermudans)
        if self.space.axes > 3 and not claim_of(problem).european:
            seconds *= 3  # so few nodes seldom resolve a step between dates, and a further level follows
        if bermudans.orders:
            demand = max(1e-4 * self.space.tails.size / problem.tolerance, 1.0)
            seconds *= 10 * demand if has_ridge(problem) else demand**0.5
        return seconds if seconds <= 4 * MOST_SECONDS and self.affords(self._widest, bermudans) else math.inf

    @property
    def _widest(self) -> float:
        return _WIDEST_ON_MANY_AXES if self.space.axes >= _MANY_AXES else _WIDEST_SPACING
