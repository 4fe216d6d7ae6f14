"""The fused kernel, its levels and its reverse sweep, against closed forms and grids."""

import copy

import numpy as np
import pytest

from basketry import Request, price
from basketry.problem import resolve
from basketry.simulation.leverage import rough_assets
from tests.support.bars import assert_holds
from tests.support.closed_forms import black_scholes
from tests.support.monte_carlo import by_grids, script, simulate
from tests.support.rainbows import rainbow_price
from tests.support.requests import market, option, request
from tests.support.surfaces import real_surface

WORST = "min(A1/100, A2/100)"
PHOENIX = script(
    f"hit = 0; loop (2) loop (30) Theta 1/252; if ({WORST} < 0.85) hit = 1; end; end; V = V + 2 * ({WORST} > 0.9); "
    f"if ({WORST} >= 1) V = 100; end; end; V = 100 * (1 - hit * max(1 - {WORST}, 0));"
)
SKEW = {"type": "local", "times": [0.0], "spots": [60.0, 100.0, 140.0], "values": [[0.4, 0.25, 0.18]]}


def assert_covered(result, path, truth, accuracy=0.0, share=0.1):
    """Also that the error is a useful `share` of the Greek."""
    value, error = result.greeks, result.greek_errors
    for key in path:
        value, error = value[key], error[key]
    assert abs(value - truth) <= error + accuracy, (path, value, error, truth)
    assert error <= share * abs(truth), (path, error, truth)


def slope(value, body, path, step):
    def at(amount):
        moved = copy.deepcopy(body)
        part = moved["market"]
        for key in path[:-1]:
            part = part[key]
        part[path[-1]] += amount
        return value(moved)

    return (at(step) - at(-step)) / (2 * step)


def euro_stoxx():
    times, strikes, values, carry = real_surface("euro_stoxx")
    surface = {"type": "implied", "times": times.tolist(), "strikes": strikes.tolist()}
    surface["values"] = np.where(np.isnan(values), None, values).tolist()
    return market(1, carry.spot, surface, carry.values[0])


def test_one_sweep_gives_a_rainbows_greeks():
    body = request(market(2, [100.0, 95.0], [0.2, 0.3], dividend_yield=[0.01, 0.03]), option("put", on="min"))
    inputs = {
        ("delta", "A2"): ("assets", 1, "spot"),
        ("vega", "A1"): ("assets", 0, "volatility"),
        ("dividend", "A2"): ("assets", 1, "dividend_yield"),
        ("rho",): ("rate",),
        ("correlation", "A1", "A2"): ("correlation",),
    }
    result = simulate(body["market"], body["contract"], 2e-3, [path[0] for path in inputs])
    for greek, path in inputs.items():
        assert_covered(result, greek, slope(rainbow_price, body, path, 1e-3), 1e-3, 0.02)


def test_buckets_fall_on_the_pillars_beside_the_maturity():
    pillars = {"type": "curve", "times": [0.5, 1.0, 2.0]}
    today = market(1, volatility=pillars | {"values": [0.22, 0.2, 0.25]}, rate=pillars | {"values": [0.04, 0.05, 0.06]})
    result = simulate(today, option(), 2e-3, ["vega_buckets", "rho_buckets"])
    assert_covered(result, ("vega_buckets", "A1", 1), (black_scholes(volatility=0.2001) - black_scholes()) / 1e-4, 0.01)
    assert_covered(result, ("rho_buckets", 1), (black_scholes(rate=0.05001) - black_scholes()) / 1e-5, 0.01)
    assert result.greeks["vega_buckets"]["A1"][2] == result.greeks["rho_buckets"][2] == 0


@pytest.mark.parametrize("volatility", [0.25, SKEW], ids=["flat", "skew"])
def test_a_daily_knock_in_on_two_assets_is_that_of_plain_steps(volatility):
    today = market(2, [98.0, 95.0], volatility)
    stepwise = simulate(today, PHOENIX, paths=2**16, steps=240)
    assert_holds(simulate(today, PHOENIX, 0.05), stepwise.price, stepwise.error)


def test_a_daily_barrier_is_watched_on_its_dates():
    """The value is that of Gauss quadrature from date to date. Watched continuously it is 0.12 less."""
    source = "loop (252) Theta 1/252; if (A1 <= 80) V = 0; end; end; V = max(100 - A1, 0);"
    assert_holds(simulate(market(1, volatility=0.25, rate=0.03), script(source), 0.01), 1.344439, 1e-6)


@pytest.mark.parametrize("pins", [{}, {"steps": 64, "paths": 2**15}], ids=["fused", "stepwise"])
def test_the_bar_holds_under_a_zigzag_volatility(pins):
    """Euler's steps would average its variances to 0.36 squared, where the diffusion feels about 0.25 squared."""
    spots = 100 * np.exp(0.03 * np.arange(-30, 31))
    zigzag = {"type": "local", "times": [0.0], "spots": spots.tolist(), "values": [[0.12, 0.5] * 30 + [0.12]]}
    today, contract = market(1, volatility=zigzag), option(maturity=0.5)
    assert rough_assets(resolve(Request.model_validate(request(today, contract))).model) == [0]
    assert_holds(simulate(today, contract, 0.4, **pins), *by_grids(today, contract, 0.005))


