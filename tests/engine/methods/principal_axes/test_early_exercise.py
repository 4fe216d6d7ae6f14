import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

import basketry
from basketry.execution import Control, Resources
from basketry.execution.inline import finish
from basketry.execution.local_runner import LocalRunner
from basketry.execution.rounds import amended
from basketry.pricing import run_request
from basketry.pricing.solving import solved
from basketry.problem import resolve
from tests.support.quantlib import black_scholes_process
from tests.support.requests import market, option, request


def priced(market, contract, tolerance=1e-4, **more):
    result = basketry.price(request(market, contract, "principal_axes", tolerance=tolerance, **more))
    assert result.converged
    return result


def quantlib_american_put(spot, volatility, rate, dividend_yield, years):
    today = ql.Date(5, 1, 2026)
    process = black_scholes_process(today, ql.Actual365Fixed(), spot, volatility, rate, dividend_yield)
    put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.AmericanExercise(today, today + 365 * years))
    put.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    return put.NPV()


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
@pytest.mark.parametrize(
    ("spot", "volatility", "rate", "years"),
    [(90.0, 0.15, 0.03, 1), (100.0, 0.3, 0.08, 10), (82.0, 0.2, 0.05, 1), (60.0, 0.2, 0.05, 1), (100.0, 1.0, 0.05, 5)],
)
def test_american_put_matches_the_integral_equation(spot, volatility, rate, years, tolerance):
    result = priced(market(1, spot, volatility, rate), option("put", maturity=years, exercise="american"), tolerance)
    assert abs(result.price - quantlib_american_put(spot, volatility, rate, 0.0, years)) <= result.error + 1e-6


def test_american_exchange_option_is_a_put_in_the_other_asset():
    place = market(2, [100.0, 95.0], [0.4, 0.25], 0.05, [0.07, 0.01], 0.3)
    result = priced(place, option(strike=0.0, maturity=2.0, weights=[1, -1], exercise="american"), 1e-3)
    truth = quantlib_american_put(95.0, math.sqrt(0.16 + 0.0625 - 0.06), 0.07, 0.01, 2)
    assert abs(result.price - truth) <= result.error


def test_bermudan_put_of_fang_and_oosterlee():
    result = priced(market(1, rate=0.1), option("put", 110.0, exercise=[step / 10 for step in range(1, 11)]), 1e-5)
    assert abs(result.price - 10.479520123) <= result.error


@pytest.mark.parametrize("exercise", ["american", [0.001, 0.3, 0.302, 0.9]])
def test_a_call_without_dividends_is_never_exercised_early(exercise):
    place = market(3, volatility=[0.2, 0.5, 0.7], correlation=0.2)
    early, european = priced(place, option(exercise=exercise), 1e-3), priced(place, option(), 1e-6)
    assert abs(early.price - european.price) <= early.error + european.error


def test_american_digital_is_a_one_touch():
    result = priced(market(1), option(strike=115.0, digital=1.0, exercise="american"), 1e-3)
    level, drift = math.log(1.15) / 0.2, 0.03 / 0.2
    speed = math.sqrt(drift**2 + 0.1)
    truth = sum(math.exp(level * (drift + side * speed)) * norm.cdf(-level - side * speed) for side in (-1, 1))
    assert abs(result.price - truth) <= result.error


@pytest.mark.parametrize("spot", [36.0, 39.3, 41.7, 44.0])
def test_without_volatility_the_best_date_is_found(spot):
    result = priced(market(1, spot, 0.0, 0.04, 0.12), option("put", maturity=10.0, exercise="american"), 1e-3)
    times = np.linspace(0, 10, 200_001)
    assert abs(result.price - (100 * np.exp(-0.04 * times) - spot * np.exp(-0.12 * times)).max()) <= result.error


def test_a_volatility_curve_is_a_change_of_clock():
    curve = {"type": "curve", "times": [0.5, 1.0], "values": [0.4, 0.3]}
    # With no rate the dates matter only through the variance accrued, and the yields are scaled to match.
    yields = {"type": "curve", "times": [0.5, 1.0], "values": [0.16, 0.09]}
    with_curves = priced(market(2, 100.0, curve, 0.0, yields), option(exercise="american"), 1e-3)
    flat = priced(market(2, 100.0, 0.3, 0.0, 0.09), option(exercise="american"))
    assert abs(with_curves.price - flat.price) <= with_curves.error + flat.error


def test_curves_of_different_shapes_are_refused_by_name():
    curve = {"type": "curve", "times": [0.5, 1.0], "values": [0.4, 0.3]}
    with pytest.raises(basketry.Refusal, match="different shapes"):
        priced(market(2, volatility=[curve, 0.2]), option("put", exercise="american"))


def test_digits_do_not_depend_on_threads():
    place, contract = market(4, 1.0, 0.4, correlation=0.1), option("put", 1.0, exercise="american")
    body = basketry.Request.model_validate(request(place, contract, "principal_axes", tolerance=1e-6))
    one, two = (run_request(body, LocalRunner(threads), Control()) for threads in (1, 2))
    assert (one.price, one.error) == (two.price, two.error)


def test_the_estimates_that_a_time_limit_would_return_have_bars_that_hold():
    terms = market(5, volatility=[0.1, 0.2, 0.3, 0.15, 0.4], correlation=0.1)
    body = request(terms, option("put", exercise=[0.25, 0.5, 0.75]), "principal_axes", tolerance=1e-5)
    so_far = []

    def noted(work):
        so_far.extend(filter(None, [work.estimate]))
        return work

    final = finish(amended(solved(resolve(basketry.Request.model_validate(body)), Resources(math.inf)), noted))
    assert len(so_far) > 2
    assert all(abs(each.price - final.price) <= each.error > 1e-5 for each in so_far)
