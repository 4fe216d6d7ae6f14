"""The lattices that `auto` tries first for an American on one asset, against QuantLib and the implicit grids."""

import pytest

from basketry import price
from benchmarks.coverage import trinomial
from benchmarks.coverage.one_asset import Vanilla, american_with_cash
from benchmarks.coverage.study import trial
from tests.support.bars import assert_holds
from tests.support.closed_forms import black_scholes
from tests.support.requests import market, option, request

PUT = option("put", exercise="american")


def paying(dividends, **terms):
    where = market(1, **terms)
    where["assets"][0]["dividends"] = [{"time": time, "amount": amount} for time, amount in dividends]
    return where


@pytest.mark.parametrize("number", range(12))
def test_random_prices_lie_within_their_bars(number):
    outcome = trial(trinomial.STUDY, trinomial.STUDY.request(number))
    assert outcome.converged
    assert outcome.furthest[0] <= 1


@pytest.mark.parametrize("right", ["put", "call"])
def test_cash_dividends_agree_with_quantlib(right):
    dividends = [(day / 365, 2.0) for day in (40, 130, 220, 310)]
    result = price(request(paying(dividends), option(right, exercise="american"), tolerance=1e-3))
    assert result.method["name"] == "trinomial"
    assert_holds(result, *american_with_cash(Vanilla(right, 100, 100, 1, 0.05, 0, 0.2), dividends))


def test_a_boundary_that_hardly_moves():
    result = price(request(market(1, 95, 0.25, 0.12), option("put", 100, 5, exercise="american"), tolerance=3e-3))
    assert result.method["name"] == "trinomial"
    assert_holds(result, 10.019712, 1e-6)


def test_a_call_is_exercised_before_a_dividend_that_takes_everything():
    result = price(request(paying([(0.5, 1000.0)]), option(exercise="american"), tolerance=2e-3))
    assert result.method["name"] == "trinomial"
    assert_holds(result, black_scholes(maturity=0.5))


def test_a_holding_of_one_asset_among_several():
    where = paying([(1.0, 3.0)])
    alone = price(request(where, PUT, "finite_difference", tolerance=1e-5))
    where["assets"].insert(0, {"name": "B", "spot": 5.0, "volatility": 0.9, "dividends": [{"time": 0.3, "amount": 1}]})
    double = price(request({**where, "correlation": 0.3}, option("put", 200, weights=[0, 2], exercise="american")))
    assert double.method["name"] == "trinomial"
    assert_holds(double, 2 * alone.price, 2 * alone.error)


@pytest.mark.parametrize("more", [{"greeks": ["delta"]}, {"tolerance": 2.5e-5}, {"tolerance": 1e-5}])
def test_greeks_and_fine_tolerances_go_elsewhere(more):
    result = price(request(paying([(0.5, 2.0)]), PUT, **more))
    assert (result.method["name"], result.converged) == ("finite_difference", True)
