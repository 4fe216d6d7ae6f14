"""What every kind of term sheet needs while it is resolved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from basketry.market.day_count import SAME_TIME, DayCounter, Instant, Time
from basketry.market.fixings import FixingReader
from basketry.market.schedules import instants
from basketry.models.correlation import position_of
from basketry.models.model import Model
from basketry.numerics.arrays import Array
from basketry.products import Product
from basketry.products.builder import DatedAction, TimelineBuilder
from basketry.products.script import Script
from basketry.schema.refusal import Location, Refusal
from basketry.schema.result import Observation, TradeState
from basketry.schema.schedule import Schedule
from basketry.schema.validation import require_count


class ResolvedTrade(NamedTuple):
    """A product, and what its result says of the term sheet."""

    product: Product
    state: TradeState | None = None
    schedule: tuple[Observation, ...] | None = None


@dataclass(frozen=True)
class TermReader:
    model: Model
    day_counter: DayCounter

    @cached_property
    def fixings(self) -> FixingReader:
        closes = [asset.fixings for asset in self.model.assets]
        return FixingReader(self.model.names, closes, self.day_counter, self.model.spots.tolist())

    def times(self, times: Sequence[Time] | Schedule, location: Location, last: Instant, what: str) -> list[Instant]:
        """Rising, and none after `last`, which is called `what`."""
        found = instants(times, self.day_counter, location)
        for index, instant in enumerate(found):
            if instant.years > last.years + SAME_TIME:
                message = f"{instant.date or 'This time'} is after {what}. Remove it, or move {what} later."
                raise Refusal((*location, "end" if isinstance(times, Schedule) else index), message)
        snapped = (last if abs(each.years - last.years) <= SAME_TIME and not each.date else each for each in found)
        return sorted(snapped, key=lambda instant: instant.years)

    def by_asset(self, given: Sequence[float] | Mapping[str, float], location: Location, cure: str) -> Array:
        names = self.model.names
        if not isinstance(given, Mapping):
            require_count(given, len(names), "asset", location)
            return np.array(given)
        for name in given:
            position_of(name, names, (*location, name))
        for name in names:
            if name not in given:
                raise Refusal(location, f"'{location[-1]}' leaves out '{name}'. Name every asset{cure}.")
        return np.array([given[name] for name in names])

    def builder(self, steps: Sequence[DatedAction], spread: float = 0.0, **state: float) -> TimelineBuilder:
        return TimelineBuilder(self.model, self.day_counter, self.fixings, steps, dict(state), spread)

    def worthless(self, notional: float) -> Script:
        return Script(self.builder([]).settlement().unbound, notional=notional)

    def next_of(self, times: Sequence[Instant]) -> Observation | None:
        coming = (instant for instant in times if not self.day_counter.is_past(instant))
        return next((Observation(time=instant.years, date=instant.date) for instant in coming), None)
