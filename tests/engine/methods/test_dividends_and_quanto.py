"""Early exercise with dividends, quanto and windows in curves, by the two methods that extrapolate over dates."""

import pytest

from basketry import Refusal, price
from tests.support.bars import assert_holds
from tests.support.desk_markets import CASH, FRACTIONS, QUANTO, RATE_CURVE, desk_market, yield_window
from tests.support.one_asset import tree_price
from tests.support.requests import market, option, request

both_methods = pytest.mark.parametrize("method", ["principal_axes", "fourier"])


@both_methods
@pytest.mark.parametrize(
    "extras", [{"dividends": CASH}, {"dividends": FRACTIONS}, {"dividends": CASH, "quanto": QUANTO}]
)
@pytest.mark.parametrize(
    ("right", "exercise"), [("call", "american"), ("put", "american"), ("call", [0.3, 0.6]), ("put", "european")]
)
def test_one_asset_matches_a_tree(method, extras, right, exercise):
    body = request(desk_market(extras, rate=RATE_CURVE), option(right, 95, exercise=exercise), method, tolerance=2e-3)
    assert_holds(price(body), *tree_price(body, 2000))


@both_methods
@pytest.mark.parametrize(
    ("strike", "window", "truth"),
    [
        (80, (0.4, 0.4 + 1 / 12, 0.02), 21.7433139),
        (80, (0.4, 0.45, 0.02), 21.742816314),
        (80, (0.4, 0.4 + 1 / 52, 0.05), 21.33049406),
        (90, (0.4, 0.45, 0.04), 13.318238086),
        (100, (0.4, 0.45, 0.02), 8.287329119),
        (100, (0.8, 0.8 + 1 / 52, 0.05), 8.50967562),
    ],
)
def test_a_short_window_of_yield_is_seen(method, strike, window, truth):
    model = market(1, rate=0.03, dividend_yield=yield_window(*window))
    for tolerance in (1e-2, 1e-4) if method == "principal_axes" else (1e-2,):
        assert_holds(
            price(request(model, option(strike=strike, exercise="american"), method, tolerance=tolerance)), truth, 3e-5
        )


@both_methods
def test_exercise_in_the_last_days_is_seen(method):
    window = {"type": "curve", "times": [0.985, 0.995, 1.0], "values": [0.0, 0.03 / 0.995, 0.03]}
    body = request(market(1, dividend_yield=window), option(exercise="american"), method, tolerance=5e-3)
    assert_holds(price(body), *tree_price(body))


@both_methods
def test_a_bar_is_never_zero(method):
    assert price(request(market(1), option("put", 5, 0.1, exercise="american"), method)).error > 0


@pytest.mark.parametrize("weights", [[0.5, 0.5], [1.0, -0.1]])
def test_the_two_methods_agree_on_a_basket(weights):
    model = desk_market({"dividends": CASH}, {"dividends": FRACTIONS, "quanto": QUANTO})
    terms = option(strike=90, weights=weights, exercise="american")
    sharp = price(request(model, terms, "principal_axes", tolerance=1e-3))
    assert_holds(price(request(model, terms, "fourier", tolerance=2e-2)), sharp.price, sharp.error)


def test_a_best_of_sees_each_assets_escrow():
    """The second asset is never the best, so this is a call on the first."""
    model, terms = desk_market({"dividends": CASH}, {"spot": 10.0, "dividends": CASH[:1]}), option(exercise="american")
    truth = tree_price(request(desk_market({"dividends": CASH}), terms), 2000)
    assert_holds(price(request(model, {**terms, "on": "max"}, "fourier", tolerance=2e-2)), *truth)


def test_many_ex_dates_on_assets_that_move_as_one():
    paid = [{"time": (month + 0.5) / 16, "amount": 0.4} for month in range(16)]
    terms, alike = (
        option("put", exercise="american"),
        {"spot": 100.0, "volatility": 0.25, "dividend_yield": 0.01, "dividends": paid},
    )
    result = price(request(desk_market(alike, alike, correlation=1 - 1e-7), terms, "principal_axes", tolerance=2e-3))
    assert_holds(result, *tree_price(request(desk_market(alike), terms)))


@both_methods
def test_early_exercise_under_the_spot_model_is_declined(method):
    with pytest.raises(Refusal, match="cash dividends under the spot model"):
        price(request(desk_market({"dividends": CASH}, model="spot"), option(exercise="american"), method))
