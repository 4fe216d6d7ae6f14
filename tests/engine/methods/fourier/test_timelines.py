"""Notes, barriers on dates and issuer calls."""

import pytest

from basketry import Refusal, Request, price
from basketry.methods.fourier.timeline.plan import plan_of
from basketry.portfolio import price_portfolio
from basketry.problem import resolve
from tests.support.bars import assert_holds
from tests.support.desk_markets import CASH, FRACTIONS, QUANTO, RATE_CURVE, desk_market
from tests.support.fourier import fourier
from tests.support.greeks import EVERY_GREEK, own_greeks_matching_bumps
from tests.support.one_asset import quadrature_price
from tests.support.requests import market, option, request
from tests.support.sobol_paths import sobol_price

THREE = market(3, volatility=[0.2, 0.22, 0.24], rate=0.03, dividend_yield=[0.01, 0.012, 0.014], correlation=0.6)
TWO = market(2, volatility=[0.3, 0.38], rate=0.035, dividend_yield=[0.02, 0.0], correlation=0.45)


def note(assets, years=2.0, count=8, **terms):
    usual = {
        "autocall": 1.0,
        "coupon": 0.02,
        "coupon_barrier": 0.7,
        "memory": True,
        "knock_in": {"level": 0.6},
        "put_strike": 1.0,
    }
    initial = {f"A{number + 1}": 100.0 for number in range(assets)}
    return {
        "type": "autocallable",
        "initial": initial,
        "observations": {"end": years, "count": count},
        **usual,
        **terms,
    }


def script(source):
    return {"type": "script", "source": source}


PHOENIX_SCRIPT = script(
    "owed = 0; loop (12) Theta 0.25; w = min(A1/100, A2/100, A3/100); owed = owed + 2; "
    "if (w >= 0.7) V = V + owed; owed = 0; end; if (w >= 1) V = 100; end; end; "
    "if (w < 0.6) V = 100 * min(w, 1); else V = 100; end;"
)


@pytest.mark.parametrize("contract", [note(3, 3.0, 12), PHOENIX_SCRIPT])
def test_auto_prices_a_phoenix_here_from_its_terms_or_its_script(contract):
    result = price(request(THREE, contract, tolerance=0.02))
    assert result.method["name"] == "fourier"
    assert_holds(result, 98.074016765, 3e-4)


def test_memory_and_a_knock_in_need_three_arrays():
    terms = note(2, 3.0, 12, knock_in={"level": 0.6, "times": {"end": 3.0, "count": 36}})
    assert max(len(each.cash) for each in plan_of(resolve(Request.model_validate(request(TWO, terms)))).maps) == 3


def test_an_issuers_call_on_two_assets():
    terms = note(2, autocall=None, coupon=0.03, coupon_barrier=0.0, issuer_call=[0.5, 0.75, 1, 1.25, 1.5, 1.75])
    assert_holds(fourier(TWO, terms, 2e-3), 98.647175034, 5e-5)


@pytest.mark.parametrize("extras", [{}, {"dividends": CASH}, {"dividends": FRACTIONS, "quanto": QUANTO}])
@pytest.mark.parametrize(
    "terms", [{}, {"autocall": None, "issuer_call": [0.5, 1.0]}, {"observations": [0.004, 0.5, 1.0]}]
)
def test_one_asset_matches_quadrature(extras, terms):
    where, contract = desk_market(extras, rate=RATE_CURVE), note(1, **terms)
    assert_holds(fourier(where, contract, 1e-3), *quadrature_price(request(where, contract)))


@pytest.mark.parametrize("on", ["min", "max"])
def test_two_assets_with_escrow_match_simulation(on):
    where, contract = (
        desk_market({"dividends": CASH}, {"quanto": QUANTO}),
        note(2, 1.0, 4, on=on, knock_in={"level": 0.85}),
    )
    assert_holds(fourier(where, contract, 1e-3), *sobol_price(request(where, contract), 2**18))


@pytest.mark.parametrize(
    ("volatility", "source", "truth"),
    [
        (0.25, "if (A1 <= 80) V = 0; end; end; V = max(100 - A1, 0);", 1.344439207),
        (0.2, "if (A1 >= 120) V = 0; end; end; V = max(A1 - 100, 0);", 1.301008032),
    ],
)
def test_daily_barriers(volatility, source, truth):
    assert_holds(
        fourier(market(1, volatility=volatility, rate=0.03), script(f"loop (252) Theta 1/252; {source}"), 1e-4),
        truth,
        1e-6,
    )


