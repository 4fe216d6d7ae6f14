import math

import pytest
from scipy.stats import norm

from basketry import price
from tests.support.monte_carlo import script, simulate
from tests.support.requests import market, option, request

GREEKS = ("delta", "gamma", "vega", "rho", "theta")


def scalar(value):
    return scalar(value["A1"]) if isinstance(value, dict) else value


def digital(spot=100.0, volatility=0.2, rate=0.05, age=0.0, maturity=1.0):
    left = maturity - age
    score = (math.log(spot / 105) + (rate - volatility**2 / 2) * left) / (volatility * math.sqrt(left))
    return 100 * math.exp(-rate * left) * norm.cdf(score)


def coupons(**market_today):
    return sum(digital(**market_today, maturity=time) for time in (0.5, 1.0, 1.5))


def differences(value):
    def slope(name, centre, step):
        return (value(**{name: centre + step}) - value(**{name: centre - step})) / (2 * step)

    return {
        "delta": slope("spot", 100, 0.01),
        "gamma": (value(spot=100.01) - 2 * value() + value(spot=99.99)) / 1e-4,
        "vega": slope("volatility", 0.2, 1e-5),
        "rho": slope("rate", 0.05, 1e-5),
        "theta": slope("age", 0, 1e-5),
    }


@pytest.mark.parametrize(
    ("contract", "value"),
    [
        (option(strike=105.0, digital=100.0), digital),
        (script("loop (3) Theta 0.5; if (A1 > 105) V = V + 100; end; end;"), coupons),
    ],
)
def test_digital_greeks_are_smooth_enough_to_hedge(contract, value):
    result = simulate(market(1), contract, greeks=GREEKS, paths=2**18)
    for name, truth in differences(value).items():
        found, error = scalar(result.greeks[name]), scalar(result.greek_errors[name])
        assert abs(found - truth) <= error, name
        assert found == pytest.approx(truth, rel=0.1 if name == "gamma" else 0.02, abs=0.1 * (name == "theta")), name


def test_a_strike_fixed_today_moves_with_the_spot():
    contract = script("fixing = A1; Theta 1; V = A1 + 100 * (A1 > 1.05 * fixing);")
    result = simulate(market(1), contract, greeks=["delta", "gamma"], paths=2**14)
    assert scalar(result.greeks["delta"]) == pytest.approx(1, abs=0.02)
    assert scalar(result.greeks["gamma"]) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("volatility", [0.2, {"type": "local", "formula": "0.2"}])
def test_cross_gamma_by_likelihood_ratios_and_by_ramps(volatility):
    contract = {"type": "formula", "payoff": "(A1 > 105) * (A2 > 105) * 100", "maturity": 1.0}
    terms = market(volatility=volatility, correlation=0.0)
    result = simulate(terms, contract, greeks=["gamma"], paths=2**16, steps=4)
    truth = differences(digital)["delta"] ** 2 * math.exp(0.05) / 100
    assert abs(result.greeks["gamma"]["A1"]["A2"] - truth) <= result.greek_errors["gamma"]["A1"]["A2"] < truth / 2


def test_bermudan_greeks_hold_the_policy_fixed():
    terms, contract = market(1, rate=0.08), option("put", exercise=[0.25, 0.5, 0.75])
    result = simulate(terms, contract, greeks=GREEKS, paths=2**19)
    grid = price(request(terms, contract, "finite_difference", tolerance=1e-4, greeks=list(GREEKS)))
    for name in GREEKS:
        found, truth = scalar(result.greeks[name]), scalar(grid.greeks[name])
        assert abs(found - truth) <= scalar(result.greek_errors[name]) + scalar(grid.greek_errors[name]), name
        assert found == pytest.approx(truth, rel=0.05), name


def test_correlation_greeks_are_smooth_where_eigenvalues_coincide():
    contract = option(strike=0.0, weights=[1.0, -1.0, 0.0])
    result = simulate(market(3), contract, greeks=["correlation"], paths=2**15)
    # Margrabe's formula, whose variance is 2 x 0.04 x (1 - correlation).
    assert result.greeks["correlation"]["A1"]["A2"] == pytest.approx(-100 * norm.pdf(0.1) * 0.2, rel=0.01)
    assert result.greeks["correlation"]["A1"]["A3"] == pytest.approx(0, abs=0.05)


def test_an_american_delta_allows_for_exercise_that_few_paths_reach():
    terms, contract = market(1, 100.0, 0.48, 0.14), option("put", 91.3, 0.0042, exercise="american")
    truth = price(request(terms, contract, "finite_difference", tolerance=1e-6, greeks=["delta"])).greeks["delta"]
    for seed in range(8):
        result = simulate(terms, contract, 0.08, ["delta"], seed=seed)
        assert abs(scalar(result.greeks["delta"]) - scalar(truth)) <= scalar(result.greek_errors["delta"]) < 0.03
