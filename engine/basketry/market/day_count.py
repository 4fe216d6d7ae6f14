"""Turns dates and tenors into year fractions."""

import datetime
from calendar import monthrange
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from basketry.numerics.arrays import Array
from basketry.schema.market import DayCount
from basketry.schema.refusal import Location, Refusal

Time = float | datetime.date | str
# Times this close (about 30 ms) are one date that rounding has split.
SAME_TIME = 1e-9
_NOMINAL_YEARS = {"D": 1 / 365, "W": 7 / 365, "M": 1 / 12, "Y": 1.0}


class Instant(NamedTuple):
    years: float
    date: datetime.date | None = None


def tenor_parts(tenor: str) -> tuple[int, str]:
    return int(tenor[:-1]), tenor[-1].upper()


def advanced(date: datetime.date, count: int, unit: str) -> datetime.date:
    """A day past its month's end becomes the last day. Dates beyond the calendar stop at its ends."""
    if unit in "DW":
        day = date.toordinal() + count * (7 if unit == "W" else 1)
        return datetime.date.fromordinal(min(max(day, 1), datetime.date.max.toordinal()))
    year, month = divmod(12 * date.year + date.month - 1 + count * (12 if unit == "Y" else 1), 12)
    if year > datetime.MAXYEAR:
        return datetime.date.max
    return datetime.date(year, month + 1, min(date.day, monthrange(year, month + 1)[1]))


@dataclass(frozen=True)
class DayCounter:
    today: datetime.date | None
    day_count: DayCount
    elapsed: float = 0.0
    """Years by which a scenario has moved the date on. Years and tenors still count from `today`."""
    moved_to: datetime.date | None = None

    def require_today(self, what: str) -> datetime.date:
        if self.today is None:
            raise Refusal(("market", "date"), f"{what} needs today's date. Add market.date.", "missing")
        return self.today

    def instant(self, time: Time) -> Instant:
        if isinstance(time, str):
            count, unit = tenor_parts(time)
            time = advanced(self.today, count, unit) if self.today else count * _NOMINAL_YEARS[unit]
        if not isinstance(time, datetime.date):
            return Instant(0.0 if abs(time - self.elapsed) < SAME_TIME else time - self.elapsed)
        if self.today is None:
            message = f"The date {time} needs today's date. Add market.date, or give the time in years."
            raise Refusal(("market", "date"), message, "missing")
        if self.day_count == "30E/360":
            months = 12 * (time.year - self.today.year) + time.month - self.today.month
            days = 30 * months + min(time.day, 30) - min(self.today.day, 30)
        else:
            days = (time - self.today).days
        return Instant(days / self._days_a_year - self.elapsed, time)

    def years(self, time: Time) -> float:
        return self.instant(time).years

    def date_of(self, instant: Instant, what: str) -> datetime.date:
        """The nearest date, for a time that was given in years."""
        days = (instant.years + self.elapsed) * (365.25 if self.day_count == "30E/360" else self._days_a_year)
        return instant.date or advanced(self.require_today(what), round(days), "D")

    def is_past(self, instant: Instant) -> bool:
        """By the date where there is one, since 30E/360 gives two dates the same time."""
        today = self.moved_to or self.today
        return instant.date < today if instant.date and today else instant.years < 0

    def moved(self, time: Time) -> "DayCounter":
        instant = self.instant(time)
        return DayCounter(self.today, self.day_count, instant.years, self.today and self.date_of(instant, ""))

    def pillars(self, times: Sequence[Time], location: Location) -> Array:
        years = np.array([self.years(time) for time in times])
        if years[0] < 0:
            raise Refusal((*location, 0), "This pillar is in the past. Remove it and its value.")
        require_rising(years, location)
        return years

    @property
    def _days_a_year(self) -> int:
        return 365 if self.day_count == "ACT/365F" else 360


def require_rising(values: Array, location: Location) -> None:
    if (stalls := np.flatnonzero(np.diff(values) <= 0)).size:
        message = "This entry is not above the one before it. Send them in rising order, each once."
        raise Refusal((*location, int(stalls[0]) + 1), message)
