import datetime
import math

import pytest
from scipy.stats import norm

from basketry import Refusal, price
from basketry.portfolio import price_portfolio
from benchmarks.coverage.notes import STUDY
from benchmarks.coverage.study import trial
from tests.support.bars import assert_holds
from tests.support.requests import market, request

OBSERVATIONS = ["2026-09-15", "2026-12-15", "2027-03-15", "2027-06-15"]
NOTE = {
    "type": "autocallable",
    "initial": {"A1": 100.0},
    "observations": OBSERVATIONS,
    "payment_lag": 2,
    "autocall": 1.0,
    "coupon": 0.02,
    "coupon_barrier": 0.8,
    "memory": True,
    "knock_in": {"level": 0.6},
}


def market_on(date, spot):
    """The first observation missed its coupon, and the spot has stayed where it is since."""
    fixings = {day: 70.0 if day == OBSERVATIONS[0] else spot for day in OBSERVATIONS if day < date}
    today = market(1, spot, 0.02, rate=0.0, date=date)
    today["assets"][0]["fixings"] = fixings
    return today


def days_from(date, days):
    return (datetime.date.fromisoformat(date) + datetime.timedelta(days)).isoformat()


@pytest.mark.parametrize("number", [0, 1, 2, 4, 6, 9, 11, 13])
def test_random_notes_hold_against_their_term_sheets(number):
    outcome = trial(STUDY, STUDY.request(number))
    assert outcome.converged
    assert outcome.furthest[0] <= 1, outcome


@pytest.mark.parametrize(
    ("observation", "spot", "whole", "paid"),
    [
        pytest.param(1, 90.0, 108.0, 4.0, id="a coupon, and the one remembered"),
        pytest.param(1, 110.0, 104.0, 104.0, id="an autocall"),
        pytest.param(1, 70.0, 100.0, 0.0, id="a missed coupon"),
        pytest.param(3, 50.0, 50.0, 50.0, id="a loss at maturity"),
    ],
)
def test_around_an_event_the_value_moves_by_the_cash_paid_and_no_more(observation, spot, whole, paid):
    dates = [days_from(OBSERVATIONS[observation], days) for days in range(-1, 4)]
    for date, truth in zip(dates, [whole] * 4 + [whole - paid], strict=True):
        assert_holds(price(request(market_on(date, spot), NOTE, tolerance=0.02)), truth, 1e-6)


def test_the_result_says_what_the_fixings_decided():
    result = price(request(market_on("2027-01-15", 75.0), NOTE))
    state = result.state
    assert (state.status, state.knocked_in, state.coupons_owed) == ("alive", False, 4.0)
    assert state.next_observation.date.isoformat() == "2027-03-15"
    assert [each.performance for each in result.schedule] == [0.7, 0.75, None, None]


def test_initial_levels_that_are_fixed_today_stay_put_in_greeks():
    body = request(market(1, date="2026-06-15"), NOTE, greeks=["delta"])
    named, struck = price(body), price(body | {"contract": NOTE | {"initial": "2026-06-15"}})
    assert (struck.state.initial, struck.greeks) == ({"A1": 100.0}, named.greeks)


def test_every_missing_fixing_is_listed_at_once():
    with pytest.raises(Refusal, match=r"A1.*2026-09-15.*2026-12-15"):
        price(request(market(1, date="2027-01-15"), NOTE))


@pytest.mark.parametrize("issuer", [{}, {"issuer_call": [1.0]}], ids=["fused", "stepwise"])
def test_the_statistics_are_the_lognormal_chances(issuer):
    # With no coupon and a positive rate, an issuer never gains by calling.
    note = {"type": "autocallable", "observations": [1.0, 2.0], "autocall": [1.05, None], **issuer}
    statistics = price(request(market(1, volatility=0.3), note, tolerance=0.2)).statistics
    called = norm.cdf((0.05 - 0.045 - math.log(1.05)) / 0.3)
    assert statistics.call_probability == pytest.approx([called, 0.0], abs=statistics.error + 1 / 4096)
    assert statistics.expected_life == pytest.approx(2 - called, abs=statistics.error + 1 / 4096)
    assert statistics.loss_probability == 0


def test_a_later_date_takes_the_held_spots_as_the_fixings_between():
    trades, later = [{"id": "note", "contract": NOTE}], {"name": "spring", "date": "2027-01-15"}
    book = price_portfolio({"market": market_on("2026-11-02", 90.0), "trades": trades, "scenarios": [later]})
    assert book.scenarios[0].totals.value == pytest.approx(104.0, abs=0.02)


def test_a_fixing_in_pence_brings_a_warning():
    today = market_on("2026-10-01", 90.0)
    assert price(request(today, NOTE)).warnings == []
    fixings = today["assets"][0]["fixings"]
    fixings["2026-09-15"] *= 100
    (warning,) = price(request(today, NOTE)).warnings
    assert "2026-09-15" in warning
