"""Discrete dividends. At an ex-time the spot falls from S to max(S (1 - fraction) - amount, 0)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from basketry.market.curves import Curve
from basketry.market.day_count import SAME_TIME
from basketry.numerics.arrays import Array

JUST_BEFORE = 1e-7
"""Years (three seconds) before an ex-time, at which a method with dates lets an American holder exercise."""
# A spot that a dividend wipes out keeps this share, so that its log is finite.
LEAST_KEPT = 1e-12


class Fall(NamedTuple):
    time: float
    amount: float
    kept: float
    """1 - fraction."""


@dataclass(frozen=True)
class Dividends:
    listed: tuple[Fall, ...] = ()
    """At rising times after today."""
    escrowed: bool = False
    horizon: float = math.inf
    """The contract's last observation. Only an implied surface looks further."""

    @classmethod
    def of(cls, falls: Sequence[Fall], escrowed: bool) -> "Dividends":
        """Those at one time become one, in the order given."""
        merged: list[Fall] = []
        for time, amount, kept in sorted(falls, key=lambda fall: fall.time):
            if merged and time - merged[-1].time < SAME_TIME:
                time, earlier_amount, earlier_kept = merged.pop()
                amount, kept = earlier_amount * kept + amount, earlier_kept * kept
            if time > 0 and (amount or kept < 1):
                merged.append(Fall(time, amount, max(kept, LEAST_KEPT)))
        return cls(tuple(merged), escrowed)

    @cached_property
    def falls(self) -> tuple[Fall, ...]:
        """Those that the contract sees."""
        return tuple(fall for fall in self.listed if fall.time <= self.horizon)

    @property
    def has_cash(self) -> bool:
        return any(fall.amount for fall in self.falls)

    def log_kept(self, time: Any) -> Any:
        """Of all the fractions up to and at `time`."""
        times, _, kept = self._columns
        return np.append(0.0, np.cumsum(np.log(kept)))[np.searchsorted(times, time, side="right")]

    def cash_to_come(self, time: Any, carry: Curve) -> Any:
        """The amounts after `time`, discounted to it at the asset's drift, and grossed up for the fractions."""
        times, amounts, _ = self._columns
        today = amounts * np.exp(-carry.integral(times) - self.log_kept(times))
        remaining = np.append(np.cumsum(today[::-1])[::-1], 0.0)[np.searchsorted(times, time, side="right")]
        return remaining * np.exp(carry.integral(time) + self.log_kept(time))

    def until(self, horizon: float, observed: Array) -> "Dividends":
        """An ex-time that only rounding parts from one of the rising `observed` times moves onto it."""
        places = np.searchsorted(observed, [fall.time - SAME_TIME for fall in self.listed]).clip(0, len(observed) - 1)
        pairs = zip(self.listed, observed[places].tolist(), strict=True)
        listed = (fall._replace(time=near) if abs(near - fall.time) <= SAME_TIME else fall for fall, near in pairs)
        return Dividends(tuple(fall for fall in listed if fall.time > 0), self.escrowed, horizon)

    def scaled(self, factor: float) -> "Dividends":
        falls = [Fall(time, factor * amount, 1 - factor * (1 - kept)) for time, amount, kept in self.listed]
        return replace(Dividends.of(falls, self.escrowed), horizon=self.horizon)

    def aged(self, years: float) -> "Dividends":
        listed = tuple(fall._replace(time=fall.time - years) for fall in self.listed if fall.time > years + SAME_TIME)
        return Dividends(listed, self.escrowed, self.horizon - years)

    @cached_property
    def _columns(self) -> Array:
        return np.array(self.falls).reshape(-1, 3).T


NO_DIVIDENDS = Dividends()
