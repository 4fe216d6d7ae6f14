"""Reads past closes for a contract, and gathers those that are missing."""

import datetime
from collections.abc import Mapping, Sequence

from basketry.market.day_count import DayCounter, Instant
from basketry.schema.refusal import Refusal

_MOST_LISTED = 200


class FixingReader:
    def __init__(
        self,
        names: Sequence[str],
        fixings: Sequence[Mapping[datetime.date, float]],
        day_counter: DayCounter,
        spots: Sequence[float],
    ) -> None:
        """Where a scenario has moved the date on, `spots` are the closes of the days in between."""
        self._names, self._fixings, self._day_counter, self._spots = names, fixings, day_counter, spots
        self.missing: dict[tuple[int, datetime.date], None] = {}

    def today(self, asset: int) -> float | None:
        today = self._day_counter.moved_to or self._day_counter.today
        return self._fixings[asset].get(today) if today else None

    def past(self, asset: int, instant: Instant) -> float:
        """A missing one is noted, and stood in for by the spot until `require_complete`."""
        day_counter = self._day_counter
        is_skipped = day_counter.elapsed > 0 and instant.years + day_counter.elapsed >= 0
        if is_skipped and day_counter.today is None:
            return self._spots[asset]
        date = day_counter.date_of(instant, "A time in the past reads a fixing, and so")
        if date not in self._fixings[asset] and not is_skipped:
            self.missing[asset, date] = None
        return self._fixings[asset].get(date, self._spots[asset])

    def dates(self, assets: Sequence[int]) -> list[datetime.date]:
        """The past dates on which any of them has a fixing."""
        today = self._day_counter.moved_to or self._day_counter.today
        return sorted({date for asset in assets for date in self._fixings[asset] if today and date < today})

    def known(self, asset: int, date: datetime.date) -> float | None:
        return self._fixings[asset].get(date)

    def require_complete(self) -> None:
        if not self.missing:
            return
        by_asset: dict[str, list[str]] = {}
        for asset, date in list(self.missing)[:_MOST_LISTED]:
            by_asset.setdefault(self._names[asset], []).append(date.isoformat())
        listing = "; ".join(f"'{name}' on {', '.join(dates)}" for name, dates in by_asset.items())
        more = f"; and {len(self.missing) - _MOST_LISTED:,} more" if len(self.missing) > _MOST_LISTED else ""
        location = ("market", "assets", next(iter(self.missing))[0], "fixings")
        raise Refusal(location, f"Fixings are missing for {listing}{more}. Add those closes.", "missing")