@pytest.mark.parametrize(
    ("where", "touch", "truth"),
    [(market(1, 105.0, 0.28, 0.0025), "A1 <= 101", 5.086473068), (market(1, rate=0.03), "A1 >= 130", 3.413212613)],
)
def test_auto_prices_daily_knock_out_calls(where, touch, truth):
    source = f"loop (252) Theta 1/252; if ({touch}) V = 0; end; end; V = max(A1 - 100, 0);"
    assert_holds(price(request(where, script(source), tolerance=0.01)), truth, 1e-6)


def test_fusai_abrahams_and_sgarras_barrier_beside_the_spot():
    terms = option(maturity=0.5, barrier={"kind": "down_out", "level": 99.5, "times": {"end": 0.5, "count": 25}})
    assert_holds(fourier(market(1, rate=0.1), terms, 1e-4), 3.35558, 1e-5)


@pytest.mark.parametrize(
    ("terms", "replayed"),
    [
        ({"funding_spread": 0.01}, set()),
        ({"issuer_call": [0.5], "autocall": None, "coupon": 0.04}, set()),
        ({"payments": [0.3, 0.55, 0.8, 1.05]}, {"rho", "rho_buckets"}),
    ],
)
def test_own_greeks_match_bumps(terms, replayed):
    where = desk_market({"dividends": FRACTIONS}, {"quanto": QUANTO}, rate=RATE_CURVE)
    body = request(where, note(2, 1.0, 4, **terms), "fourier", tolerance=1e-3)
    assert own_greeks_matching_bumps(body, 3e-3) == {*EVERY_GREEK} - replayed


def test_a_continuous_knock_in_on_two_assets():
    where = market(2, [88.0, 95.0], [0.3, 0.38], 0.035, [0.02, 0.0], 0.45)
    terms = note(
        2, 1.0, 4, autocall=None, coupon=0.025, coupon_barrier=0.0, knock_in={"level": 0.65, "times": "continuous"}
    )
    assert_holds(fourier(where, terms, 0.02), 88.251673, 1e-6)


@pytest.mark.parametrize("barrier", [{"kind": "down_in", "level": 80}, {"kind": "double_out", "level": [70, 125]}])
def test_a_continuous_barrier_paid_late_has_the_formulas_greeks(barrier):
    greeks, terms = ["delta", "gamma", "vega", "theta"], option("put", barrier=barrier)
    truth = price(request(market(1, rate=0.0), terms, greeks=greeks))
    result = fourier(market(1, rate=0.0), {**terms, "payment": 1.5}, 5e-3, greeks)
    assert_holds(result, truth.price)
    for greek in ("delta", "vega"):
        assert abs(result.greeks[greek]["A1"] - truth.greeks[greek]["A1"]) <= result.greek_errors[greek]["A1"]
    assert abs(result.greeks["theta"] - truth.greeks["theta"]) <= result.greek_errors["theta"] < 0.05


def test_a_scenario_beyond_the_grids_goes_to_another_method():
    book = {"market": market(1, rate=0.0), "trades": [{"id": "note", "contract": note(1, autocall=1.1)}]}
    result = price_portfolio({**book, "scenarios": [{"name": "still", "volatility_shift": -0.2}]})
    assert result.scenarios[0].totals.value == pytest.approx(100 + 8 * 2)


def test_levels_that_follow_todays_spot_give_no_delta():
    result = fourier(
        market(1), script("s = A1; Theta 0.5; if (A1 / s < 0.9) V = 0; end; Theta 0.5; V = 100;"), 1e-4, ["delta"]
    )
    assert abs(result.greeks["delta"]["A1"]) <= result.greek_errors["delta"]["A1"] + 1e-9 < 1e-3


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("Theta 1; V = max(A1 + A2 - 200, 0);", "more of the spots"),
        ("Theta 1; V = min(A1, A2)^2;", "not piecewise linear"),
        ("Theta 0.5; k = A1; Theta 0.5; V = k * (A1 > 100);", "follows the spots"),
        ("Theta 0.5; V = max(V, 100 - A1); Theta 0.5; V = 1;", "a right"),
    ],
)
def test_other_timelines_are_declined(source, reason):
    with pytest.raises(Refusal, match=reason):
        fourier(TWO, script(source))
