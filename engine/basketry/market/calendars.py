"""Business days, with exchanges' holidays from the `holidays` package."""

import datetime
import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from basketry.schema.refusal import Location, Refusal

WEEKENDS = "weekends"
_DAY = datetime.timedelta(days=1)
_LONGEST_CLOSURE = 370


@cache
def _codes() -> dict[str, str]:
    """From each name in capitals to the package's code."""
    from holidays.registry import FINANCIAL  # slow to import, and seldom needed

    return {code.upper(): code for _, *codes in FINANCIAL.values() for code in codes} | {"TARGET": "XECB"}


@lru_cache(maxsize=2048)
def _closed_days(code: str, year: int) -> frozenset[datetime.date] | None:
    """None for a year of which the package knows nothing."""
    import holidays

    known: Any = holidays.financial_holidays(code, years=year)
    if not known.start_year <= year <= known.end_year:
        return None
    first = datetime.date(year, 1, 1)
    days = (first + offset * _DAY for offset in range(366))
    return frozenset(day for day in days if day.year == year and (day in known or day.weekday() in known.weekend))


@dataclass(frozen=True)
class BusinessCalendar:
    codes: tuple[str, ...] = (WEEKENDS,)
    holidays: frozenset[datetime.date] = frozenset()
    location: Location = ("contract",)

    @classmethod
    def named(
        cls, names: str | Sequence[str], holidays: Sequence[datetime.date], location: Location
    ) -> "BusinessCalendar":
        codes = []
        for name in [names] if isinstance(names, str) else names:
            code = WEEKENDS if name.lower() == WEEKENDS else _codes().get(name.upper())
            if code is None:
                nearest = difflib.get_close_matches(name.upper(), [*_codes(), WEEKENDS.upper()], n=4, cutoff=0.0)
                message = f"Unknown calendar '{name}'. The nearest are {', '.join(nearest)}. Or list its `holidays`."
                raise Refusal(location, message)
            codes.append(code)
        return cls(tuple(codes), frozenset(holidays), location)

    def is_open(self, date: datetime.date) -> bool:
        for code in self.codes:
            closed = None if code == WEEKENDS else _closed_days(code, date.year)
            if code != WEEKENDS and closed is None:
                message = f"The holidays of {code} are not known for {date.year}. Use weekends, and list `holidays`."
                raise Refusal(self.location, message)
            if date.weekday() > 4 if closed is None else date in closed:
                return False
        return date not in self.holidays

    def rolled(self, date: datetime.date, convention: str) -> datetime.date:
        if convention == "none" or self.is_open(date):
            return date
        moved = self._next_open(date, -_DAY if convention == "preceding" else _DAY)
        leaves_month = convention == "modified_following" and moved.month != date.month
        return self._next_open(date, -_DAY) if leaves_month else moved

    def after(self, date: datetime.date, business_days: int) -> datetime.date:
        for _ in range(business_days):
            date = self._next_open(date, _DAY)
        return date

    def _next_open(self, date: datetime.date, step: datetime.timedelta) -> datetime.date:
        for _ in range(_LONGEST_CLOSURE):
            if self.is_open(date := date + step):
                return date
        raise Refusal(self.location, f"The calendar is closed for over a year around {date}. List fewer holidays.")