def test_a_call_under_an_exploding_wing_converges():
    """Jaeckel's second extreme smile, as J. Healy's AQFED.jl gives it, from the money upwards."""
    values = [0.25375, 0.23538, 0.23534, 0.26040, 0.31735, 0.36821, 0.41758, 0.46324, 0.50439, 0.53975, 0.56637]
    smile = {
        "type": "implied",
        "times": [5.072],
        "strikes": np.geomspace(100, 2847.07, 11).tolist(),
        "values": [values],
    }
    today, call = market(1, volatility=smile, rate=0.0), option(maturity=5.072)
    assert_holds(simulate(today, call, 0.1), *by_grids(today, call, 0.005))


def test_a_quoted_option_has_its_own_price_and_sticky_strike_greeks():
    today = euro_stoxx()
    (asset,), row, column = today["assets"], 4, 6
    surface = asset["volatility"]
    strike, expiry, quote = surface["strikes"][column], surface["times"][row], surface["values"][row][column]
    result = simulate(today, option("call", strike, expiry), 0.5, ["delta", "vega"])

    def value(spot=asset["spot"], volatility=quote):
        return black_scholes(spot, strike, volatility, today["rate"], expiry)

    vega = (value(volatility=quote + 1e-5) - value()) / 1e-5
    assert_holds(result, value(), 3e-4 * vega)
    assert_covered(result, ("vega", "A1"), vega)
    assert_covered(result, ("delta", "A1"), (value(asset["spot"] + 0.01) - value()) / 0.01)


def test_a_notes_gamma_under_a_skew_is_that_of_grids():
    note = script(f"loop (4) Theta 0.25; V = V + 2; if ({WORST} >= 1) V = 100; end; end; V = 100 * min({WORST}, 1);")
    today = market(2, [99.0, 97.0], SKEW)
    grids = price(request(today, note, "finite_difference", tolerance=0.01, greeks=["gamma"]))
    result = simulate(today, note, 0.01, ["gamma"])
    for other in ("A1", "A2"):
        truth, accuracy = (tree["gamma"]["A2"][other] for tree in (grids.greeks, grids.greek_errors))
        assert_covered(result, ("gamma", "A2", other), truth, accuracy, 0.25)


def test_a_deltas_error_does_not_depend_on_another_assets_unit():
    def error(spot):
        note = script(PHOENIX["source"].replace("A2/100", f"A2/{spot}"))
        return simulate(market(2, [97.0, 0.97 * spot]), note, 0.05, ["delta"]).greek_errors["delta"]["A1"]

    assert error(1.0) == pytest.approx(error(100.0), rel=0.05)


def test_the_digits_are_the_same_on_any_number_of_threads():
    one, two = (simulate(market(2, 97.0, SKEW), PHOENIX, 0.2, ["delta", "vega"], threads) for threads in (1, 2))
    assert one.model_dump(exclude={"work"}) == two.model_dump(exclude={"work"})


def barrier(kind, level, rebate=0.0):
    return {"kind": kind, "asset": "A1", "level": level, "rebate": rebate}


@pytest.mark.parametrize(
    ("today", "contract", "tolerance", "gamma"),
    [
        pytest.param(
            market(1, 80.004, 0.25, 0.03),
            option("put", 100.0, 0.5, barrier=barrier("down_in", 80.0, 2.0)),
            0.008,
            0.0172514,
            id="beside a barrier",
        ),
        pytest.param(
            market(1, 35.0, 0.06, 0.4, 0.05),
            option("call", 45.0, barrier=barrier("down_out", 34.8)),
            0.0035,
            -31.669,
            id="strong drift",
        ),
        pytest.param(
            market(1, 100.0, 0.13, jumps={"type": "variance_gamma", "nu": 0.25, "theta": [-0.15]}),
            option(maturity=1 / 365),
            0.001,
            0.192481,
            id="one day of variance gamma",
        ),
        pytest.param(
            market(1, 100.0, 0.0, 0.03, jumps={"type": "merton", "intensity": 5, "mean": [-0.05], "volatility": [0.1]}),
            option("put"),
            0.01,
            0.015574,
            id="jumps alone",
        ),
    ],
)
def test_a_hard_gamma_is_inside_its_error_and_says_if_that_is_wide(today, contract, tolerance, gamma):
    result = simulate(today, contract, tolerance, ["gamma"])
    assert_covered(result, ("gamma", "A1", "A1"), gamma, 0.005 * abs(gamma), np.inf)
    is_wide = result.greek_errors["gamma"]["A1"]["A1"] > 0.25 * abs(result.greeks["gamma"]["A1"]["A1"])
    assert any("gamma is rough" in warning for warning in result.warnings) == is_wide
