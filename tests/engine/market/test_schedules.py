import datetime

import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from basketry import Refusal, Request
from basketry.problem import resolve
from tests.support.requests import market, option, request

TODAY = "2026-12-24"
CALENDARS = {"XNYS": ql.UnitedStates(ql.UnitedStates.NYSE), "TARGET": ql.TARGET(), "weekends": ql.WeekendsOnly()}
ROLLS = {"following": ql.Following, "modified_following": ql.ModifiedFollowing, "preceding": ql.Preceding}


def problem_of(contract, **more):
    return resolve(Request.model_validate(request(market(1, date=TODAY, **more), contract)))


def dates_of(schedule, **terms):
    return problem_of({"type": "autocallable", "observations": schedule, **terms}).schedule


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.dates(datetime.date(2027, 1, 1), datetime.date(2070, 1, 1)),
    st.sampled_from([1, 3, 6]),
    st.sampled_from(sorted(CALENDARS)),
    st.sampled_from(sorted(ROLLS)),
)
def test_schedules_and_payments_are_quantlibs(start, months, calendar, roll):
    first, peer = ql.Date.from_date(start), CALENDARS[calendar]
    expected = [peer.adjust(first + ql.Period(months * count, ql.Months), ROLLS[roll]) for count in range(1, 7)]
    end = (first + ql.Period(6 * months, ql.Months)).ISO()
    schedule = {"start": start.isoformat(), "end": end, "every": f"{months}M", "calendar": calendar, "roll": roll}
    found = dates_of(schedule, payment_lag=3)
    assert [each.date for each in found] == [each.to_date() for each in expected]
    assert [each.payment_date for each in found] == [peer.advance(each, 3, ql.Days).to_date() for each in expected]


def test_a_daily_schedule_needs_every_calendar_open_and_skips_added_holidays():
    days = {"start": "2027-03-24", "end": "2027-04-01", "every": "1D", "holidays": ["2027-03-31"]}
    found = dates_of(days | {"calendar": ["XNYS", "TARGET"]})
    assert [each.date.isoformat() for each in found] == ["2027-03-25", "2027-03-30", "2027-04-01"]


@pytest.mark.parametrize(("tenor", "days"), [("10d", 10), ("2W", 14), ("2M", 62), ("1Y", 365)])
def test_a_tenor_counts_on_the_calendar(tenor, days):
    assert problem_of(option(maturity=tenor)).maturity == pytest.approx(days / 365)


def test_an_unknown_calendar_is_refused_with_the_nearest():
    with pytest.raises(Refusal, match="XNYS") as refused:
        dates_of({"start": TODAY, "end": "1Y", "every": "3M", "calendar": "XNYX"})
    assert refused.value.location[-1] == "calendar"


def test_an_overlong_schedule_is_refused():
    with pytest.raises(Refusal, match="12,000"):
        dates_of({"start": TODAY, "end": "60Y", "every": "1D"})
