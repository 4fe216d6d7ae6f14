"""Early exercise where dividends fall and curves step, against a tree."""

import pytest

import basketry
from basketry.portfolio import price_portfolio
from tests.support.bars import assert_holds
from tests.support.one_asset import tree_price
from tests.support.requests import market, option, request

BSDE = {"name": "bsde"}


def paying(*dividends, **terms):
    assets = market(1, dividend_model="escrowed", **terms)
    assets["assets"][0]["dividends"] = list(dividends)
    return assets


def converges_on_the_tree(assets, contract, tolerance):
    body = request(assets, contract, BSDE) | {"tolerance": tolerance}
    assert_holds(basketry.price(body), *tree_price(body, 2000))


def test_a_put_is_exercised_just_where_the_rate_turns_positive():
    rate = {"type": "curve", "times": [0.94, 1.57, 2.5], "values": [-0.002, 0.006, 0.0035]}
    converges_on_the_tree(paying(rate=rate, volatility=0.1), option("put", 150.0, 2.5, exercise="american"), 0.02)


def test_the_fit_follows_a_call_through_proportional_dividends():
    assets = paying({"time": 0.6, "fraction": 0.06}, {"time": 0.95, "fraction": 0.03}, rate=0.016, volatility=0.29)
    converges_on_the_tree(assets, option("call", 108.0, exercise={"end": 1.0, "count": 24}), 0.03)


def test_exercise_just_before_a_dividend_is_not_taken_for_a_want_of_dates():
    assets = paying({"time": 0.1, "amount": 4.0}, rate=0.02, volatility=0.03)
    converges_on_the_tree(assets, option("call", 98.0, 0.5, exercise="american"), 0.03)


def test_a_payoff_beyond_every_path_still_has_a_bar():
    result = basketry.price(request(market(2, volatility=0.01), option(strike=150.0), BSDE))
    assert (result.price, 0 < result.error < 1e-6) == (0, True)


def test_a_scenario_may_take_the_dividends_away():
    contract = option("put", exercise="american")
    trades, scenarios = [{"id": "put", "contract": contract}], [{"name": "none", "dividend_shift": -1}]
    book = {"market": paying({"time": 0.5, "amount": 1.0}), "trades": trades, "scenarios": scenarios}
    result = price_portfolio(book | {"method": BSDE, "tolerance": 0.2}).scenarios[0].trades[0].result
    assert result.price == pytest.approx(tree_price(request(paying(), contract), 2000)[0], abs=result.error)
