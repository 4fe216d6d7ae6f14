"""Prices against closed forms, quadrature and finite differences."""

import json
import math
from pathlib import Path

import pytest

from tests.support.bars import assert_holds
from tests.support.bsde import BORROWING, body, formula, solved
from tests.support.closed_forms import black, black_scholes
from tests.support.rainbows import rainbow_price
from tests.support.requests import market, option
from tests.support.semilinear import line_price

SMILE = {"type": "local", "formula": "0.15 + 0.2*(1 - exp(-((S - 100)/25)^2))"}
BENK = market(5, spot=1.0, volatility=0.4, correlation=0.1)
BENK_PUT = option("put", 5.0, weights=[1.0] * 5, exercise="american")
# Backward induction on fine grids.
BENK_AMERICAN, BENK_PENALTY_1 = 0.332803, 0.313984


def test_the_line_solver_agrees_with_black_scholes():
    price, accuracy = line_price(body(market(1), option()))
    assert abs(price - black_scholes()) < accuracy < 1e-3


@pytest.mark.parametrize(
    ("assets", "contract"),
    [
        (market(6, volatility=[0.1, 0.2, 0.3, 0.4, 0.2, 0.3]), option(on="geometric")),
        (market(2), option(on="geometric", digital=10.0)),
        (market(1, volatility=SMILE), option("put", 95.0)),
        (market(3, dividend_yield=0.01), option("put", 105.0, on="geometric", exercise="american")),
        (market(1, dividend_yield=0.1), option(exercise=[0.25, 0.5, 0.75, 1.0])),
        (market(1, volatility=SMILE), option("put", exercise="american")),
        (market(1), formula("abs(A1 - 100) - 5", exercise="american")),
        (market(2, driver="-rate*Y - 0.1*max(Y, 0)"), formula("sqrt(A1*A2) - 105")),
        (market(1, driver="-rate*Y - 0.05*max(Y - hedge, 0) + 0.01*A1*t"), formula("abs(A1 - 100)", 0.5)),
        (market(1, driver="-rate*Y - 0.5*(Y > 8)"), option()),
        (market(1, driver=BORROWING, dividend_yield=0.1), option(exercise="american")),
    ],
    ids=[
        "geometric",
        "digital",
        "smile",
        "american",
        "bermudan",
        "american smile",
        "american formula",
        "default",
        "concave",
        "step",
        "american driver",
    ],
)
def test_agrees_with_finite_differences(assets, contract):
    request = body(assets, contract)
    assert_holds(solved(request), *line_price(request, cells=400))


@pytest.mark.parametrize(("right", "on"), [("call", "max"), ("put", "min")])
def test_rainbows_agree_with_quadrature(right, on):
    request = body(market(4, volatility=[0.2, 0.25, 0.3, 0.35]), option(right, on=on), 0.03)
    assert_holds(solved(request), rainbow_price(request))


def test_an_exchange_option_is_margrabes():
    result = solved(body(market(2, volatility=[0.2, 0.3]), option(strike=0.0, weights=[1, -1]), 0.02))
    assert_holds(result, black(100, 100, 0.2**2 + 0.3**2 - 0.2 * 0.3))


def test_a_payoff_of_no_single_level_is_the_sum_of_its_parts():
    result = solved(body(market(2), formula("max(A1 - 100, 0) + max(100 - A2, 0)")))
    assert_holds(result, black_scholes() + black_scholes(right="put"))


def test_curves_act_through_their_integrals():
    assets = market(1, volatility={"type": "curve", "times": [0.4, 1.0], "values": [0.15, 0.3]})
    assets["rate"] = {"type": "curve", "times": [0.3, 1.0], "values": [0.01, 0.04]}
    assert_holds(solved(body(assets, option())), black_scholes(volatility=0.3, rate=0.04))


def test_a_call_on_twenty_assets_is_hedged_wholly_on_borrowed_money():
    result = solved(body(market(20, rate=0.01, driver=BORROWING), formula("max(max(assets) - 120, 0)"), 0.1))
    assert_holds(result, rainbow_price(body(market(20, rate=0.06), option(strike=120.0, on="max"))))


