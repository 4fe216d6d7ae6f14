"""Heston and Bates Europeans by their characteristic function."""

import pytest

from basketry import Refusal, price
from tests.support.bars import assert_holds
from tests.support.closed_forms import black_scholes
from tests.support.desk_markets import CASH, desk_market
from tests.support.fourier import fourier
from tests.support.greeks import own_greeks_matching_bumps
from tests.support.quantlib import bates_price
from tests.support.requests import market, option, request

HESTON = {"type": "heston", "initial": 0.04, "mean": 0.05, "speed": 1.5, "volatility": 0.5, "correlation": -0.7}
JUMPS = {"jumps": {"type": "merton", "intensity": 0.5, "mean": [-0.1], "volatility": [0.1]}}


@pytest.mark.parametrize("jumps", [{}, JUMPS])
@pytest.mark.parametrize("variance", [{}, {"volatility": 1.5, "speed": 0.1, "correlation": 0.6}])
@pytest.mark.parametrize("terms", [option("put"), option(strike=102, maturity=0.004), option(strike=250, maturity=25)])
def test_auto_matches_quantlib(jumps, variance, terms):
    body = request(market(1, volatility=HESTON | variance, dividend_yield=0.01, **jumps), terms, tolerance=1e-6)
    result = price(body)
    assert result.method["name"] == "fourier"
    assert_holds(result, *bates_price(body))


def test_a_still_variance_is_black_scholes_with_its_dividends():
    still, terms = HESTON | {"initial": 0.0625, "mean": 0.0625, "volatility": 1e-9}, option(digital=5.0)
    assert_holds(fourier(market(1, volatility=still), option()), black_scholes(volatility=0.25), 1e-7)
    plain = price(request(desk_market({"dividends": CASH}), terms))
    assert_holds(fourier(desk_market({"dividends": CASH, "volatility": still}), terms), plain.price, 1e-7)


@pytest.mark.parametrize("terms", [option(), option("put", 90, digital=10.0)])
def test_own_greeks_match_bumps(terms):
    assert own_greeks_matching_bumps(request(market(1, volatility=HESTON, **JUMPS), terms), 3e-3) == {"delta", "gamma"}


def test_early_exercise_is_declined():
    with pytest.raises(Refusal, match="but for a European"):
        fourier(market(1, volatility=HESTON), option(exercise="american"))
