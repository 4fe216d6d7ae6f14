"""The functions that a fit is made of, and the regression that finds its coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from basketry.market.dividends import JUST_BEFORE
from basketry.methods.bsde.control import ControlVariate
from basketry.methods.bsde.grid import GradedSteps
from basketry.methods.bsde.polynomials import Polynomials
from basketry.methods.bsde.regression import Observations, regress
from basketry.methods.bsde.shapes import IS_BUMP, SHAPES, Shapes
from basketry.numerics.arrays import Array, Integers

# An exercise boundary moves, so it needs more of time than a European value does.
_TIME_DEGREE, _AMERICAN_TIME_DEGREE = 3, 5
BREAK_DEGREE = 2
# The martingale omits a polynomial's third order, which leaves noise of about its coefficient over the steps.
_POLYNOMIAL_COST = 0.1
_ENVELOPED_DEGREE = 2


class CorrectedPoints(NamedTuple):
    """Corrected values at points that share a node."""

    node: int
    log_spots: Array
    """As the fit takes them."""
    values: Array
    variance: float
    """Of one sample, averaged over the points."""


@dataclass(frozen=True, eq=False)
class Basis:
    maturity: float
    scale: float
    """The size of a typical payoff: the unit of every coefficient."""
    floor: float
    """A payoff no higher than this is never worth taking early."""
    centres: Array
    widths: Array
    """A log spot at z widths from its centre maps to z / sqrt(1 + z^2), so no path leaves the unit cube."""
    polynomials: Polynomials
    shapes: tuple[Shapes, ...]
    has_dates: bool
    breaks: tuple[float, ...]
    """Falling years to maturity. The period before each has shapes of its own."""

    @cached_property
    def enveloped(self) -> Integers:
        """The terms that also appear under the envelope."""
        return np.flatnonzero(self.polynomials.degrees <= _ENVELOPED_DEGREE)

    @property
    def first_shape(self) -> int:
        """The columns are the polynomials, the enveloped polynomials, then the shapes."""
        return len(self.polynomials) + len(self.enveloped)

    def clock(self, grid: GradedSteps) -> Array:
        """Time at each step, on [-1, 1]."""
        return 1 - 2 * grid.remaining / self.maturity

    def time_factors(self, grid: GradedSteps) -> Array:
        """The functions of time that multiply each shape: a row for each step."""
        degree = _AMERICAN_TIME_DEGREE if grid.claim.american else _TIME_DEGREE
        factors = chebvander(2 * np.sqrt(grid.remaining / self.maturity) - 1, degree)
        if not self.has_dates:
            return factors
        # A Bermudan value has a fresh kink at each date, which fades as the wait for that date grows.
        columns = [factors, np.sqrt(grid.waits / self.maturity)[:, None] * factors[:, :2]]
        for start, end in pairwise((self.maturity, *self.breaks)):
            share = (grid.remaining - end) / max(start - end, JUST_BEFORE)
            inside = (share > 0) & ((grid.remaining <= start) | (start == self.maturity))
            columns.append(inside[:, None] * chebvander(2 * np.sqrt(share.clip(0, 1)) - 1, BREAK_DEGREE))
        return np.hstack(columns)

    def design(self, grid: GradedSteps, node: int, log_spots: Array) -> Array:
        distances = (log_spots - self.centres[:, None]) / self.widths[:, None]
        times = np.full(distances.shape[1], self.clock(grid)[node])
        polynomials = self.polynomials.design(times, distances / np.hypot(1, distances))
        shapes, envelopes = zip(*(each.at(grid.remaining[node], log_spots) for each in self.shapes), strict=True)
        timed = np.kron(np.hstack(shapes), self.time_factors(grid)[node])
        return np.hstack([polynomials, polynomials[:, self.enveloped] * envelopes[0][:, None], timed])

    def families(self, grid: GradedSteps) -> Integers:
        """For each column, its family: the kind of function, and its degree."""
        degrees, factors = self.polynomials.degrees, np.arange(self.time_factors(grid).shape[1])
        shapes = np.add.outer(2 * np.tile(IS_BUMP, len(self.shapes)), np.minimum(factors, 1)).ravel()
        labels = np.r_[2 * degrees, 2 * degrees[self.enveloped] + 1, -1 - shapes]
        return np.unique(labels, return_inverse=True)[1]

    def zero(self, grid: GradedSteps) -> "Fit":
        return Fit(self, np.zeros(len(self.families(grid))))

    def observed(self, grid: GradedSteps, batches: Sequence[CorrectedPoints], mean_variance: float) -> Observations:
        values = np.concatenate([batch.values for batch in batches]) / self.scale
        variances = np.concatenate([np.full(len(batch.values), batch.variance) for batch in batches])
        # Most of a design's cost is in the tables for its node, so neighbours at one node share them.
        runs = groupby(batches, key=lambda batch: batch.node)
        design = np.vstack([self.design(grid, node, np.hstack([each.log_spots for each in run])) for node, run in runs])
        # Early values and large values are the noisy ones.
        weights = 1 / (np.hypot(1, values / 3) * np.sqrt(0.5 + variances / (mean_variance or 1.0)))
        design *= weights[:, None]
        return Observations(design, values * weights, len(values))

    def fitted(self, grid: GradedSteps, observations: Observations) -> "Fit":
        families = self.families(grid)
        costs = (np.arange(len(families)) < self.first_shape) * _POLYNOMIAL_COST / grid.steps
        return Fit(self, regress(observations, families, costs))


@dataclass(frozen=True, eq=False)
class Fit:
    """An approximation to the value of holding on, at any time and spots."""

    basis: Basis
    coefficients: Array

    def tabulated(self, grid: GradedSteps) -> ControlVariate:
        basis, polynomials = self.basis, self.basis.polynomials
        plain, inner, of_shapes = np.split(basis.scale * self.coefficients, [len(polynomials), basis.first_shape])
        of_polynomials = plain, np.bincount(basis.enveloped, inner, len(polynomials)).astype(np.float64)
        amounts = of_shapes.reshape(len(basis.shapes), SHAPES, -1) @ basis.time_factors(grid).T
        return ControlVariate(
            centres=basis.centres,
            widths=basis.widths,
            tree=polynomials.tree,
            bends=polynomials.bends,
            stems=polynomials.stems,
            coefficients=np.array([polynomials.at_times(each, basis.clock(grid)) for each in of_polynomials]),
            kinds=np.array([each.level.kind for each in basis.shapes]),
            weights=np.array([each.level.weights for each in basis.shapes]),
            temperatures=np.array([each.level.side * each.temperatures(grid.remaining) for each in basis.shapes]),
            origins=np.array([each.origin for each in basis.shapes]),
            spacings=np.array([each.spacing for each in basis.shapes]),
            splines=np.array(
                [each.splines(rows, grid.remaining) for each, rows in zip(basis.shapes, amounts, strict=True)]
            ),
            envelope=basis.shapes[0].envelope(grid.remaining),
        )
