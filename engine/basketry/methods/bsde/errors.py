"""From the final correction's sums to an interval that holds the price, and what makes it wide."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from basketry.execution import Sensitivity
from basketry.methods.bsde.correction import GROUPS, Holder
from basketry.methods.bsde.equation import Equation
from basketry.methods.bsde.grid import GradedSteps
from basketry.numerics import richardson
from basketry.numerics.arrays import Array
from basketry.numerics.replicates import error_of_mean, residuals_of_mean

# The order at which more exercise dates add value: 1, or 1/2 along a payoff's ridge or step, each less a margin.
_DATE_ORDER, _DATE_ORDER_ON_A_RIDGE = 0.74, 0.415
# From this many steps on, a European bias is taken to be of an order between 0.74 and 1.58.
_ASYMPTOTIC_STEPS = 64
# An event that no path met has a chance below this over their number, 99 times in 100.
_UNSEEN = math.log(100)
# Of a spot: the worth of a payoff that even the survey's widened paths did not meet.
_BEYOND_REACH = 1e-10


@dataclass(frozen=True, eq=False)
class PriceBounds:
    equation: Equation
    grid: GradedSteps
    means: Array
    """By holder, quantity and group."""
    paths: int
    remainder: tuple[float, float]
    """The allowances below and above for the driver's curvature."""
    unseen: float

    @cached_property
    def _holders(self) -> Array:
        """`means`, after the little that a penalty adds today."""
        means, grid = self.means.copy(), self.grid
        if self.equation.is_penalised:
            for holder in (Holder.FOLLOWS_FIT, Holder.FORESEES, Holder.FOLLOWS_FIT_ON_COARSE_STEPS):
                nodes = grid.coarse_nodes if holder is Holder.FOLLOWS_FIT_ON_COARSE_STEPS else grid.nodes
                gain = self.equation.payoff_today - means[holder, 0]
                if gain.mean() > 0:
                    means[holder, 0] += grid.exercise_chances(nodes, self.equation.penalty)[0] * gain
        return means

    @property
    def _last_halving(self) -> Array:
        """What halving the steps changed."""
        return self._holders[Holder.FOLLOWS_FIT] - self._holders[Holder.FOLLOWS_FIT_ON_COARSE_STEPS]

    @property
    def _step_allowances(self) -> tuple[Array, Array]:
        """The least and the most that endless halving would add."""
        is_regular = self.equation.claim.european and self.grid.steps >= _ASYMPTOTIC_STEPS
        doubt = (0.5 if is_regular else 1.0) * np.sign(self._last_halving[0].mean())
        to_come = richardson.remainder(self._last_halving, 1.0)
        return (1 - doubt) * to_come, (1 + doubt) * to_come

    @property
    def _low(self) -> Array:
        return self._holders[Holder.FOLLOWS_FIT] + self._step_allowances[0]

    def _high(self, unpenalised: bool) -> Array:
        holders, allowances = self._holders, [self._step_allowances[1]]
        if unpenalised and self.equation.claim.american:
            added = holders[Holder.FORESEES_UNPENALISED] - holders[Holder.FORESEES_UNPENALISED_ON_COARSE_DATES]
            order = _DATE_ORDER if self.equation.is_smooth else _DATE_ORDER_ON_A_RIDGE
            allowances.append(richardson.remainder(added, order))
        foreseen = holders[Holder.FORESEES_UNPENALISED if unpenalised else Holder.FORESEES]
        return foreseen + max(allowances, key=lambda groups: groups[0].mean())

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        return self._low, self._high(unpenalised=not self.equation.is_penalised)

    @cached_property
    def _noises(self) -> Array:
        candidates = [sum(self._ends) / 2, self._holders[Holder.FOLLOWS_FIT], self._holders[Holder.FORESEES]]
        return error_of_mean(np.array(candidates)).max(axis=0)

    @property
    def sampling(self) -> float:
        return float(self._noises[0]) + _UNSEEN * self.unseen / self.paths

    @property
    def fit_bias(self) -> float:
        """The part of the error that a better fit would remove."""
        gap = (self._holders[Holder.FORESEES, 0] - self._holders[Holder.FOLLOWS_FIT, 0]).mean()
        return float(gap + sum(self.remainder)) / 2

    @property
    def step_bias(self) -> float:
        """The part that more steps would remove, less what may be noise."""
        low, high = self._ends
        allowance = (high - self._holders[Holder.FORESEES] + self._holders[Holder.FOLLOWS_FIT] - low)[0] / 2
        return max(float(allowance.mean() - error_of_mean(allowance) / 2), 0.0)

    def _at_least_today(self, holding: float) -> float:
        return max(holding, self.equation.payoff_today)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Of the equation solved, penalty and all."""
        low, high = (float(end[0].mean()) for end in self._ends)
        margin = self.sampling + 1e-13 * abs(high) or _BEYOND_REACH * float(self.equation.model.spots.max())
        low, high = low - self.remainder[0] - margin, high + self.remainder[1] + margin
        return (low, high) if self.equation.is_penalised else (self._at_least_today(low), self._at_least_today(high))

    @property
    def ceiling(self) -> float:
        """An upper bound on the contract's price, whatever the penalty."""
        high = self._high(unpenalised=True)[0]
        return max(self._at_least_today(float(high.mean() + error_of_mean(high)) + self.remainder[1]), self.bounds[1])

    @property
    def price(self) -> float:
        return sum(self.bounds) / 2

    @property
    def error(self) -> float:
        return (self.bounds[1] - self.bounds[0]) / 2

    @property
    def residuals(self) -> Array:
        low, high = (end[0] for end in self._ends)
        if self._at_least_today(high.mean()) > high.mean() and not self.equation.is_penalised:
            return np.r_[np.zeros(GROUPS), self.error]
        return np.r_[residuals_of_mean((low + high) / 2), ((high - low).mean() + sum(self.remainder)) / 2]

    @property
    def delta(self) -> Sensitivity | None:
        """None where exercise today may be best, since paths give only the delta of holding on."""
        model, claim = self.equation.model, self.equation.claim
        if self.means.shape[1] == 1 or self.equation.payoff_today >= self.bounds[0]:
            return None
        low, high = (end[1:].mean(axis=-1) for end in self._ends)
        # The fit's bias in the price may come and go within about a deviation of the spots.
        reach = model.spots * model.spot_volatilities() * math.sqrt(claim.maturity * model.size)
        return Sensitivity((low + high) / 2, np.abs(high - low) / 2 + self._noises[1:] + self.fit_bias / reach)
