"""Each model against a closed form or a published value."""

import math

import numpy as np
import pytest
from scipy.stats import ncx2

import basketry
from benchmarks.coverage import finite_difference as study
from tests.support.bars import assert_holds
from tests.support.closed_forms import black, black_scholes
from tests.support.grids import heston, on_grids
from tests.support.requests import market, option, request

LEWIS_CALL = 16.070154917  # Alan Lewis's reference value for the Heston model below


@pytest.mark.parametrize("number", range(4))
@pytest.mark.parametrize("draw", [study.heston, study.barrier, study.exchange_rate])
def test_random_problems_match_their_closed_forms(draw, number):
    body = draw(np.random.default_rng([11, number]))
    result = on_grids(body["market"], body["contract"], body["tolerance"])
    assert_holds(result, study.exact_price(body), 1e-8)


def test_heston_far_from_fellers_condition():
    model = market(1, volatility=heston(0.16, 0.16, 1.0, 2.0, -0.8), rate=0.0)
    assert_holds(on_grids(model, option(strike=200.0, maturity=10.0), 0.02), 4.95212, 1e-5)  # Kahl and Jaeckel


def test_heston_spelt_out_as_a_factor():
    variance = {"name": "v", "initial": 0.04, "drift": "4*(0.25 - v)", "diffusion": "sqrt(v)", "floor": 0.0}
    unused = {"name": "w", "initial": 0.0, "drift": "0", "diffusion": "1"}
    model = market(1, volatility={"type": "local", "formula": "sqrt(v)"}, rate=0.01, dividend_yield=0.02)
    result = on_grids({**model, "factors": [unused, variance], "factor_correlation": [["A1", "v", -0.5]]}, option())
    assert_holds(result, LEWIS_CALL)
    assert list(result.method["cells"]) == ["v", "A1"]


def test_a_factor_driven_only_by_another_gets_room():
    factors = [
        {"name": "w", "initial": 0.0, "drift": "0", "diffusion": "0.02"},
        {"name": "r", "initial": 0.03, "drift": "w", "diffusion": "0"},
    ]
    model = market(1, rate={"type": "formula", "formula": "r"}, factors=factors)
    bond = {"type": "formula", "payoff": "100", "maturity": 4.0}
    assert_holds(on_grids(model, bond, 1e-2), 100 * math.exp(-0.03 * 4 + 0.02**2 * 4**5 / 40))


def test_cir_bond_when_the_rate_reaches_zero():
    initial, mean, speed, volatility, maturity = 0.01, 0.05, 0.5, 0.4, 5.0
    root = math.sqrt(speed**2 + 2 * volatility**2)
    growth = math.expm1(root * maturity)
    divisor = 2 * root + (speed + root) * growth
    level = (2 * root * math.exp((speed + root) * maturity / 2) / divisor) ** (2 * speed * mean / volatility**2)
    rate = {"type": "cir", "initial": initial, "mean": mean, "speed": speed, "volatility": volatility}
    result = on_grids(market(1, rate=rate), {"type": "formula", "payoff": "100", "maturity": maturity})
    assert_holds(result, 100 * level * math.exp(-2 * growth / divisor * initial))


def test_hull_white_fits_its_curve():
    curve = {"type": "curve", "times": [1.0, 4.0, 10.0], "values": [0.01, 0.03, 0.035]}
    rate = {"type": "hull_white", "curve": curve, "speed": 0.1, "volatility": 0.015}
    model = market(1, rate=rate, factor_correlation=[["A1", "rate", 0.5]])
    durations = -np.expm1(-0.1 * (np.arange(10_000) + 0.5) / 1000) / 0.1 * 0.015
    variance = 10 * np.mean(0.04 + durations**2 + 0.2 * durations)
    truth = black(100 * math.exp(0.35), 130.0, variance, math.exp(-0.35))
    assert_holds(on_grids(model, option(strike=130.0, maturity=10.0), 2e-3), truth, 1e-6)


def test_rate_and_volatility_curves():
    volatility = {"type": "curve", "times": [0.3, 1.0, 2.0], "values": [0.35, 0.25, 0.22]}
    rate = {"type": "curve", "times": [0.5, 1.0, 3.0], "values": [0.01, 0.04, 0.05]}
    assert_holds(
        on_grids(market(1, volatility=volatility, rate=rate), option()), black_scholes(volatility=0.25, rate=0.04)
    )


def test_time_steps_stop_where_a_formula_jumps():
    model = market(1, volatility={"type": "local", "formula": "0.2 + 0.1*(t > 0.37)"})
    assert_holds(on_grids(model, option(), 1e-5), black_scholes(volatility=math.sqrt(0.04 * 0.37 + 0.09 * 0.63)))


def test_constant_elasticity_with_absorption_at_zero():
    model = market(1, volatility={"type": "local", "formula": "0.5*sqrt(100/S)"}, rate=0.0)
    spot, strike = 4 * 100 / (25 * 3), 4 * 90 / (25 * 3)
    truth = 100 * ncx2.sf(strike, 4, spot) - 90 * ncx2.cdf(spot, 2, strike)
    assert_holds(on_grids(model, option(strike=90.0, maturity=3.0), 5e-3), truth)


def test_a_table_is_the_formula_that_it_tabulates():
    table = {"type": "local", "times": [0.0, 1.0], "spots": [80.0, 120.0], "values": [[0.3, 0.2], [0.4, 0.3]]}
    formula = {"type": "local", "formula": "0.3 + 0.1*t - (min(max(S, 80), 120) - 80)/400"}
    tabulated, spelt = (on_grids(market(1, volatility=each), option()) for each in (table, formula))
    assert_holds(tabulated, spelt.price, spelt.error)
    assert black_scholes(volatility=0.28) < tabulated.price < black_scholes(volatility=0.32)


@pytest.mark.parametrize(("count", "tolerance"), [(2, 1e-4), (3, 1e-3), (4, 1e-2), (5, 0.05)])
def test_geometric_baskets(count, tolerance):
    variance = 0.04 * (1 + 0.3 * (count - 1)) / count
    truth = black(100 * math.exp(0.03 + variance / 2), 100.0, variance, math.exp(-0.05))
    assert_holds(on_grids(market(count, correlation=0.3), option(on="geometric"), tolerance), truth)


def test_exchange_of_tightly_correlated_assets():
    result = on_grids(market(2, volatility=[0.2, 0.25], correlation=0.95), option(strike=0.0, weights=[1, -1]), 5e-3)
    assert_holds(result, black(100.0, 100.0, 0.0075))


def test_zero_volatility():
    assert_holds(on_grids(market(1, volatility=0.0), option()), 100 - 100 * math.exp(-0.05))


def test_the_domain_counts_in_the_error():
    assert_holds(on_grids(market(1), option(strike=280.0), 1e-7), black_scholes(strike=280.0))


def test_three_tightly_correlated_assets_stay_stable():
    model, spread = (
        market(3, volatility=[0.2, 0.45, 0.3], correlation=0.85),
        option("put", 10.0, weights=[1, -0.5, -0.5]),
    )
    truth = basketry.price(request(model, spread, "principal_axes", tolerance=1e-6)).price
    assert_holds(on_grids(model, spread, 0.02), truth, 1e-6)
