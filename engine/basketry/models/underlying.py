"""One asset, and the one place where its forward is worked out.

What diffuses is the *risky spot* X: the spot less its escrow, which is 0 unless cash dividends are escrowed. X grows
at the carry, and at an ex-time falls to max(X kept - amount, 0), with no amount if that is escrowed.
"""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from basketry.market.curves import Curve, VolatilityCurve
from basketry.market.dividends import NO_DIVIDENDS, Dividends
from basketry.market.implied import ImpliedSurface
from basketry.market.surface import Carry
from basketry.models.processes import Heston, Rate, Volatility
from basketry.scripting import Formula

_ZERO = Curve.flat(0.0)


class Quanto(NamedTuple):
    rate: Curve
    fx_covariance: float
    """The exchange rate's volatility times its correlation with the asset."""


@dataclass(frozen=True, eq=False)
class Underlying:
    """All that belongs to one asset but its spot, so that a trade's sub-market takes it whole."""

    name: str
    volatility: Volatility
    dividend_yield: Rate
    """A ShortRate or HullWhite is stated under the foreign measure: its drift needs the quanto term."""
    dividends: Dividends = NO_DIVIDENDS
    quanto: Quanto | None = None
    fixings: Mapping[datetime.date, float] = field(default_factory=dict)
    """Empty in a problem, whose product has read them."""
    fixings_doubt: str | None = None

    def aged(self, years: float) -> "Underlying":
        return replace(
            self,
            volatility=self.volatility.aged(years),
            dividend_yield=self.dividend_yield.aged(years),
            dividends=self.dividends.aged(years),
            quanto=self.quanto and self.quanto._replace(rate=self.quanto.rate.aged(years)),
        )

    def carry(self, rate: Rate) -> Curve:
        """The known part of the drift. To it a method adds a random rate (unless there is a quanto), and from it
        takes a random yield and `quanto_loading` times the volatility of the moment.
        """
        carry = self._own_carry(rate)
        if self.quanto and isinstance(self.volatility, VolatilityCurve):
            variance = self.volatility.variance
            return carry.less(Curve(variance.starts, tuple(np.sqrt(variance.values))).times(self.quanto.fx_covariance))
        return carry

    @property
    def quanto_loading(self) -> float:
        return self.quanto.fx_covariance if self.quanto and not isinstance(self.volatility, VolatilityCurve) else 0.0

    def has_known_carry(self, rate: Rate) -> bool:
        earns_known = self.quanto is not None or isinstance(rate, Curve)
        return earns_known and isinstance(self.dividend_yield, Curve) and not self.quanto_loading

    def quoted_carry(self, spot: float, rate: Rate) -> Carry:
        """Behind its implied volatilities: in its own currency, so with no quanto drift."""
        carry, falls = self._own_carry(rate), self.dividends.listed
        times, amounts = tuple(fall.time for fall in falls), tuple(fall.amount for fall in falls)
        return Carry(float(spot), carry.starts, carry.values, times, amounts, tuple(1 - fall.kept for fall in falls))

    def refitted(self, spot: float, rate: Rate) -> "Underlying":
        """After a shift, an implied surface must follow the new forward."""
        if not isinstance(self.volatility, ImpliedSurface):
            return self
        return replace(self, volatility=self.volatility.carried_by(self.quoted_carry(spot, rate)))

    @property
    def buckets(self) -> NDArray[np.bool_]:
        """Which of its volatility's values are quoted. With no values, it is one bucket of no shape."""
        volatility = self.volatility
        if isinstance(volatility, Heston | Formula) or getattr(volatility, "is_number", False):
            return np.array(True)
        return np.isfinite(volatility.values)

    def _own_carry(self, rate: Rate) -> Curve:
        earned, paid = self.quanto.rate if self.quanto else rate, self.dividend_yield
        return (earned if isinstance(earned, Curve) else _ZERO).less(paid if isinstance(paid, Curve) else _ZERO)
