"""Problems on which a sequence of grids can look settled when it is not."""

import math

import numpy as np
import pytest

import basketry
from basketry.methods.finite_difference import full_grids
from benchmarks.coverage import one_asset
from benchmarks.coverage.finite_difference import STUDY
from benchmarks.coverage.study import trial
from tests.support.bars import assert_holds
from tests.support.closed_forms import black, black_scholes
from tests.support.grids import barrier, heston, on_grids, on_one_grid, problem_of
from tests.support.requests import market, option, request

STILL_PUT = option("put", maturity=5.0, exercise="american")
STILL_PRICE = 10.019712  # at a spot of 95, a rate of 12% and a volatility of 25%


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
@pytest.mark.parametrize(
    ("volatility", "terms"),
    [
        (0.25, {}),
        ({"type": "local", "formula": "0.25 + 0 * S"}, {}),
        (0.25, {"barrier": barrier("down_out", 60.0)}),
        (heston(0.0625, 0.0625, 2.0, 1e-4, 0.0), {}),
    ],
)
def test_an_exercise_boundary_that_hardly_moves(volatility, terms, tolerance):
    result = on_grids(market(1, spot=95.0, volatility=volatility, rate=0.12), {**STILL_PUT, **terms}, tolerance)
    assert_holds(result, STILL_PRICE, 1e-5)


def test_the_error_does_not_depend_on_where_that_boundary_falls_between_nodes():
    problem = problem_of(market(1, spot=95.0, volatility=0.25, rate=0.12), STILL_PUT)
    constants = [(on_one_grid(problem, (cells,), cells) - STILL_PRICE) * cells**2 for cells in range(100, 130, 2)]
    assert np.ptp(constants) < 0.15 * abs(np.mean(constants))


def test_a_call_with_two_exercise_boundaries():
    """Under negative rates it is exercised in a band, so its mirror image, a put, sweeps the other way."""
    call = on_grids(market(1, 110.0, 0.1, -0.03, -0.01), option(maturity=5.0, exercise="american"), 1e-4)
    put = on_grids(
        market(1, 100.0, 0.1, -0.01, -0.03), option("put", 110.0, 5.0, exercise="american"), 1e-3, solver="multigrid"
    )
    assert_holds(call, put.price, put.error)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
def test_a_barrier_that_a_script_watches_daily(tolerance):
    source = "loop (252) Theta 1/252; if (A1 <= 80) V = 0; end; end; V = max(100 - A1, 0);"
    result = on_grids(market(1, volatility=0.25, rate=0.03), {"type": "script", "source": source}, tolerance)
    assert_holds(result, 1.344439, 1e-6)


def test_the_quadrature_behind_the_study_gives_that_value_too():
    put = one_asset.Vanilla("put", 100.0, 100.0, 1.0, 0.03, 0.0, 0.25)
    assert one_asset.knock_out_on_dates(put, 80.0, math.inf, 252)[0] == pytest.approx(1.344439, abs=1e-6)


@pytest.mark.parametrize("solver", ["adi", "multigrid"])
def test_such_a_boundary_square_across_one_of_two_axes(solver):
    assets = market(2, spot=[95.0, 1e4], volatility=0.25, rate=0.12)
    if solver == "multigrid":
        assets = market(1, spot=95.0, volatility=0.25, rate=0.12)
    assert_holds(on_grids(assets, {**STILL_PUT, "on": "min"}, 5e-3, solver=solver), STILL_PRICE, 1e-5)


def test_american_heston_with_hardly_any_volatility_of_variance():
    """The variance then follows its mean, which a formula in the time can say."""
    curve = {"type": "local", "formula": "sqrt(0.04 + 0.05 * exp(-2 * t))"}
    put = option("put", exercise="american")
    result = on_grids(market(1, volatility=heston(0.09, 0.04, 2.0, 1e-5, -0.5)), put, 1e-3)
    assert_holds(result, on_grids(market(1, volatility=curve), put, 1e-5).price, 2e-5)


@pytest.mark.parametrize("strike", [40.0, 25.0, 2.0])
def test_far_out_of_the_money_the_bar_is_not_zero(strike):
    result = on_grids(market(1, volatility=0.15), option("put", strike))
    assert result.error > 0
    assert_holds(result, black_scholes(strike=strike, volatility=0.15, right="put"))


@pytest.mark.parametrize("correlation", [0.995, 0.9999, 1.0])
def test_a_kink_along_which_the_assets_move_together(correlation):
    assets = market(2, spot=[100.0, 99.5], volatility=[0.3, 0.302], correlation=correlation)
    result = on_grids(assets, option(strike=0.0, weights=[1, -1]), 1e-4)
    assert_holds(result, black(100.0, 99.5, 0.3**2 + 0.302**2 - 2 * correlation * 0.3 * 0.302))  # Margrabe


def test_a_singular_correlation_that_no_axes_can_follow_is_declined():
    assets = market(2, volatility={"type": "local", "formula": "0.2 + 0 * S"}, correlation=0.999)
    with pytest.raises(basketry.Refusal, match="so near to singular"):
        on_grids(assets, option(on="max"))


def test_a_greek_that_refining_leaves_poor_brings_a_warning(monkeypatch):
    monkeypatch.setattr(full_grids, "_SECONDS_FOR_GREEKS", 0.0)
    result = on_grids(market(1, spot=81.0), option("put", exercise="american"), 1e-2, ["gamma"])
    assert result.converged and "gamma" in result.warnings[0]


def test_a_bumped_vega_where_the_price_has_no_bend_in_the_volatility():
    put = option("put", 107.023, 5.802, barrier={"kind": "double_in", "asset": "A1", "level": [97.65, 109.17]})
    body = request(market(1, volatility=0.06309, rate=0.007811), put, "finite_difference", tolerance=2e-4)
    assert trial(STUDY, {**body, "greeks": ["vega"]}).greeks["vega/A1"].bars_out <= 1


def test_an_american_exchange_whose_two_sides_drift_together():
    where = market(2, [100.0, 77.0], [0.177, 0.148], 0.243, [0.093, 0.067], 0.0)
    contract = option(strike=0.0, maturity=12.4, on="basket", weights=[1, -1], exercise="american")
    outcome = trial(STUDY, request(where, contract, "finite_difference", tolerance=2e-2, greeks=["delta"]))
    assert outcome.converged
    assert outcome.furthest[0] <= 1


def test_a_knock_ins_vega_under_a_strong_drift():
    contract = option("put", 123.5, 23.5, barrier={"kind": "down_in", "asset": "A1", "level": 85.5, "rebate": 3.0})
    body = request(market(1, 100, 0.119, 0.146, 0.057), contract, "finite_difference", tolerance=4e-3, greeks=["vega"])
    assert trial(STUDY, body).furthest[0] <= 1
