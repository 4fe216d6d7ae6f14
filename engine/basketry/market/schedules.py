"""From a list of times or a schedule to instants."""

import datetime
from collections.abc import Iterator, Sequence
from itertools import count, islice, takewhile

from basketry.market.calendars import BusinessCalendar
from basketry.market.day_count import SAME_TIME, DayCounter, Instant, Time, advanced, tenor_parts
from basketry.schema.fields import MAX_SCHEDULE, MAX_YEARS
from basketry.schema.refusal import Location, Refusal
from basketry.schema.schedule import Schedule


def require_within_horizon(years: float, location: Location) -> None:
    if abs(years) > MAX_YEARS:
        message = f"A time is at most {MAX_YEARS:g} years away. Give years, not days, or an ISO date."
        raise Refusal(location, message)


def calendar_of(times: Sequence[Time] | Schedule, location: Location) -> BusinessCalendar:
    if isinstance(times, Schedule):
        return BusinessCalendar.named(times.calendar, times.holidays, (*location, "calendar"))
    return BusinessCalendar()


def instants(times: Sequence[Time] | Schedule, day_counter: DayCounter, location: Location) -> list[Instant]:
    """A list keeps its order; a schedule's times rise."""
    if not isinstance(times, Schedule):
        listed = [day_counter.instant(time) for time in times]
        for index, instant in enumerate(listed):
            require_within_horizon(instant.years, (*location, index))
        return listed
    start, end = day_counter.instant(times.start), day_counter.instant(times.end)
    require_within_horizon(start.years, (*location, "start"))
    require_within_horizon(end.years, (*location, "end"))
    if end.years <= start.years:
        raise Refusal((*location, "end"), "The schedule's end is not after its start. Send a later end.")
    if (times.count is None) == (times.every is None):
        raise Refusal(location, 'Give a schedule one of `count`, such as 12, and `every`, such as "3M".')
    if times.count:
        for field in sorted(times.model_fields_set & {"calendar", "holidays", "roll"}):
            if getattr(times, field) != Schedule.model_fields[field].default:
                message = f"A schedule by `count` is equally spaced and ignores `{field}`. Use `every`, or remove this."
                raise Refusal((*location, field), message)
        years = (start.years + (end.years - start.years) * step / times.count for step in range(1, times.count))
        return [*(Instant(0.0 if abs(each) < SAME_TIME else each) for each in years), end]
    found = list(islice(_periodic(times, start, end, day_counter, location), MAX_SCHEDULE + 1))
    if not 0 < len(found) <= MAX_SCHEDULE:
        message = f"A schedule must have from 1 to {MAX_SCHEDULE:,} times. Change `every`, or the end."
        raise Refusal((*location, "every"), message)
    return list(dict.fromkeys(found))


def _periodic(
    schedule: Schedule, start: Instant, end: Instant, day_counter: DayCounter, location: Location
) -> Iterator[Instant]:
    size, unit = tenor_parts(schedule.every or "")
    if size == 0:
        raise Refusal((*location, "every"), 'Send a period above zero, such as "3M".')
    calendar = calendar_of(schedule, location)
    if day_counter.today is None and unit != "D" and calendar == BusinessCalendar(location=calendar.location):
        period = day_counter.years(schedule.every or "") + day_counter.elapsed
        inner = (Instant(start.years + step * period) for step in count(1))
        yield from takewhile(lambda instant: instant.years < end.years - SAME_TIME, inner)
        yield end
        return
    first, last = (day_counter.date_of(each, "A schedule on a calendar") for each in (start, end))
    dates: Iterator[datetime.date]
    if unit == "D":
        days = (advanced(first, step, "D") for step in range(1, (last - first).days + 1))
        dates = islice(filter(calendar.is_open, days), size - 1, None, size)
    else:
        unrolled = takewhile(last.__gt__, (advanced(first, step * size, unit) for step in count(1)))
        dates = (calendar.rolled(date, schedule.roll) for date in [*unrolled, last])
    yield from map(day_counter.instant, dates)
