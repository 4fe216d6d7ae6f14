"""A product that is a timeline of events. It has the traits of a claim, so that a method may ask either."""

from dataclasses import dataclass
from functools import cached_property

from basketry.scripting import Choice, Timeline


@dataclass(frozen=True, eq=False)
class Script:
    timeline: Timeline

    barrier = None
    american = exercisable_today = is_convex = is_nonnegative = has_ridge = False

    @property
    def maturity(self) -> float:
        return self.timeline.maturity

    @property
    def event_times(self) -> tuple[float, ...]:
        return self.timeline.times[1:]

    @cached_property
    def assets(self) -> tuple[int, ...]:
        return self.timeline.assets

    @cached_property
    def has_decisions(self) -> bool:
        return any(event.choice is not Choice.NONE for event in self.timeline.events[1:])

    @cached_property
    def is_discontinuous(self) -> bool:
        return any(switch.is_step for event in self.timeline.events for switch in event.switches)

    def aged(self, years: float) -> "Script":
        return Script(self.timeline.aged(years))
