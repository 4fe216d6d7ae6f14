"""Sums of fixings, and cash dividends under the spot model."""

import math

import pytest

from basketry import Refusal, price
from tests.support.bars import assert_holds
from tests.support.closed_forms import black_scholes
from tests.support.desk_markets import CASH, FRACTIONS, QUANTO, RATE_CURVE, desk_market
from tests.support.greeks import EVERY_GREEK, own_greeks_matching_bumps
from tests.support.requests import market, option, request
from tests.support.sobol_paths import sobol_price

MONTHLY = {"end": 1.0, "count": 12}


def priced(model, contract, tolerance=1e-3):
    return price(request(model, contract, "principal_axes", tolerance=tolerance))


def script(source):
    return {"type": "script", "source": source}


def test_lords_thirty_year_asian():
    terms = option(strike=237.9638, maturity=30, average={"end": 30, "count": 30})
    assert_holds(priced(market(1, volatility=0.25), terms, 1e-2), 19.1249, 3e-4)


def test_a_daily_average_needs_few_axes():
    result = price(request(market(1, rate=0.03, dividend_yield=0.01), option(average={"end": 1, "count": 252})))
    assert result.method["name"] == "principal_axes" and result.method["grids"] < 40
    assert_holds(
        result,
        *sobol_price(request(market(1, rate=0.03, dividend_yield=0.01), option(average={"end": 1, "count": 252}))),
    )


@pytest.mark.parametrize("model", ["escrowed", "spot"])
@pytest.mark.parametrize("terms", [option(), option("put", 92, average=MONTHLY, payment=1.2)])
def test_a_desks_basket_matches_simulation(model, terms):
    where = desk_market({"dividends": CASH}, {"dividends": FRACTIONS, "quanto": QUANTO}, model=model, rate=RATE_CURVE)
    assert_holds(priced(where, terms), *sobol_price(request(where, terms), 2**17))


def test_haug_haug_and_lewis_cash_dividend():
    where = desk_market(
        {"volatility": 0.3, "dividend_yield": 0, "dividends": [{"time": 0.5, "amount": 7}]}, model="spot", rate=0.06
    )
    assert_holds(priced(where, option(), 1e-5), 11.106242463, 1e-7)


def test_a_dividend_that_may_exceed_the_spot_is_declined():
    with pytest.raises(Refusal, match="exceed the spot"):
        priced(desk_market({"dividends": [{"time": 0.5, "amount": 70}]}, model="spot"), option("put"))


def test_a_script_gets_a_forward_start_spread_with_sure_cash_beside_it():
    result = priced(market(1), script("Theta 0.25; k = A1; V = V + 2; Theta 1; V = 3 * max(A1 - k, 0) + 1;"), 1e-6)
    assert_holds(result, 3 * black_scholes() + 2 * math.exp(-0.0125) + math.exp(-0.0625))


@pytest.mark.parametrize(
    "payoff", ["max(k * A1 - 1e4, 0)", "max(A1 - k, 0) + max(k - 90, 0)", "max(A1, k)", "min(A1 - k, 0)"]
)
def test_other_timelines_are_declined(payoff):
    with pytest.raises(Refusal, match="one option on a sum"):
        priced(market(1), script(f"Theta 0.5; k = A1; Theta 0.5; V = {payoff};"))


@pytest.mark.parametrize(
    ("dividends", "model", "replayed"),
    [
        (FRACTIONS, "spot", set()),
        (CASH, "spot", set()),
        (CASH, "escrowed", {"rho", "rho_buckets", "dividend", "vega", "vega_buckets"}),
    ],
)
@pytest.mark.parametrize("terms", [option(), option(average=MONTHLY, payment=1.3)])
def test_own_greeks_match_bumps(dividends, model, replayed, terms):
    where = desk_market({"dividends": dividends}, {"quanto": QUANTO}, model=model, rate=RATE_CURVE)
    assert (
        own_greeks_matching_bumps(request(where, terms, "principal_axes", tolerance=1e-3), 2e-3)
        == {*EVERY_GREEK} - replayed
    )