def test_the_example_prices_by_this_method():
    example = json.loads((Path(__file__).parents[4] / "examples" / "borrowing-rate.json").read_text())
    result = solved(example)
    assert result.method["name"] == "bsde"
    assert_holds(result, *line_price(example, cells=400))
    # The nonlinearity shows: the spread is worth more under two rates than under either.
    alone = (
        black_scholes(100, 95, 0.2, rate, 0.25) - 2 * black_scholes(100, 105, 0.2, rate, 0.25) for rate in (0.01, 0.06)
    )
    assert result.price > max(alone) + 0.15


def test_american_bounds_hold_the_price():
    result = solved(body(BENK, BENK_PUT, 0.002))
    assert_holds(result, BENK_AMERICAN)
    assert result.bounds.lower < BENK_AMERICAN < result.bounds.upper


def test_a_penalty_solves_its_own_equation_and_says_so():
    result = solved(body(BENK, BENK_PUT, penalty=1.0, samples=8))
    assert result.price == pytest.approx(BENK_PENALTY_1, abs=5e-4)
    assert "lower bound" in result.warnings[0]
    assert result.price + result.error > BENK_AMERICAN
    assert result.method["penalty"] == 1


def test_a_penalty_too_large_for_picard_converges():
    request = body(market(1), option("put", exercise="american"), penalty=100.0, samples=8, steps=40)
    assert solved(request).price == pytest.approx(line_price(request, cells=400)[0], abs=0.02)


@pytest.mark.parametrize(
    ("assets", "contract", "truth"),
    [
        (market(2, volatility=0.0), option(), 100 - 100 * math.exp(-0.05)),
        (market(3, correlation=1.0), option(), black_scholes()),
        (market(2, correlation=-1.0), option(strike=-10.0), 100 + 10 * math.exp(-0.05)),
        (market(2), option("put", 7.0, weights=[0, 0]), 7 * math.exp(-0.05)),
        (market(2), option(on="max", weights=[1, 0]), black_scholes()),
        (market(1), option("put", 200.0, exercise="american"), 100.0),
        (market(1), option("put", 200.0, exercise=[0.0, 1.0]), 100.0),
        (market(1), option(strike=260.0), black_scholes(strike=260.0)),
        (market(1, driver="1 - 40*Y"), formula("3"), 1 / 40),
    ],
    ids=["still", "one", "minus one", "no weight", "one weight", "exercised", "dated today", "remote", "stiff"],
)
def test_degenerate_cases(assets, contract, truth):
    assert_holds(solved(body(assets, contract)), truth, 1e-9)


def test_deltas_come_from_the_same_paths():
    assets, contract = market(3, spot=[90.0, 100.0, 110.0]), option("put", on="geometric", exercise="american")
    result, plain = solved(body(assets, contract, greeks=["delta"])), solved(body(assets, contract))
    assert result.work.components == plain.work.components
    down, up = (line_price(body(market(3, spot=[90.0 * move, 100.0, 110.0]), contract))[0] for move in (0.99, 1.01))
    for asset in assets["assets"]:
        name = asset["name"]
        assert (
            abs(result.greeks["delta"][name] - (up - down) / (0.02 * asset["spot"]))
            < result.greek_errors["delta"][name]
            < 2e-3
        )


def test_other_greeks_come_from_replays():
    result = solved(body(market(1, rate=0.01, driver=BORROWING), option(), greeks=["gamma", "vega", "theta"]))

    def truth(**moved):
        return black_scholes(rate=0.06, **moved)

    expected = {
        "gamma": truth(spot=101.0) - 2 * truth() + truth(spot=99.0),
        "vega": (truth(volatility=0.201) - truth(volatility=0.199)) / 0.002,
        "theta": (truth(maturity=0.999) - truth(maturity=1.001)) / 0.002,
    }
    found, errors = (
        {"gamma": each["gamma"]["A1"]["A1"], "vega": each["vega"]["A1"], "theta": each["theta"]}
        for each in (result.greeks, result.greek_errors)
    )
    for name, value in expected.items():
        assert abs(found[name] - value) < errors[name] < (0.2 if name == "gamma" else 0.01) * abs(value)
