"""Early exercise, barriers, digitals and their Greeks."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from basketry.methods.finite_difference.claims import solve_claim
from benchmarks.coverage.finite_difference import exact_price
from tests.support.bars import assert_holds
from tests.support.closed_forms import black_scholes
from tests.support.fourier import fourier
from tests.support.grids import barrier, heston, on_grids, problem_of, space_of
from tests.support.requests import market, option, request

AMERICAN_PUT = option("put", exercise="american")
IKONEN_MARKET = market(1, spot=10.0, volatility=heston(0.0625, 0.16, 5.0, 0.9, 0.1), rate=0.1)


def tree_put(spot, steps=4000):
    """The American put of `market(1)` on two binomial trees."""

    def on_tree(steps):
        up = math.exp(0.2 / math.sqrt(steps))
        chance = (math.exp(0.05 / steps) - 1 / up) / (up - 1 / up)
        spots = spot * up ** np.arange(-steps, steps + 1)
        values = np.maximum(100 - spots[::2], 0)
        for step in range(1, steps + 1):
            held = math.exp(-0.05 / steps) * (chance * values[1:] + (1 - chance) * values[:-1])
            values = np.maximum(held, 100 - spots[step:-step:2])
        return values[0]

    return (on_tree(steps) + on_tree(steps + 1)) / 2


@pytest.mark.parametrize("spot", [70.0, 81.2, 100.0])
def test_american_put_inside_at_and_outside_the_exercise_region(spot):
    assert_holds(on_grids(market(1, spot=spot), AMERICAN_PUT), tree_put(spot), 2e-4)


def test_american_heston():
    put = option("put", 10.0, 0.25, exercise="american")
    assert_holds(on_grids(IKONEN_MARKET, put, 1e-4), 0.520038, 2e-5)  # Ikonen and Toivanen


@pytest.mark.parametrize("volatility", [0.05, 0.02])
def test_time_value_in_a_thin_layer_is_not_missed(volatility):
    power = 0.2 / volatility**2
    perpetual = 100 / (1 + power) * (1 + 1 / power) ** -power
    assert_holds(on_grids(market(1, volatility=volatility, rate=0.1), {**AMERICAN_PUT, "maturity": 10.0}), perpetual)


def test_bermudan_put():
    put = option("put", 110.0, exercise=[index / 10 for index in range(1, 11)])
    assert_holds(on_grids(market(1, rate=0.1), put, 1e-4), 10.479520123)  # Fang and Oosterlee


def test_a_listed_right_to_exercise_today():
    result = on_grids(market(1, spot=70.0), option("put", exercise=[0.0, 0.5]), greeks=["delta"])
    assert (result.price, result.greeks["delta"]["A1"]) == pytest.approx((30.0, -1.0))


def test_an_american_digital_is_paid_at_the_first_touch():
    touch = exact_price(request(market(1), option(strike=200.0, barrier=barrier("up_out", 115.0, 10.0))))
    assert_holds(on_grids(market(1), option(strike=115.0, digital=10.0, exercise="american")), touch)


def test_digital():
    truth = 10 * math.exp(-0.05) * norm.cdf((math.log(100 / 105) + 0.03) / 0.2)
    assert_holds(on_grids(market(1), option(strike=105.0, digital=10.0), 1e-5), truth)


def test_put_on_the_maximum_is_exercised_along_the_ridge():
    model = market(2, volatility=[0.26, 0.28], rate=0.017, dividend_yield=[0.061, 0.033], correlation=-0.16)
    result = on_grids(model, option("put", 99.0, on="max", exercise="american"), 3e-3)
    assert_holds(result, 4.8524, 7e-4)  # by backward induction on fine grids


def test_a_third_asset_far_below_leaves_a_put_on_the_maximum_alone():
    put = option("put", 105.0, on="max", exercise="american")
    two = on_grids(market(2, spot=[100.0, 97.0]), put, 3e-3)
    assert_holds(on_grids(market(3, spot=[100.0, 97.0, 40.0]), put, 5e-2), two.price, two.error)


@pytest.mark.parametrize("terms", [barrier("up_out", 106.0, 2.0), barrier("down_in", 99.9, 1.0)])
def test_barriers_where_convection_dominates(terms):
    body = request(market(1, volatility=0.015), option(barrier=terms))
    assert_holds(on_grids(body["market"], body["contract"]), exact_price(body))


def test_barrier_on_another_asset():
    call = option(strike=90.0, maturity=0.5, weights=[1, 0], barrier=barrier("down_out", 95.0, asset="A2"))
    assert_holds(on_grids(market(2, rate=0.08), call), 6.660894, 2e-5)  # Heynen and Kat's formula


def test_american_knock_in_whose_barrier_lies_in_the_exercise_region():
    """It is exercised the moment it comes in, so it pays a fixed sum at the first touch."""
    touch = exact_price(request(market(1), option("put", 1e-3, barrier=barrier("down_out", 70.0, 30.0))))
    assert_holds(on_grids(market(1), {**AMERICAN_PUT, "barrier": barrier("down_in", 70.0)}), touch)


@pytest.mark.parametrize("solver", ["adi", "multigrid"])
def test_gamma_is_never_negative_across_the_exercise_boundary(solver):
    space = space_of(problem_of(market(1), AMERICAN_PUT, solver=solver), (256,), 96)
    values, spots = solve_claim(space).values[0], np.exp(space.grid.axes[0].nodes)
    slopes = np.diff(values) / np.diff(spots)
    assert slopes[0] == pytest.approx(-1) and slopes[-1] == pytest.approx(0, abs=1e-4)
    assert np.diff(slopes).min() > -1e-9


def test_greeks_against_black_scholes():
    result = on_grids(market(1), option(), 1e-4, ["delta", "gamma", "vega", "rho", "theta"])
    upper, lower = 0.35, 0.15
    rho = 100 * math.exp(-0.05) * norm.cdf(lower)
    truths = {"delta": norm.cdf(upper), "gamma": norm.pdf(upper) / 20, "vega": 100 * norm.pdf(upper), "rho": rho}
    for name, truth in {**truths, "theta": -10 * norm.pdf(upper) - 0.05 * rho}.items():
        value, error = result.greeks[name], result.greek_errors[name]
        while isinstance(value, dict):
            value, error = value["A1"], error["A1"]
        assert abs(value - truth) <= error <= 5e-3 * abs(truth), name


def test_heston_vega_is_to_the_root_of_the_initial_variance():
    def exact(root):
        return exact_price(request(market(1, volatility=heston(root**2)), option()))

    result = on_grids(market(1, volatility=heston()), option(), greeks=["vega"])
    assert result.greeks["vega"]["A1"] == pytest.approx((exact(0.2001) - exact(0.1999)) / 2e-4, rel=1e-3)


def test_greeks_come_back_from_the_ridges_axes():
    def priced(first, second, greeks=()):
        return on_grids(market(2, spot=[first, second]), option("put", on="max", exercise="american"), 2e-3, greeks)

    result = priced(104.0, 96.0, ["delta", "gamma"])
    up, down = priced(104.0, 97.0, ["delta"]), priced(104.0, 95.0, ["delta"])
    assert result.greeks["delta"]["A2"] == pytest.approx((up.price - down.price) / 2, abs=1e-3)
    cross = (up.greeks["delta"]["A1"] - down.greeks["delta"]["A1"]) / 2
    assert result.greeks["gamma"]["A1"]["A2"] == pytest.approx(cross, rel=0.02)


def test_a_formula_with_a_step_and_a_kink():
    model = market(2, spot=[52.0, 65.0], volatility=[0.2, 0.3], rate=0.1, correlation=0.75)
    contract = {"type": "formula", "payoff": "(A1 > 50) * max(A2 - 70, 0)", "maturity": 0.5}
    assert_holds(on_grids(model, contract), 4.7073, 1e-4)  # Haug's two-asset correlation option


def test_an_asset_of_zero_weight_takes_no_axis():
    result = on_grids(market(3), option(weights=[0, 1, 0]), greeks=["delta"])
    assert_holds(result, black_scholes())
    assert list(result.method["cells"]) == ["A2"]
    assert list(result.greeks["delta"].values()) == pytest.approx([0, norm.cdf(0.35), 0], abs=1e-4)


def assert_agrees_with_fourier(assets, contract, tolerance):
    truth = fourier(assets, contract, tolerance / 20)
    assert_holds(on_grids(assets, contract, tolerance), truth.price, truth.error)


def test_a_right_shortly_before_maturity_is_covered_by_the_bar():
    def curve(*values):
        return {"type": "curve", "times": [0.25, 1.0, 3.0], "values": values}

    volatility, payout = curve(0.1768, 0.2198, 0.1588), curve(0.0358, 0.0157, 0.0016)
    assets = market(1, spot=117.97, volatility=volatility, rate=curve(0.036, 0.0071, 0.0425), dividend_yield=payout)
    contract = option(strike=97.46, maturity=3.6207, exercise=[0.6296, 1.003, 2.0043, 3.5686])
    assert_agrees_with_fourier(assets, contract, 4.5e-3)


def test_a_step_that_may_be_taken_early_is_covered_by_the_bar():
    assets = market(2, spot=[95.42, 97.49], volatility=0.3, correlation=0.37, dividend_yield=0.02)
    terms = {"payoff": "10 * (mean(assets) < 119.96) + sqrt(A1)", "maturity": 0.164, "exercise": [0.113, 0.153]}
    assert_agrees_with_fourier(assets, {"type": "formula", **terms}, 0.08)


@pytest.mark.parametrize(
    ("spots", "volatilities", "yields", "correlation", "contract", "tolerance"),
    [
        ([100.75, 102.12], [0.148, 0.187], [0.052, 0.036], 1.0, option("put", 93.36, 1.738, on="max"), 0.03),
        ([90.29, 107.27], [0.4, 0.39], 0.03, -1.0, option("put", 87.23, 0.98, on="min", digital=20), 0.09),
    ],
)
def test_kinks_that_a_singular_correlation_leaves_sharp_are_covered(
    spots, volatilities, yields, correlation, contract, tolerance
):
    assets = market(2, spots, volatilities, 0.07, yields, correlation)
    assert_agrees_with_fourier(assets, contract, tolerance)


def test_a_ridges_domain_follows_a_mix_of_assets_that_drifts_without_diffusing():
    assets = market(2, [86.96, 114.57], [0.213, 0.316], 0.015, [0.021, 0.058], -0.98)
    assert_agrees_with_fourier(assets, option("put", 112.26, 0.737, on="max", exercise=[0.174]), 0.6)
