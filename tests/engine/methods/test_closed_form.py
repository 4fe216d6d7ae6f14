"""The formulas that `auto` takes, against QuantLib, other methods and their own differences."""

import numpy as np
import pytest
import QuantLib as ql

from basketry import price
from basketry.portfolio import price_portfolio
from benchmarks.coverage import closed_form
from benchmarks.coverage.draws import correlation_matrix
from benchmarks.coverage.study import trial
from tests.support.bars import assert_holds
from tests.support.closed_forms import black_scholes
from tests.support.quantlib import black_scholes_process
from tests.support.rainbows import rainbow_price
from tests.support.requests import market, option, request

ALL_GREEKS = ["delta", "gamma", "vega", "rho", "theta", "dividend"]


@pytest.mark.parametrize("number", range(40))
def test_random_prices_and_greeks_lie_within_their_bars(number):
    body = closed_form.STUDY.request(number)
    assert price(body).method == {"name": "closed_form"}
    assert trial(closed_form.STUDY, body).furthest[0] <= 1


def test_a_vanilla_has_quantlibs_greeks():
    today = ql.Date(5, 1, 2026)
    theirs = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 95), ql.EuropeanExercise(today + 730))
    theirs.setPricingEngine(
        ql.AnalyticEuropeanEngine(black_scholes_process(today, ql.Actual365Fixed(), 100, 0.2, 0.05, 0.02))
    )
    ours = price(request(market(1, dividend_yield=0.02), option("put", 95, 2), greeks=ALL_GREEKS)).greeks
    found = [ours["delta"]["A1"], ours["gamma"]["A1"]["A1"], ours["vega"]["A1"], ours["rho"], ours["theta"]]
    assert found == pytest.approx([theirs.delta(), theirs.gamma(), theirs.vega(), theirs.rho(), theirs.theta()])
    assert ours["dividend"]["A1"] == pytest.approx(theirs.dividendRho())


def test_gamma_holds_beside_a_barrier_under_strong_drift():
    terms = option(strike=45, barrier={"kind": "down_out", "level": 34.8})
    result = price(request(market(1, 35, 0.06, 0.4, 0.05), terms, greeks=["gamma"]))
    assert_holds(result, 2.240723246, 1e-8)
    assert result.greeks["gamma"]["A1"]["A1"] == pytest.approx(-31.669, abs=2e-3)


@pytest.mark.parametrize(("rate", "dividend_yield"), [(0.04, 0.01), (0.02, 0.0), (0.0, -0.02), (-0.03, -0.05)])
def test_a_double_barriers_rebate_is_paid_at_the_hit(rate, dividend_yield):
    """Against the sine series of the time of exit. The last two markets have a root that is zero, and imaginary."""
    terms = option(strike=200, barrier={"kind": "double_out", "level": [80, 125], "rebate": 3})
    width, place, tilt = np.log(125 / 80), np.log(100 / 80), (rate - dividend_yield) / 0.04 - 0.5
    waves = np.arange(1, 200_001) * np.pi / width
    decays = 0.02 * (waves**2 + tilt**2) + rate
    alive = (1 - np.exp(tilt * width) * np.cos(waves * width)) * waves / (waves**2 + tilt**2) * np.sin(waves * place)
    alive *= 2 / width * np.exp(-tilt * place)
    truth = 3 * (1 - alive @ (np.exp(-decays) - rate * np.expm1(-decays) / decays))
    assert_holds(price(request(market(1, rate=rate, dividend_yield=dividend_yield), terms)), truth, 1e-9)


def test_an_american_digital_is_a_one_touch():
    result = price(
        request(market(1, rate=0.04, dividend_yield=0.01), option(strike=100.05, exercise="american", digital=1))
    )
    assert result.method == {"name": "closed_form"}
    assert_holds(result, 0.998049063, 1e-8)


def test_a_scenario_may_leave_the_formulas_reach():
    book = {"market": market(1), "trades": [{"id": "call", "contract": option()}]}
    result = price_portfolio({**book, "scenarios": [{"name": "still", "volatility_shift": -0.2}]})
    change = 100 - 100 * np.exp(-0.05) - black_scholes()
    assert result.scenarios[0].totals.change == pytest.approx(change, abs=1e-3)


@pytest.mark.parametrize(("right", "on"), [("put", "min"), ("call", "max"), ("call", "min"), ("put", "max")])
def test_a_rainbow_on_any_correlation_agrees_with_simulation(right, on):
    correlation = correlation_matrix(np.random.default_rng(5), 5)
    body = request(market(5, volatility=[0.15, 0.2, 0.3, 0.35, 0.5], correlation=correlation), option(right, on=on))
    ours, simulated = price({**body, "tolerance": 1e-2}), price({**body, "method": {"name": "monte_carlo"}})
    assert (ours.method["name"], ours.converged) == ("closed_form", True)
    assert abs(ours.price - simulated.price) <= ours.error + simulated.error


def test_a_rainbows_theta_and_correlation_are_its_slopes():
    def priced(maturity=1.0, correlation=0.5, **more):
        where = market(2, volatility=[0.2, 0.3], dividend_yield=0.02, correlation=correlation)
        return price(request(where, option("put", 105, maturity, on="min"), tolerance=1e-9, **more))

    greeks, step = priced(greeks=["theta", "correlation"]).greeks, 1e-4
    assert greeks["theta"] == pytest.approx((priced(1 - step).price - priced(1 + step).price) / (2 * step))
    slope = (priced(1.0, 0.5 + step).price - priced(1.0, 0.5 - step).price) / (2 * step)
    assert greeks["correlation"]["A1"]["A2"] == pytest.approx(slope)


def test_a_rainbow_on_many_assets_needs_few_factors():
    where, contract = market(30, volatility=np.linspace(0.15, 0.4, 30).tolist()), option("put", on="min")
    result = price(body := request(where, contract, tolerance=1e-4))
    assert result.method["name"] == "closed_form"
    assert abs(result.price - rainbow_price(body)) <= result.error <= 1e-4
    where["correlation"] = correlation_matrix(np.random.default_rng(0), 30)
    assert price(request(where, contract, tolerance=0.3)).method["name"] == "monte_carlo"


def test_theta_under_jumps_is_not_the_diffusions():
    where = market(1, jumps={"type": "merton", "intensity": 0.4, "mean": [-0.5], "volatility": [0.4]})
    result, sooner, later = (price(request(where, option(maturity=1 + s), greeks=["theta"])) for s in (0, -1e-4, 1e-4))
    assert result.method["name"] == "closed_form"
    assert abs(result.greeks["theta"] - (sooner.price - later.price) / 2e-4) <= result.greek_errors["theta"] + 1e-7
