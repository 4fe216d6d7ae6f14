"""The paper's full, partitioned and sparse grids."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy.stats import norm

from basketry import Request, price
from basketry.execution import Control
from basketry.execution.local_runner import LocalRunner
from basketry.methods import method_named
from basketry.pricing import plan_request, run_request
from basketry.problem import resolve
from tests.support.bars import assert_holds
from tests.support.closed_forms import black
from tests.support.fourier import MERTON, NIG, fourier, pair, paper_market
from tests.support.rainbows import rainbow_price
from tests.support.requests import market, option, request

TRIO = market(3, volatility=[0.2, 0.3, 0.25], correlation=0.3)
TRIO_VARIANCE = (0.7 * (0.04 + 0.09 + 0.0625) + 0.3 * 0.75**2) / 9
TRIO_MEAN = 0.05 - (0.04 + 0.09 + 0.0625) / 6
DISCOUNT = math.exp(-0.05)
GEOMETRIC_CALL = black(100 * math.exp(TRIO_MEAN + TRIO_VARIANCE / 2), 100, TRIO_VARIANCE, DISCOUNT)
GEOMETRIC_DIGITAL = DISCOUNT * norm.cdf(TRIO_MEAN / math.sqrt(TRIO_VARIANCE))
DIGITAL_ON_MAX = option(on="max", digital=1)
STEPS = {"type": "formula", "payoff": "A1 > 100 or A2 > 100 or A3 > 100", "maturity": 1.0}


@pytest.mark.parametrize(
    ("contract", "truth"),
    [
        (option(on="geometric"), GEOMETRIC_CALL),
        (option(on="geometric", digital=1), GEOMETRIC_DIGITAL),
        (DIGITAL_ON_MAX, rainbow_price(request(TRIO, DIGITAL_ON_MAX))),
        (STEPS, rainbow_price(request(TRIO, DIGITAL_ON_MAX))),
    ],
)
def test_kinks_and_steps_converge_at_second_order(contract, truth):
    # A step that is merely sampled errs by about 2^-level, forty times this bound at the finest level.
    for level in (4, 5, 6, 7):
        assert abs(fourier(TRIO, contract, level=level).price - truth) < 3 * 4.0**-level


@pytest.mark.parametrize(
    ("assets", "contract", "level"),
    [
        (TRIO, option(on="geometric"), 4),
        (market(2, correlation=0.0), option("put", on="max"), 5),
        (pair(MERTON), option(on="min", digital=5), 6),
        (pair(NIG), {"type": "formula", "payoff": "(A1 > 90) * A2", "maturity": 0.1}, 5),
        (market(1), option(), 6),
    ],
)
@pytest.mark.parametrize("partitions", [2, 8, 64])
def test_any_number_of_partitions_gives_the_same_price(assets, contract, level, partitions):
    whole, cut = (fourier(assets, contract, level=level, partitions=count) for count in (1, partitions))
    assert cut.price == pytest.approx(whole.price, abs=1e-10)
    assert cut.work.components == cut.work.tasks == cut.method["partitions"] == partitions


@pytest.mark.parametrize("settings", [{"tolerance": 1e-2}, {"grid": "sparse", "level": 6}])
def test_turned_and_sparse_grids_are_partitioned_too_with_their_greeks(settings):
    contract, greeks = option("put", on="max"), ["delta", "gamma"]
    whole, cut = (fourier(TRIO, contract, greeks=greeks, partitions=count, **settings) for count in (1, 4))
    assert cut.work.components >= 4 * whole.work.components
    assert cut.price == pytest.approx(whole.price, abs=1e-10)
    assert cut.greeks["delta"] == pytest.approx(whole.greeks["delta"], abs=1e-10)
    assert cut.greeks["gamma"]["A1"] == pytest.approx(whole.greeks["gamma"]["A1"], abs=1e-10)


def peak_bytes(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_partitions_are_added_until_a_task_fits_a_worker():
    body = Request.model_validate(request(TRIO, option(on="geometric"), {"name": "fourier", "level": 8}))
    method_named("fourier").warm()
    result, peak = peak_bytes(lambda: run_request(body, LocalRunner(1, memory=1.2e8), Control.within(None)))
    assert result.method["partitions"] == 4
    assert peak < 1.2e8
    assert result.price == pytest.approx(GEOMETRIC_CALL, abs=1e-4)


@pytest.mark.parametrize(("assets", "level"), [(pair(MERTON), 11), (market(1, jumps={**NIG, "theta": [0.0]}), 18)])
@pytest.mark.parametrize("exercise", ["european", [0.3, 0.5]])
def test_a_task_stays_within_its_stated_memory(assets, level, exercise):
    body = request(assets, option("put", exercise=exercise), {"name": "fourier", "level": level}, greeks=["gamma"])
    method_named("fourier").warm()
    stated = method_named("fourier").cost(resolve(Request.model_validate(body))).memory
    assert stated / 4 < peak_bytes(lambda: price(body))[1] < stated


def test_level_eleven_base_three_on_four_assets_is_the_papers_425_grids():
    settings = {"name": "fourier", "grid": "sparse", "level": 11, "base": 3}
    body = Request.model_validate(request(paper_market(4), option("put", on="max"), settings))
    plan = plan_request(body, LocalRunner(1).resources())
    assert plan.components == plan.tasks == 425


def test_the_sparse_grid_beats_the_papers_at_the_same_level():
    contract = option("put", on="max")
    truth = fourier(paper_market(4), contract, 1e-3).price
    printed_in_table_5 = 1.0785
    result = fourier(paper_market(4), contract, grid="sparse", level=8, base=3)
    assert abs(result.price - truth) < abs(printed_in_table_5 - truth) / 3
    assert result.pinned
    assert result.error is None


@pytest.mark.parametrize("contract", [option("put", on="max"), option(on="min"), DIGITAL_ON_MAX])
def test_a_sparse_grid_without_a_level_refines_to_the_tolerance(contract):
    assert_holds(fourier(pair(), contract, 2e-3, grid="sparse"), rainbow_price(request(pair(), contract)))


@pytest.mark.parametrize("jumps", [None, MERTON])
def test_digits_do_not_depend_on_the_threads(jumps):
    body = request(pair(jumps), option("put", on="min", exercise=[0.5]), "fourier", tolerance=2e-5, greeks=["gamma"])
    one, two = (run_request(Request.model_validate(body), LocalRunner(count), Control.within(None)) for count in (1, 2))
    assert np.prod(one.method["points"]) > 2**16
    assert (one.price, one.error, one.greeks) == (two.price, two.error, two.greeks)
