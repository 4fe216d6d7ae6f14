"""Greeks under early exercise, from the reverse sweep."""

import pytest

from basketry import price
from benchmarks.coverage.principal_axes import greek_reference
from tests.support.desk_markets import FRACTIONS, QUANTO, RATE_CURVE, desk_market
from tests.support.greeks import EVERY_GREEK, own_greeks_matching_bumps
from tests.support.requests import market, option, request


@pytest.mark.parametrize("exercise", ["american", [0.25, 0.5, 0.75]])
@pytest.mark.parametrize(
    "terms", [option("put"), option("put", on="geometric"), option(strike=15, weights=[1, 0.3, -1])]
)
def test_every_greek_matches_bumps(terms, exercise):
    where = desk_market({"dividends": FRACTIONS}, {"quanto": QUANTO}, {}, rate=RATE_CURVE)
    body = request(where, {**terms, "exercise": exercise}, "principal_axes", tolerance=1e-3)
    assert own_greeks_matching_bumps(body) == {*EVERY_GREEK}


@pytest.mark.parametrize("spot", [80.0, 81.0, 81.5, 82.0, 84.0])
def test_greeks_hold_beside_the_exercise_boundary(spot):
    """It lies at 80.87."""
    body = request(
        market(1, spot, dividend_yield=1e-3), option("put", exercise="american"), greeks=["delta", "gamma", "vega"]
    )
    result, truths = price(body), greek_reference(body)
    for name in ("delta", "vega"):
        truth, accuracy = truths[f"{name}/A1"]
        assert abs(result.greeks[name]["A1"] - truth) <= result.greek_errors[name]["A1"] + accuracy
    assert result.greek_errors["delta"]["A1"] < 2e-3


@pytest.mark.parametrize(
    ("spot", "rate", "strike", "maturity", "vega"), [(81, 0.05, 100, 1, 0.575176), (95.2, 0.13, 109, 1.65, 0.0)]
)
def test_vega_is_not_smeared_across_the_boundary(spot, rate, strike, maturity, vega):
    result = price(
        request(market(1, spot, rate=rate), option("put", strike, maturity, exercise="american"), greeks=["vega"])
    )
    assert abs(result.greeks["vega"]["A1"] - vega) <= result.greek_errors["vega"]["A1"] + 3e-3 < 0.3


def test_deltas_follow_a_spread_that_is_taken_just_before_one_sides_dividend():
    """Exercise at 0.9 is all but sure, and the many other ex-dates must not hide it from the second axis."""
    small = [{"time": (week + 1) / 20, "fraction": 1e-4} for week in range(14)]
    sides = {"volatility": 0.01, "dividend_yield": 0.0, "dividends": [*small, {"time": 0.9, "fraction": 0.3}]}
    where = desk_market(
        sides, {"volatility": 0.02, "dividend_yield": 0.0, "dividends": [{"time": 0.8, "fraction": 0.2}]}
    )
    result = price(request(where, option(strike=0, weights=[1, -0.5], exercise="american"), greeks=["delta"]))
    assert result.greeks["delta"] == pytest.approx({"A1": 0.9999**14, "A2": -0.4}, abs=1e-5)
