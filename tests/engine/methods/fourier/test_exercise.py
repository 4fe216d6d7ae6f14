"""Bermudan and American claims."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from tests.support.bars import assert_holds
from tests.support.closed_forms import black_scholes
from tests.support.fourier import MERTON, NIG, VARIANCE_GAMMA, fourier, pair
from tests.support.grids import barrier, on_grids
from tests.support.rainbows import rainbow_price
from tests.support.requests import market, option, request

NINE_DATES = option(on="max", maturity=3.0, exercise=[date / 3 for date in range(1, 10)])


def binomial_put(spot, rate, dividend_yield, volatility, steps=4000):
    """An American put at strike 100 for a year, as the mean of an even and an odd tree."""

    def tree(count):
        up = math.exp(volatility / math.sqrt(count))
        chance = (math.exp((rate - dividend_yield) / count) - 1 / up) / (up - 1 / up)
        spots = spot * up ** np.arange(-count, count + 1, 2.0)
        values = np.maximum(100 - spots, 0)
        for _ in range(count):
            spots = spots[1:] / up
            values = np.maximum(
                math.exp(-rate / count) * (chance * values[1:] + (1 - chance) * values[:-1]), 100 - spots
            )
        return values[0]

    return (tree(steps) + tree(steps + 1)) / 2


@pytest.mark.parametrize("digital", [None, 10.0])
def test_two_dates_against_an_integral_of_black_scholes(digital):
    def at_first_date(score):
        spot = 100 * math.exp(0.03 * 0.4 + 0.2 * math.sqrt(0.4) * score)
        if digital is None:
            return max(100 - spot, black_scholes(spot, maturity=0.6, right="put"))
        held = math.exp(-0.03) * norm.cdf((math.log(100 / spot) - 0.018) / (0.2 * math.sqrt(0.6)))
        return digital * (1.0 if spot < 100 else held)

    strike = -0.012 / (0.2 * math.sqrt(0.4))
    truth = math.exp(-0.02) * quad(lambda z: at_first_date(z) * norm.pdf(z), -9, 9, points=[strike], limit=200)[0]
    assert_holds(fourier(market(1), option("put", exercise=[0.4], digital=digital), 1e-5), truth)


@pytest.mark.parametrize(
    ("count", "spot", "middle", "half_width"), [(2, 90.0, 8.0705, 0.01), (3, 100.0, 18.686, 0.013)]
)
def test_the_bermudan_call_on_the_maximum(count, spot, middle, half_width):
    """The intervals are from Becker, Cheridito and Jentzen (2019), Deep optimal stopping, Table 1."""
    assets = market(count, spot=spot, dividend_yield=0.1, correlation=0.0)
    assert_holds(fourier(assets, NINE_DATES, 3e-3), middle, half_width)


@pytest.mark.parametrize("jumps", [None, MERTON, VARIANCE_GAMMA, NIG], ids=["none", "merton", "gamma", "nig"])
def test_without_dividends_a_call_on_the_maximum_is_never_exercised_early(jumps):
    assets = pair(jumps, dividend_yield=0.0)
    result = fourier(assets, option(on="max", exercise=[0.1, 0.15, 0.5, 0.75]), 2e-3)
    assert_holds(result, rainbow_price(request(assets, option(on="max"))))


def test_volatility_curves_that_turn_the_covariance_between_dates():
    falling = {"type": "curve", "times": [0.5, 1.0], "values": [0.4, 0.3]}
    assets = pair(volatility=[falling, 0.2], dividend_yield=0.0)
    european = fourier(assets, option(on="max"), 1e-4)
    assert_holds(fourier(assets, option(on="max", exercise=[0.25, 0.5, 0.75]), 1e-3), european.price, european.error)


@pytest.mark.parametrize("settings", [{"level": 8}, {"grid": "sparse", "level": 11, "base": 5}])
def test_the_papers_grids_agree_with_turned_ones(settings):
    contract = option("put", on="min", exercise=[0.2, 0.4, 0.6, 0.8])
    assert fourier(pair(), contract, **settings).price == pytest.approx(fourier(pair(), contract, 1e-4).price, abs=3e-3)


def test_a_formula_is_exercised_like_the_option_that_it_spells():
    contract = {"type": "formula", "payoff": "max(100 - min(assets), 0)", "maturity": 1.0, "exercise": [0.3, 0.6]}
    spelled = fourier(pair(MERTON), option("put", on="min", exercise=[0.3, 0.6]), 1e-3)
    assert_holds(fourier(pair(MERTON), contract, 1e-3), spelled.price, spelled.error)


@pytest.mark.parametrize("spot", [60.0, 80.0, 82.0, 85.0, 100.0, 130.0])
def test_an_american_put_on_both_sides_of_the_exercise_boundary(spot):
    result = fourier(market(1, spot=spot), option("put", exercise="american"), 2e-3)
    assert result.price >= 100 - spot
    assert_holds(result, binomial_put(spot, 0.05, 0.0, 0.2), 3e-4)


def test_an_american_put_on_the_minimum_under_jumps():
    """Zhou and Dang (2025), Applied Numerical Mathematics 216, parameter set I."""
    jumps = {"type": "merton", "intensity": 0.6, "mean": [-0.1, 0.1], "volatility": [0.17, 0.13], "correlation": -0.2}
    assets = market(2, volatility=[0.12, 0.15], correlation=0.3, jumps=jumps)
    assert_holds(fourier(assets, option("put", on="min", exercise="american"), 5e-3), 9.62, 5e-3)


@pytest.mark.parametrize("as_formula", [False, True])
def test_dates_miss_a_one_touch_level_as_they_miss_a_barrier(as_formula):
    terms = {"maturity": 1.0, "exercise": "american"}
    contract = (
        {"type": "formula", "payoff": "A1 < 85", **terms} if as_formula else option("put", 85, digital=1, **terms)
    )
    drift, root, distance = 0.03 / 0.04, math.sqrt((0.03 / 0.04) ** 2 + 0.1 / 0.04), math.log(0.85)
    truth = sum(0.85 ** (drift + sign * root) * norm.cdf(distance / 0.2 + sign * root * 0.2) for sign in (1, -1))
    assert_holds(fourier(market(1), contract, 3e-3), truth)


def test_a_right_to_exercise_today_is_taken_when_it_is_worth_more():
    result = fourier(market(1, spot=60.0), option("put", exercise=[0.0]), greeks=["delta"])
    assert result.price == 40
    assert result.greeks["delta"]["A1"] == pytest.approx(-1)


def test_a_digital_that_is_in_the_money_is_taken_at_once_unless_rates_are_negative():
    digital = option(digital=20, exercise="american", maturity=2.0)
    assert_holds(fourier(market(1, spot=101.0, volatility=0.35), digital, 1e-6), 20.0)
    assert fourier(market(1, spot=300.0, rate=-0.02), digital, 0.05).price == pytest.approx(
        20 * math.exp(0.04), abs=0.1
    )


@pytest.mark.parametrize(("spot", "tolerance"), [(95.0, 0.1), (105.0, 0.5), (115.0, 0.1), (122.0, 0.5)])
def test_a_cap_is_exercised_like_a_barrier(spot, tolerance):
    """Without dividends, a capped call is held until it reaches the cap."""
    assets, payoff = market(1, spot=spot, volatility=0.3), "min(max(A1 - 100, 0), 20)"
    capped = {"type": "formula", "payoff": payoff, "maturity": 2.0, "exercise": "american"}
    truth = on_grids(assets, option(maturity=2.0, barrier=barrier("up_out", 120.0, rebate=20.0)), 1e-4)
    assert_holds(fourier(assets, capped, tolerance), truth.price, truth.error)
