"""Turns dates into year fractions."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from basketry.numerics.arrays import Array
from basketry.schema.market import DayCount
from basketry.schema.refusal import Location, Refusal


@dataclass(frozen=True)
class DayCounter:
    today: datetime.date | None
    day_count: DayCount

    def years(self, time: float | datetime.date) -> float:
        if not isinstance(time, datetime.date):
            return time
        if self.today is None:
            message = f"The date {time} needs today's date. Add market.date, or give the time in years."
            raise Refusal(("market", "date"), message, "missing")
        if self.day_count == "30E/360":
            months = 12 * (time.year - self.today.year) + time.month - self.today.month
            return (30 * months + min(time.day, 30) - min(self.today.day, 30)) / 360
        return (time - self.today).days / (360 if self.day_count == "ACT/360" else 365)

    def pillars(self, times: Sequence[float | datetime.date], location: Location) -> Array:
        years = np.array([self.years(time) for time in times])
        if years[0] < 0:
            raise Refusal((*location, 0), "This pillar is in the past. Remove it and its value.")
        require_rising(years, location)
        return years


def require_rising(values: Array, location: Location) -> None:
    if (stalls := np.flatnonzero(np.diff(values) <= 0)).size:
        message = "This entry is not above the one before it. Send them in rising order, each once."
        raise Refusal((*location, int(stalls[0]) + 1), message)
