import math

import numpy as np
import pytest
import QuantLib as ql

from basketry import price
from tests.support.bars import assert_holds
from tests.support.closed_forms import black, black_scholes
from tests.support.quantlib import black_scholes_process
from tests.support.requests import market, option, request

METHODS = ["auto", "monte_carlo"]


def under_way(fixings, spot=100.0):
    today = market(1, spot, date="2027-01-15")
    today["assets"][0]["fixings"] = fixings
    return today


@pytest.mark.parametrize("method", METHODS)
def test_an_average_with_one_fixing_left_is_a_vanilla(method):
    contract = option(maturity="2028-01-15", average=["2026-11-16", "2026-12-15", "2028-01-15"])
    result = price(request(under_way({"2026-11-16": 90.0, "2026-12-15": 104.0}), contract, method, tolerance=2e-3))
    assert_holds(result, black_scholes(strike=106.0) / 3)
    assert result.state.average_so_far == 97.0


@pytest.mark.parametrize("method", METHODS)
def test_a_late_payment_is_only_discounted_further(method):
    result = price(request(market(1), option(payment=1.5), method, greeks=["rho"], tolerance=2e-3))

    def value(rate):
        return black_scholes(rate=rate) * math.exp(-0.5 * rate)

    assert_holds(result, value(0.05))
    assert abs(result.greeks["rho"] - (value(0.05001) - value(0.04999)) / 2e-5) <= result.greek_errors["rho"] + 1e-6


def test_an_expired_option_awaits_its_payment():
    contract = option(maturity="2027-01-13", payment="2027-01-20")
    assert_holds(price(request(under_way({"2027-01-13": 107.0}), contract)), 7 * math.exp(-0.05 * 5 / 365))


@pytest.mark.parametrize(("kind", "truth"), [("down_in", black_scholes()), ("down_out", 0.0)])
@pytest.mark.parametrize("word", [{"hit": True}, {"times": ["2026-12-15", "2027-06-15"]}], ids=["told", "fixed"])
def test_a_barrier_that_was_hit(kind, truth, word):
    contract = option(maturity="2028-01-15", barrier={"kind": kind, "level": 80.0, "rebate": 3.0, **word})
    assert_holds(price(request(under_way({"2026-12-15": 79.0}), contract)), truth)


@pytest.mark.parametrize("method", METHODS)
def test_a_double_barrier_is_quantlibs(method):
    ql.Settings.instance().evaluationDate = today = ql.Date(15, 1, 2027)
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 100.0), ql.EuropeanExercise(today + 365)
    peer = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, 80.0, 135.0, 0.0, *terms)
    process = black_scholes_process(today, ql.Actual365Fixed(), 100.0, 0.2, 0.05, 0.0)
    peer.setPricingEngine(ql.AnalyticDoubleBarrierEngine(process))
    contract = option(barrier={"kind": "double_out", "level": [80.0, 135.0]})
    assert_holds(price(request(market(1), contract, method, tolerance=0.01)), peer.NPV(), 1e-7)


def test_a_barrier_on_a_geometric_mean_is_one_on_a_single_asset():
    barrier, variance = {"kind": "down_out", "level": 85.0}, 0.04 * 0.75
    alone = market(1, volatility=math.sqrt(variance), dividend_yield=(0.04 - variance) / 2)
    single = price(request(alone, option(barrier=barrier | {"asset": "A1"}), tolerance=1e-4))
    result = price(request(market(2), option(on="geometric", barrier=barrier), tolerance=0.03))
    assert_holds(result, single.price, single.error)


@pytest.mark.parametrize("method", ["monte_carlo", "bsde"])
@pytest.mark.parametrize("exercise", ["european", [0.1]])
def test_simulations_take_escrowed_dividends_and_quanto(method, exercise):
    """A call is never exercised at 0.1, so long before the dividend."""
    today = market(1, dividend_model="escrowed")
    quanto, drift = {"rate": 0.07, "fx_volatility": 0.1, "fx_correlation": -0.5}, 0.07 + 0.5 * 0.1 * 0.2
    today["assets"][0] |= {"quanto": quanto, "dividends": [{"time": 0.5, "amount": 3.0, "fraction": 0.01}]}
    forward = (100 * math.exp(drift / 2) * 0.99 - 3) * math.exp(drift / 2)
    result = price(request(today, option(exercise=exercise), method, tolerance=0.03))
    assert_holds(result, black(forward, 100.0, 0.04, math.exp(-0.05)), 1e-6)


def test_paths_take_a_cash_dividend_off_the_whole_spot():
    today = market(1)
    today["assets"][0]["dividends"] = [{"time": 0.5, "amount": 8.0}]
    normals, weights = np.polynomial.hermite_e.hermegauss(40)
    spots = np.maximum(100 * np.exp(0.015 + 0.2 * math.sqrt(0.5) * normals) - 8, 1e-9)
    truth = math.exp(-0.025) * weights @ [black_scholes(spot, maturity=0.5) for spot in spots] / weights.sum()
    assert_holds(price(request(today, option(), "monte_carlo", tolerance=3e-3)), truth, 1e-8)
