import math

import numpy as np
import pytest
from scipy.stats import norm

from basketry.methods.monte_carlo.network import fitted
from benchmarks.coverage.one_asset import Vanilla, american
from tests.support.bars import assert_holds
from tests.support.closed_forms import black_scholes
from tests.support.monte_carlo import by_grids, simulate
from tests.support.requests import market, option

QUARTERS = [0.25, 0.5, 0.75]


def test_the_bounds_hold_a_bermudan_put():
    # Fang and Oosterlee (2009).
    result = simulate(market(1, rate=0.1), option("put", 110.0, exercise=(np.arange(1, 10) / 10).tolist()), 5e-3)
    assert_holds(result, 10.479520123)
    assert result.bounds.lower <= 10.479520123 <= result.bounds.upper


def test_a_bermudan_call_on_the_best_of_ten():
    # The interval of Becker, Cheridito and Jentzen (2019), Table 1.
    terms = market(10, 90.0, dividend_yield=0.1, correlation=0.0)
    result = simulate(terms, option(on="max", maturity=3.0, exercise=(np.arange(1, 9) / 3).tolist()), 0.08)
    assert_holds(result, 26.239, 0.05)


def test_the_error_covers_the_gap_between_few_dates_and_american_exercise():
    terms, contract = market(1, rate=0.1), option("put", exercise="american")
    truth, accuracy = by_grids(terms, contract, 1e-3)
    result = simulate(terms, contract, paths=2**17, steps=8)
    assert_holds(result, truth, accuracy)
    assert truth - 0.2 < result.bounds.lower < truth - 0.05


def one_touch(level, volatility, rate, carry):
    """A unit paid when a spot of 100 first reaches the level, within a year."""
    drift, distance = carry / volatility**2 - 0.5, math.log(level / 100)
    root = math.sqrt(drift**2 + 2 * rate / volatility**2)
    return sum(
        math.exp((drift + s * root) * distance)
        * norm.cdf(-np.sign(distance) * (distance / volatility + s * root * volatility))
        for s in (1, -1)
    )


def test_an_american_digital_is_a_one_touch():
    contract, truth = option(strike=115.0, digital=1.0, exercise="american"), one_touch(115.0, 0.2, 0.05, 0.05)
    assert_holds(simulate(market(1), contract, paths=2**16), truth)
    assert_holds(by_bridge := simulate(market(1), contract, 1e-3), truth)
    assert by_bridge.converged


def test_an_american_digital_on_the_worst_of_two_needs_no_dates():
    terms = market(volatility=[0.2, 0.3], rate=0.0, correlation=0.0)
    result = simulate(terms, option("put", 85.0, on="min", digital=1.0, exercise="american"), 3e-3)
    assert_holds(result, 1 - math.prod(1 - one_touch(85.0, volatility, 0.0, 0.0) for volatility in (0.2, 0.3)))
    assert result.converged


@pytest.mark.parametrize(("right", "strike"), [("put", 60.0), ("call", 120.0)])
def test_the_bounds_close_at_a_high_volatility(right, strike):
    truth, accuracy = american(Vanilla(right, 100.0, strike, 2.5, 0.09, 0.06, 1.2))
    result = simulate(market(1, 100.0, 1.2, 0.09, 0.06), option(right, strike, 2.5, exercise="american"), 0.4)
    assert_holds(result, truth, accuracy)
    assert result.converged
    assert result.method["paths"] <= 2**17


def test_exercise_today_under_a_local_volatility_needs_few_dates():
    skew = {"type": "local", "formula": "0.2 * (S / 100)^-0.2"}
    result = simulate(market(1, 100.0, skew, 0.12, 0.12), option("put", 300.0, 2.0, exercise="american"), 0.1)
    assert (result.price, result.converged) == (200, True)
    assert result.method["steps"] <= 64


def test_an_american_put_on_the_maximum_is_exercised_along_a_ridge():
    terms, contract = market(volatility=[0.2, 0.3]), option("put", 110.0, on="max", exercise="american")
    assert_holds(simulate(terms, contract, paths=2**15, steps=32), *by_grids(terms, contract, 0.03))


