"""A product that is a timeline of events. It has the traits of a claim, so that a method may ask either."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

from basketry.models.model import Model
from basketry.numerics.arrays import Array
from basketry.scripting import Choice, Event, Timeline

SETTLED, UNPAID = "@settled", "@unpaid"
"""Variables of an unbound program: what an event's cash is worth at the event, and past events' cash today."""


@dataclass(frozen=True, eq=False)
class Watch:
    """A level that is watched continuously, from one event to a later one."""

    on: Literal["basket", "geometric", "max", "min"]
    weights: Array
    """Of each asset's spot in the level, as in an option."""
    assets: tuple[int, ...]
    divisors: tuple[str | None, ...]
    """For each of `assets`, a state variable that divides its weight, as an initial level to come does."""
    lower: float
    upper: float
    start: float
    end: float
    flag: str | None
    """The state variable that a touch sets to 1; the value is linear in it. With none, a touch ends the contract."""
    rebate: float = 0.0
    """Paid at a touch that ends the contract."""

    def within(self, timeline: Timeline) -> "Watch | None":
        """None where the timeline has lost all need of it."""
        names = {state.name for event in timeline.events for state in event.state_out}
        is_needed = self.start < self.end <= timeline.maturity + 1e-9 and (self.flag is None or self.flag in names)
        return self if is_needed else None

    def aged(self, years: float) -> "Watch":
        return replace(self, start=self.start and self.start - years, end=self.end - years)


@dataclass(frozen=True, eq=False)
class Settlement:
    """Cash that is paid after its event, or discounted at a spread. Its worth is bound anew in each market."""

    unbound: Timeline
    spread: float
    unpaid: tuple[tuple[float, float], ...]
    """The times and amounts of what past events have fixed."""

    def discount(self, model: Model, start: float, end: float) -> float:
        return math.exp(-self.spread * end) * (
            float(model.discount(end) / model.discount(start)) if end != start else 1
        )

    def timeline(self, model: Model) -> Timeline:
        unpaid = sum(amount * self.discount(model, 0.0, time) for time, amount in self.unpaid)

        def bound(event: Event) -> Event:
            if not {SETTLED, UNPAID} & event.program.variables_in(event.program.outputs):
                return event
            numbers = {SETTLED: self.discount(model, event.time, event.time + event.lag), UNPAID: unpaid}
            return replace(event, program=event.program.bound(numbers))

        return Timeline(tuple(map(bound, self.unbound.events)))

    def aged(self, years: float) -> "Settlement":
        timeline = self.unbound.aged(years)
        # Today's event stays today, so its payment comes nearer.
        today = replace(timeline.events[0], lag=timeline.events[0].lag and timeline.events[0].lag - years)
        unpaid = tuple((time and time - years, amount) for time, amount in self.unpaid)
        return Settlement(Timeline((today, *timeline.events[1:])), self.spread, unpaid)


class Recording(NamedTuple):
    """What a note's statistics are made from."""

    script: "Script"
    """Pays nothing, and leaves each coming observation's outcome in its state."""
    past: tuple[Mapping[str, float], ...]
    observations: int


@dataclass(frozen=True, eq=False)
class Script:
    timeline: Timeline
    watch: Watch | None = None
    settlement: Settlement | None = None
    notional: float | None = None
    recording: Recording | None = None

    barrier = None
    american = exercisable_today = is_convex = is_nonnegative = has_ridge = False

    @classmethod
    def settled_by(cls, settlement: Settlement, watch: Watch | None, notional: float) -> "Script":
        """Unbound until `in_market`."""
        return cls(settlement.unbound, watch and watch.within(settlement.unbound), settlement, notional)

    @property
    def maturity(self) -> float:
        return self.timeline.maturity

    @property
    def event_times(self) -> tuple[float, ...]:
        return self.timeline.times[1:]

    @cached_property
    def assets(self) -> tuple[int, ...]:
        return tuple(sorted({*self.timeline.assets, *(self.watch.assets if self.watch else ())}))

    @property
    def last_observation(self) -> float:
        read = next((event.time for event in reversed(self.timeline.events) if event.assets), 0.0)
        return max(read, self.watch.end if self.watch else 0.0)

    @cached_property
    def has_decisions(self) -> bool:
        return any(event.choice is not Choice.NONE for event in self.timeline.events[1:])

    @cached_property
    def is_discontinuous(self) -> bool:
        return any(switch.is_step for event in self.timeline.events for switch in event.switches)

    def aged(self, years: float) -> "Script":
        watch, settlement = self.watch and self.watch.aged(years), self.settlement and self.settlement.aged(years)
        return replace(self, timeline=self.timeline.aged(years), watch=watch, settlement=settlement, recording=None)

    def in_market(self, model: Model) -> "Script":
        return replace(self, timeline=self.settlement.timeline(model)) if self.settlement else self
