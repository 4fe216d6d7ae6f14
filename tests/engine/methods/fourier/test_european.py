"""Refined European prices lie within their bars of closed forms and of plain quadrature."""

import math

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from basketry import Refusal
from tests.support.bars import assert_holds
from tests.support.closed_forms import black, black_scholes
from tests.support.fourier import MERTON, NIG, VARIANCE_GAMMA, fourier, pair
from tests.support.rainbows import rainbow_price
from tests.support.requests import market, option, request


def formula(payoff, maturity=1.0):
    return {"type": "formula", "payoff": payoff, "maturity": maturity}


@pytest.mark.parametrize("jumps", [None, MERTON, VARIANCE_GAMMA, NIG], ids=["none", "merton", "gamma", "nig"])
@pytest.mark.parametrize(
    ("right", "on", "digital"), [("call", "max", None), ("put", "min", None), ("call", "min", 10), ("put", "max", 10)]
)
def test_two_asset_rainbows_in_every_model(jumps, right, on, digital):
    contract = option(right, on=on, digital=digital, weights=[1.05, 0.9])
    assert_holds(fourier(pair(jumps), contract, 2e-4), rainbow_price(request(pair(jumps), contract)))


@pytest.mark.parametrize("count", [3, 4, 5, 6])
def test_rainbows_on_more_assets(count):
    assets = market(count, volatility=[0.2, 0.35, 0.15, 0.3, 0.25, 0.4], correlation=0.3)
    contract = option("put", on="min")
    assert_holds(fourier(assets, contract, 5e-3 if count < 6 else 3e-2), rainbow_price(request(assets, contract)))


@pytest.mark.parametrize(("volatility", "maturity"), [(0.2, 1e-6), (1.0, 4.0), (0.6, 30.0)])
def test_a_calls_growth_does_not_wrap_round(volatility, maturity):
    assets, contract = market(2, volatility=volatility), option(on="max", maturity=maturity)
    assert_holds(fourier(assets, contract, 0.05), rainbow_price(request(assets, contract)))


@pytest.mark.parametrize(
    "jumps",
    [
        {"type": "merton", "intensity": 0.1, "mean": [-2.0], "volatility": [0.8]},
        {"type": "variance_gamma", "nu": 4.0, "theta": [-0.3]},
        {"type": "nig", "nu": 0.5, "theta": [0.3]},
    ],
)
def test_fat_tails_keep_put_call_parity(jumps):
    call, put = (fourier(market(1, jumps=jumps), option(right), 1e-4) for right in ("call", "put"))
    assert_holds(call, put.price + 100 - 100 * math.exp(-0.05), put.error)


def test_a_tail_too_heavy_for_the_grid_is_owned_up_to():
    assets = market(1, volatility=0.3, jumps={"type": "variance_gamma", "nu": 1.0, "theta": [0.9]})
    call, put = (fourier(assets, option(right), 1e-3) for right in ("call", "put"))
    assert not call.converged
    assert "tail" in call.warnings[0]
    assert abs(call.price - put.price - 100 + 100 * math.exp(-0.05)) <= call.error


def test_a_geometric_mean_needs_one_axis_however_many_assets():
    result = fourier(market(40, correlation=0.3), option(on="geometric"), 1e-5)
    variance = 0.04 * (0.3 + 0.7 / 40)
    assert len(result.method["points"]) == 1
    assert_holds(result, black(100 * math.exp(0.05 - 0.02 + variance / 2), 100, variance, math.exp(-0.05)))


def test_an_exchange_option_under_curves():
    first = {"type": "curve", "times": [0.5, 1.0], "values": [0.4, 0.3]}
    rate = {"type": "curve", "times": [0.3, 2.0], "values": [0.01, 0.06]}
    result = fourier(market(2, volatility=[first, 0.2], rate=rate), option(strike=0, weights=[1, -1]), 1e-4)
    covariance = 0.5 * 0.2 * (0.4 + math.sqrt(0.02)) / 2
    assert_holds(result, black(100, 100, 0.09 + 0.04 - 2 * covariance))


@pytest.mark.parametrize(
    ("assets", "contract", "truth"),
    [
        (market(2, correlation=1.0), option(), black_scholes()),
        (market(2, volatility=0.0), option("put", strike=120), 120 * math.exp(-0.05) - 100),
        (market(2), option("put", weights=[0, 0]), 100 * math.exp(-0.05)),
        (market(2), option(strike=-5), 100 + 5 * math.exp(-0.05)),
        (market(9), option(weights=[0] * 8 + [1]), black_scholes()),
        (market(2), formula("-3"), -3 * math.exp(-0.05)),
        (market(2), formula("A1 / A2"), math.exp(0.02 - 0.05)),
        (market(2), formula("A1^2 - A2"), 1e4 * math.exp(0.09) - 100),
    ],
)
def test_degenerate_and_growing_payoffs(assets, contract, truth):
    assert_holds(fourier(assets, contract, 1e-3), truth)


def test_a_formula_with_a_step_on_one_asset_and_a_kink_on_the_other():
    result = fourier(market(2, correlation=0.75), formula("(A1 > 100) * max(A2 - 100, 0)"), 1e-3)
    joint = multivariate_normal(cov=[[1, 0.75], [0.75, 1]]).cdf
    assert_holds(result, 100 * joint([0.15 + 0.75 * 0.2, 0.35]) - 100 * math.exp(-0.05) * joint([0.15, 0.15]), 1e-5)


def test_a_formula_that_pays_on_a_sliver_is_not_missed():
    low, high = norm.cdf((np.log([0.9995, 1.0005]) - 0.03) / 0.2)
    assert_holds(fourier(market(1), formula("1000 * (abs(A1 - 100) < 0.05)")), 1000 * math.exp(-0.05) * (high - low))


@pytest.mark.parametrize(
    ("assets", "contract", "settings", "field"),
    [
        (market(8), option(on="max"), {}, "assets"),
        (market(2), option(exercise=[0.5]), {"partitions": 2}, "partitions"),
        (market(4), option(), {"level": 12}, "level"),
        (market(2), option(), {"level": 4, "base": 5}, "base"),
        (market(2, jumps=NIG), formula("A2^8"), {}, "contract"),
        (market(1), option(barrier={"kind": "up_out", "asset": "A1", "level": 150}), {}, "barrier"),
        (market(1, volatility={"type": "local", "formula": "0.2"}), option(), {}, "volatility"),
    ],
)
def test_what_it_cannot_price_is_refused_by_name(assets, contract, settings, field):
    with pytest.raises(Refusal, match="fourier cannot price") as refusal:
        fourier(assets, contract, **settings)
    assert refusal.value.location[-1] == field


def test_a_strike_near_the_peak_of_a_variance_gamma_law():
    assets = pair({"type": "variance_gamma", "nu": 0.7, "theta": [-0.3, 0.05]})
    contract = option("put", strike=109, maturity=0.45)
    finer = fourier(assets, contract, 1e-4)
    assert_holds(fourier(assets, contract, 3e-3), finer.price, finer.error)