def test_exercise_today():
    result = simulate(market(1), option("put", 150.0, exercise="american"), 5e-3)
    assert result.price == 50
    assert result.converged


@pytest.mark.parametrize("exercise", ["american", QUARTERS])
@pytest.mark.parametrize(
    ("kind", "level", "rebate"),
    [("down_out", 85.0, 1.0), ("up_out", 110.0, 2.0), ("down_in", 90.0, 1.0), ("up_in", 108.0, 0.0)],
)
def test_barriers_with_early_exercise(kind, level, rebate, exercise):
    barrier = {"kind": kind, "asset": "A1", "level": level, "rebate": rebate}
    terms, contract = market(1, rate=0.08), option("put", 105.0, exercise=exercise, barrier=barrier)
    assert_holds(simulate(terms, contract, 0.1), *by_grids(terms, contract, 5e-3))


def test_an_american_put_under_heston():
    # Ikonen and Toivanen (2005).
    heston = {"type": "heston", "initial": 0.0625, "mean": 0.16, "speed": 5.0, "volatility": 0.9, "correlation": 0.1}
    result = simulate(market(1, 10.0, heston, 0.1), option("put", 10.0, 0.25, exercise="american"), 5e-3)
    assert_holds(result, 0.520038, 2e-5)


@pytest.mark.parametrize("strike", [40.0, 52.0, 60.0])
def test_few_or_no_paths_in_the_money(strike):
    # With no interest, a put is never exercised early.
    result = simulate(market(1, rate=0.0), option("put", strike, exercise=QUARTERS), paths=4096)
    assert_holds(result, black_scholes(strike=strike, rate=0.0, right="put"))
    assert result.error > 0


def test_a_formula_that_owes_money_is_held_to_maturity():
    contract = {"type": "formula", "payoff": "A1 - 150", "maturity": 1.0, "exercise": QUARTERS}
    assert_holds(simulate(market(1), contract, 0.01), 100 - 150 * math.exp(-0.05))


def test_the_regression_finds_a_slanted_hinge_and_survives_degenerate_data():
    features = np.random.default_rng(0).normal(size=(4, 3000))
    features[3] = 7.0
    targets = np.logaddexp(0, 4 * (features[1] - features[2]))
    network = fitted(features, targets, np.ones(3000), 8, 4, None)
    assert np.std(network(features) - targets) < 0.01 * targets.std()
    assert not fitted(features, targets, np.zeros(3000), 8, 4, None)(features).any()
    assert np.isfinite(fitted(features[:, :3], targets[:3], np.ones(3), 8, 4, network)(features)).all()


def test_a_bermudan_digital_that_nearly_every_path_exercises_at_once():
    """The few paths that wait decide the last digits, and the first sample holds none of them."""
    jumps = {"type": "nig", "nu": 0.0726, "theta": [-0.32, -0.287]}
    today = market(2, [98.47, 109.7], [0.3235, 0.3024], 0.02636, [0.005, 0.054], 0.131, jumps=jumps)
    contract = option("put", 118.79, 0.9408, on="min", digital=10.0, exercise={"end": 0.9408, "count": 15})
    assert_holds(simulate(today, contract, 4e-3), *by_grids(today, contract, 3e-4, "fourier"))


def test_a_long_american_put_under_strong_drift_beside_its_boundary():
    """It is all but perpetual, whose formula gives the values. On 16 dates it is exercised at once."""
    today, contract = market(1, 100.0, 0.0861, 0.1635, 0.0253), option("put", 101.7268, 13.985, exercise="american")
    assert_holds(simulate(today, contract, paths=4096), 1.8729, 1e-3)
    coarse = simulate(today, contract, greeks=["delta"], paths=4096, steps=16)
    assert coarse.price == pytest.approx(1.7268)
    assert abs(coarse.greeks["delta"]["A1"] + 0.7016) <= coarse.greek_errors["delta"]["A1"]
