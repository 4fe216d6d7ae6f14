import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm, qmc

import basketry
from tests.support.bars import assert_holds
from tests.support.closed_forms import black, black_scholes
from tests.support.requests import market, option, request


def priced(market, contract, tolerance=1e-6, **more):
    result = basketry.price(request(market, contract, "principal_axes", tolerance=tolerance, **more))
    assert result.converged
    return result


def simulated_put(forwards, deviations, correlation, strike):
    """The mean payoff over SciPy's Sobol points, and four standard errors."""
    covariance = (correlation + (1 - correlation) * np.eye(len(forwards))) * np.outer(deviations, deviations)
    means = []
    for seed in range(8):
        logs = qmc.MultivariateNormalQMC(-covariance.diagonal() / 2, covariance, rng=seed).random(2**15)
        means.append(np.maximum(strike - np.exp(logs) @ forwards, 0).mean())
    return np.mean(means), 4 * np.std(means) / math.sqrt(7)


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize("strike", [30.0, 100.0, 250.0])
def test_one_asset_is_black_scholes(right, strike):
    result = priced(market(1, dividend_yield=0.02), option(right, strike))
    assert_holds(result, black_scholes(strike=strike, dividend_yield=0.02, right=right))


@pytest.mark.parametrize("correlation", [-1.0, -0.4, 0.5, 0.99])
def test_exchange_option_is_margrabe(correlation):
    result = priced(market(2, [100.0, 90.0], [0.3, 0.2], correlation=correlation), option(strike=0.0, weights=[1, -1]))
    assert_holds(result, black(100, 90, 0.13 - 0.12 * correlation))


def test_geometric_digital_is_lognormal():
    result = priced(market(4, 40.0, 0.2, 0.06, 0.04, 0.25), option("put", 41.0, on="geometric", digital=3.0))
    deviation = 0.2 * math.sqrt((1 + 3 * 0.25) / 4)
    assert_holds(result, 3 * math.exp(-0.06) * norm.cdf(math.log(41 / 40) / deviation))


@pytest.mark.parametrize("strike", [103.05, 103.2, 108.0])
def test_opposed_assets_cross_the_strike_twice(strike):
    def payoff(x):
        return max(strike - 100 * math.exp(0.03) * math.cosh(0.2 * x), 0) * norm.pdf(x)

    edge = math.acosh(strike / 100 / math.exp(0.03)) / 0.2
    result = priced(market(correlation=-1.0), option("put", strike))
    assert_holds(result, math.exp(-0.05) * quad(payoff, -edge, edge)[0])


def test_published_five_asset_call():
    result = priced(market(5, 1.0, 0.4, correlation=0.1), option(strike=5.0, weights=[1] * 5))
    assert_holds(result, 0.551520245, 3.9e-6)


@pytest.mark.parametrize("weights", [[1.0] * 10, [1.0, -1.0] * 5])
def test_wild_markets_turn_to_sobol_points_and_agree_with_plain_simulation(weights):
    volatilities = np.linspace(0.5, 1.0, 10)
    strike = 10.0 * sum(weights) + 5
    result = priced(
        market(10, 10.0, volatilities.tolist(), 0.0, 0.0, 0.3), option("put", strike, 4.0, weights=weights), 0.01
    )
    assert "points" in result.method
    assert_holds(result, *simulated_put(10.0 * np.array(weights), 2 * volatilities, 0.3, strike))


@pytest.mark.parametrize("exercise", ["european", [9.999]])
def test_a_strike_that_only_a_minor_axis_can_reach_is_not_missed(exercise):
    weights, volatilities = np.array([-1.0, 1.0, 0.6]), np.array([0.13, 0.55, 0.5])
    place = market(3, 100.0, volatilities.tolist(), 0.0, 0.0, 0.0)
    result = priced(place, option("put", -230.0, 10.0, weights=weights.tolist(), exercise=exercise), 0.02)
    assert_holds(result, *simulated_put(100 * weights, math.sqrt(10) * volatilities, 0.0, -230.0))


@pytest.mark.parametrize("seed", range(6))
def test_put_call_parity(seed):
    random = np.random.default_rng(seed)
    spots, weights = random.uniform(50, 150, 4), random.normal(size=4)
    place = market(4, spots.tolist(), random.uniform(0.1, 0.5, 4).tolist(), 0.03, 0.01, 0.3)
    call, put = (priced(place, option(right, -10.0, weights=weights.tolist()), 1e-3) for right in ("call", "put"))
    assert call.price - put.price == pytest.approx(weights @ spots * math.exp(-0.01) + 10 * math.exp(-0.03), abs=1e-9)


def test_curves_enter_through_their_integrals():
    rate = {"type": "curve", "times": [1.0, 3.0], "values": [0.02, 0.04]}
    volatility = {"type": "curve", "times": [1.0, 3.0], "values": [0.3, 0.2]}
    result = priced(market(1, 100.0, volatility, rate), option(maturity=2.0))
    assert_holds(result, black(100 * math.exp(0.07), 100, 0.105, math.exp(-0.07)))


@pytest.mark.parametrize(
    ("place", "contract", "truth"),
    [
        (market(spot=90.0, volatility=0.0), option("put"), 100 * math.exp(-0.05) - 90),
        (market(dividend_yield=0.02), option(strike=0.0), 100 * math.exp(-0.02)),
        (market(), option("put", -5.0), 0.0),
        (market(), option("put", weights=[0, 0]), 100 * math.exp(-0.05)),
        (market(correlation=1.0), option(), black_scholes()),
        (market(volatility=[0.2, 0.0], rate=0.0), option(), black(50, 50, 0.04)),
    ],
)
def test_degenerate_input(place, contract, truth):
    assert_holds(priced(place, contract), truth)
