"""A list of times, written out or by a rule."""

from typing import Annotated, Literal

from pydantic import Field

from basketry.schema.fields import MAX_SCHEDULE, Date, Name, Strict, Tenor, Time, form, forms

Calendars = Annotated[
    Annotated[Name, form("one")] | Annotated[list[Name], Field(min_length=1, max_length=20), form("several")],
    forms(lambda value: "several" if isinstance(value, list) else "one", "a calendar's name, or a list of them"),
]


class Schedule(Strict):
    """The times after `start`, up to `end`. Give `count` or `every`."""

    start: Time = 0.0
    end: Time
    count: Annotated[int, Field(strict=True, ge=1, le=MAX_SCHEDULE)] | None = None
    """Equally spaced."""
    every: Tenor | None = None
    """Counted from `start`, and then `end` itself. In days, such as "1D", it counts business days."""
    calendar: Calendars = "weekends"
    """An exchange's ISO code such as XNYS, TARGET or weekends; or a list, all of which must be open."""
    holidays: list[Date] = Field(default=[], max_length=MAX_SCHEDULE)
    """Further closed days."""
    roll: Literal["following", "modified_following", "preceding", "none"] = "following"


TimeList = Annotated[list[Time], Field(min_length=1, max_length=MAX_SCHEDULE), form("times")]
Rule = Annotated[Schedule, form("schedule")]


def times_form(value: object) -> str | None:
    return "schedule" if isinstance(value, dict | Schedule) else None if isinstance(value, str) else "times"


Dates = Annotated[TimeList | Rule, forms(times_form, "a list of times, or a schedule")]
