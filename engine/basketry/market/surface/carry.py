"""What moves an asset's forward: its drift and its dividends."""

import math
from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from basketry.schema.refusal import Refusal

# Years. An ex-time this near an expiry is on it, however each was rounded.
_SAME_TIME = 1e-10


class Period(NamedTuple):
    """A stretch of constant drift, at whose end the spot falls to max(S `kept` - `amount`, 0)."""

    start: float
    end: float
    drift: float
    kept: float
    amount: float
    forward_before: float
    forward_after: float


@dataclass(frozen=True)
class Carry:
    """The drift r - q is `values[i]` from `starts[i]` on. Dividends fall at `times`; those up to 0 are ignored."""

    spot: float
    starts: tuple[float, ...] = (0.0,)
    values: tuple[float, ...] = (0.0,)
    times: tuple[float, ...] = ()
    amounts: tuple[float, ...] = ()
    fractions: tuple[float, ...] = ()

    def periods(self, expiries: list[float]) -> list[list[Period]]:
        """The periods that lead to each of the rising `expiries` from the one before."""
        falls = defaultdict(list)
        for time, amount, fraction in zip(self.times, self.amounts, self.fractions, strict=True):
            falls[_snapped(time, expiries)].append((amount, fraction))
        events = sorted({*falls, *expiries, *(_snapped(start, expiries) for start in self.starts)})
        groups: list[list[Period]] = [[] for _ in expiries]
        start, forward, group = 0.0, float(self.spot), 0
        for end in events:
            if not 0 < end <= expiries[-1]:
                continue
            drift = float(self.values[max(bisect_right(self.starts, (start + end) / 2) - 1, 0)])
            kept, cash = 1.0, 0.0
            for amount, fraction in falls.get(end, ()):
                kept, cash = kept * (1 - fraction), cash * (1 - fraction) + amount
            before = forward * math.exp(drift * (end - start))
            forward = before * kept - cash
            if forward <= 0:
                message = f"The dividends up to {end:.4g} years leave no forward. Lower them, or drop the later quotes."
                raise Refusal(("dividends",), message)
            groups[group].append(Period(start, end, drift, kept, cash, before, forward))
            start, group = end, group + (end == expiries[group])
        return groups


def _snapped(time: float, expiries: list[float]) -> float:
    nearest = expiries[max(bisect_right(expiries, time + _SAME_TIME) - 1, 0)]
    return nearest if abs(time - nearest) <= _SAME_TIME else float(time)
