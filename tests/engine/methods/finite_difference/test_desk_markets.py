"""Dividends, quanto, surfaces and double barriers."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import basketry
from benchmarks.coverage import finite_difference as study
from tests.support.bars import assert_holds
from tests.support.closed_forms import black, black_scholes
from tests.support.grids import barrier, heston, on_grids
from tests.support.requests import market, option, request


def paying(assets, *dividends, model="spot", **more):
    """Each dividend is a time, an amount and perhaps a fraction; the first asset pays them."""
    listed = [dict(zip(("time", "amount", "fraction"), each, strict=False)) for each in dividends]
    first, *others = assets["assets"]
    return {**assets, "assets": [{**first, "dividends": listed, **more}, *others], "dividend_model": model}


def mean_at(time, value, low=1e-9, points=()):
    """The discounted mean of `value` of the spot of `market(1)`, above `low`."""
    mean, deviation = math.log(100) + 0.03 * time, 0.2 * math.sqrt(time)
    limits = max(math.log(low), mean - 9 * deviation), mean + 9 * deviation
    integral = quad(lambda x: value(math.exp(x)) * norm.pdf(x, mean, deviation), *limits, points=np.log(points))
    return math.exp(-0.05 * time) * integral[0]


@pytest.mark.parametrize("number", range(12))
def test_random_dividends_match_quadrature_or_quantlib(number):
    body = study.dividends(np.random.default_rng([3, number]))
    assert_holds(on_grids(body["market"], body["contract"], body["tolerance"]), *study.STUDY.reference(body))


def test_a_dividend_can_wipe_the_spot_out():
    def put(spot):
        return black_scholes(max(spot - 95, 1e-12), 10.0, maturity=0.5, right="put")

    result = on_grids(paying(market(1), (0.5, 95.0)), option("put", 10.0), 1e-4)
    assert_holds(result, mean_at(0.5, put, points=[95.0, 105.0]), 1e-7)


def test_an_american_call_is_exercised_just_before_a_dividend_at_maturity():
    assets = paying(market(1), (1.0, 5.0))
    assert_holds(on_grids(assets, option(exercise="american"), 1e-4), black_scholes())
    assert_holds(on_grids(assets, option(), 1e-4), black_scholes(strike=105.0))


@pytest.mark.parametrize("kind", ["down_out", "down_in"])
def test_a_dividend_can_take_the_spot_through_a_barrier(kind):
    def knocked_out(spot):
        body = request(market(1, spot=spot - 6), option(maturity=0.5, barrier=barrier("down_out", 90.0)))
        survives = -math.expm1(-2 * math.log(100 / 90) * math.log(spot / 90) / 0.02)  # the Brownian bridge
        return survives * study.exact_price(body)

    out = mean_at(0.5, knocked_out, 96.0, [110.0])
    plain = mean_at(0.5, lambda spot: black_scholes(spot - 6, maturity=0.5), points=[100.0])
    result = on_grids(paying(market(1), (0.5, 6.0)), option(barrier=barrier(kind, 90.0)), 1e-4)
    assert_holds(result, out if kind == "down_out" else plain - out, 1e-7)


def test_a_script_sees_the_spot_after_the_fall():
    source = "Theta 0.5; first = A1; Theta 0.5; V = max(A1 - first, 0);"
    result = on_grids(paying(market(1), (0.5, 4.0), (0.75, 0.0, 0.03)), {"type": "script", "source": source}, 2e-3)
    assert_holds(result, (100 - 4 * math.exp(-0.025)) * black_scholes(0.97, 1.0, maturity=0.5))


def test_dividends_where_the_assets_move_as_one():
    alone, call = paying(market(1), (0.3, 2.0), (0.8, 3.0, 0.01)), option(exercise="american")
    twins = {**alone, "assets": [{**alone["assets"][0], "name": name} for name in "AB"], "correlation": 1.0}
    assert_holds(on_grids(twins, call, 3e-3), on_grids(alone, call, 1e-5).price, 1e-5)
    assets = paying(market(2, spot=[105.0, 100.0], correlation=0.999), (0.3, 0.0, 0.05))
    assert_holds(on_grids(assets, option(strike=0.0, weights=[1, -1])), black(99.75, 100.0, 0.08 * 0.001))


def test_dividends_fall_on_their_own_axis():
    assets = paying(market(2, correlation=0.4), (0.3, 0.0, 0.05), (0.6, 3.0), model="escrowed")
    risky = 95 - 3 * math.exp(-0.03)
    result = on_grids(assets, {"type": "formula", "payoff": "max(A1 - A2, 0)", "maturity": 1.0}, 2e-3)
    assert_holds(result, black(risky, 100.0, 0.08 * 0.6))  # Margrabe


@pytest.mark.parametrize("volatility", [0.2, {"type": "local", "formula": "0.2 + 0 * S"}, heston(volatility=1e-5)])
def test_a_quanto_drifts_with_the_volatility_of_the_moment(volatility):
    assets = market(1, volatility=volatility)
    assets["assets"][0]["quanto"] = {"rate": 0.02, "fx_volatility": 0.15, "fx_correlation": -0.6}
    assert_holds(on_grids(assets, option()), black_scholes(dividend_yield=0.03 - 0.09 * 0.2), 2e-5)


@pytest.mark.parametrize("kind", ["double_out", "double_in"])
@pytest.mark.parametrize("volatility", [0.2, heston(volatility=1e-6)])
def test_double_barriers(kind, volatility):
    contract = option(barrier={"kind": kind, "asset": "A1", "level": [85.0, 130.0]})
    truth = study.exact_price(request(market(1), contract))
    assert_holds(on_grids(market(1, volatility=volatility), contract), truth, 1e-5)


SMILE = {
    "type": "implied",
    "times": [0.25, 1.0, 2.0],
    "strikes": [80, 90, 100, 110, 125],
    "values": [[0.3, 0.25, 0.21, 0.19, 0.19], [0.27, 0.24, 0.215, 0.2, 0.19], [0.26, 0.24, 0.22, 0.21, 0.2]],
}


@pytest.mark.parametrize("dividends", [(), ((0.6, 3.0),)])
def test_a_quoted_option_has_its_black_scholes_price_and_greeks(dividends):
    def quoted(spot=100.0, volatility=0.24):
        forward = spot * math.exp(0.05) - sum(amount * math.exp(0.05 * (1 - time)) for time, amount in dividends)
        return black(forward, 90.0, volatility**2, math.exp(-0.05), "put")

    assets, greeks = paying(market(1, volatility=SMILE), *dividends), ["delta", "vega_buckets"]
    result, vega = on_grids(assets, option("put", 90.0), 1e-3, greeks), (quoted(volatility=0.2401) - quoted()) / 1e-4
    assert_holds(result, quoted(), 1e-4 * vega)
    assert result.greeks["delta"]["A1"] == pytest.approx((quoted(100.01) - quoted(99.99)) / 0.02, abs=1e-3)
    buckets = np.zeros((3, 5))
    buckets[1, 1] = vega
    assert np.array(result.greeks["vega_buckets"]["A1"]) == pytest.approx(buckets, abs=0.02 * vega)


def test_auto_sends_the_greeks_of_an_american_on_cash_dividends_here():
    where = paying(market(1), (0.3, 2.0), (0.8, 2.0))
    result = basketry.price(request(where, option("put", exercise="american"), greeks=["delta"]))
    assert result.method["name"] == "finite_difference"
