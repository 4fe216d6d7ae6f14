import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from threadpoolctl import threadpool_limits

import basketry
from basketry.execution import (
    Cancelled,
    Control,
    Estimate,
    Resources,
    Round,
    Task,
    TimeLimitReached,
    WeightedSum,
    together,
)
from basketry.execution.inline import finish
from basketry.execution.local_runner import LocalRunner
from basketry.execution.packing import batches
from basketry.methods import Cost
from basketry.pricing import choice, fallback, plan_request, run_request, solving
from tests.support.requests import market, option, request

HARD = request(
    market(12, volatility=0.8, correlation=0.1), option("put", maturity=5.0, exercise="american"), tolerance=1e-6
)


def parsed(body):
    return basketry.Request.model_validate(body)


def test_solves_share_rounds_and_keep_their_own_outcomes():
    def squares(count):
        total = 0
        for number in range(count):
            total += yield Round([Task("square", pow, (number, 2), 0.0)] * 2, WeightedSum([2, -1]))
        return total

    assert finish(together([squares(4), squares(0), squares(2)])) == [14, 0, 1]


def test_tasks_run_largest_first_and_cheap_ones_share():
    tasks = [Task("grid", abs, (0,), seconds) for seconds in (1e-4, 5.0, 2e-4, 1.0)]
    assert batches(tasks, separate=False) == [[1], [3], [2, 0]]
    assert batches(tasks, separate=True) == [[1], [3], [2], [0]]


@pytest.mark.parametrize(("workers", "fewest", "most"), [(2, 10, 40), (64, 128, 256), (512, 128, 256)])
def test_a_round_makes_as_many_tasks_as_the_cluster_can_feed(workers, fewest, most):
    groups = batches([Task("paths", abs, (0,), 0.01)] * 800, True, workers)
    assert sorted(position for group in groups for position in group) == list(range(800))
    assert fewest <= len(groups) <= most


def test_a_time_limit_returns_the_best_answer_so_far():
    def expire(progress):
        if progress.price is not None:
            control.deadline = -math.inf

    control = Control(on_progress=expire)
    result = run_request(
        parsed({**HARD, "method": {"name": "principal_axes"}, "greeks": ["vega"]}), LocalRunner(), control
    )
    assert not result.converged
    assert result.error > 1e-6
    assert result.greeks == {}
    assert "time limit" in result.warnings[0]
    assert "vega" in result.warnings[1]


def test_no_estimate_in_time_and_cancelling_are_errors():
    with pytest.raises(TimeLimitReached):
        run_request(parsed(HARD), LocalRunner(), Control(deadline=-math.inf))
    control = Control()
    control.cancel()
    with pytest.raises(Cancelled):
        run_request(parsed(HARD), LocalRunner(), control)


def test_a_long_time_limit_is_sent_to_jobs():
    with pytest.raises(basketry.Refusal, match="job"):
        basketry.price(request(market(), option(), time_limit=601))


def fake_method(forecast, rounds, price, error):
    """Takes `rounds` rounds of one planned second each."""

    def solve(problem, resources):
        for _ in range(rounds):
            yield Round([Task("grid", abs, (0,), 1.0)])
        return Estimate(price, error)

    return SimpleNamespace(objection=lambda _: None, cost=lambda _: Cost(forecast, 0), solve=solve, replay=None)


@pytest.mark.parametrize(
    ("first", "second", "winner", "components"),
    [
        pytest.param((1, 3, 1.0, 0.0), (2, 2, 2.0, 0.0), 1.0, 3, id="a small overrun is borne"),
        pytest.param((1, 1000, 1.0, 0.0), (2, 2, 2.0, 0.0), 2.0, 6, id="a large one is not"),
        pytest.param((1, 1, 1.0, 0.5), (2, 2, 2.0, 0.0), 2.0, 3, id="a method falls short"),
        pytest.param((1, 1, 1.0, 0.5), (2, 2, 2.0, 0.7), 1.0, 3, id="both do, and the narrower bar stays"),
    ],
)
def test_auto_turns_to_another_method(monkeypatch, first, second, winner, components):
    methods = {"principal_axes": fake_method(*first), "monte_carlo": fake_method(*second)}
    monkeypatch.setattr(choice, "METHOD_NAMES", tuple(methods))
    monkeypatch.setattr(choice, "SHORTCUTS", ())
    for module in (choice, fallback, solving):
        monkeypatch.setattr(module, "method_named", methods.get)
    result = basketry.price(request(market(), option()))
    assert (result.price, result.work.components) == (winner, components)


def test_a_named_method_that_cannot_price_names_those_that_can():
    with pytest.raises(basketry.Refusal, match=r"principal_axes cannot price a barrier.*finite_difference"):
        barrier = {"kind": "up_out", "asset": "A1", "level": 150}
        basketry.price(request(market(), option(barrier=barrier), "principal_axes"))


def test_a_plan_lists_the_first_round_and_every_method():
    plan = plan_request(parsed(request(market(5), option())), Resources(1e9))
    assert (plan.method, plan.components, plan.tasks) == ("principal_axes", 5, 1)
    assert len(plan.alternatives) == 5


def test_a_task_that_cannot_fit_is_refused():
    with pytest.raises(basketry.Refusal, match="memory"):
        run_request(parsed({**HARD, "method": {"name": "principal_axes"}}), LocalRunner(memory=100), Control())


@pytest.mark.parametrize(
    ("kind", "level", "maturity", "price"),
    [("up_out", 110, 1.0, 2.0), ("down_in", 90, 0.0, 2.0), ("down_in", 110, 0.0, 10.0), ("down_out", 90, 0.0, 10.0)],
)
def test_settled_barriers(kind, level, maturity, price):
    barrier = {"kind": kind, "asset": "A1", "level": level, "rebate": 2.0}
    result = basketry.price(request(market(spot=110.0), option(maturity=maturity, barrier=barrier)))
    assert (result.price, result.error, result.converged) == (price, 0.0, True)


def test_expiry_day_has_the_payoffs_deltas():
    result = basketry.price(request(market(spot=110.0), option(maturity=0.0), greeks=["delta", "theta"]))
    assert np.allclose(list(result.greeks["delta"].values()), 0.5)
    assert result.greeks["theta"] == 0


def test_a_knocked_out_option_has_no_greeks_even_on_its_barrier():
    barrier = {"kind": "down_out", "asset": "A1", "level": 100}
    result = basketry.price(request(market(1), option(strike=90.0, barrier=barrier), greeks=["delta", "gamma", "rho"]))
    assert result.greeks == {"delta": {"A1": 0}, "gamma": {"A1": {"A1": 0}}, "rho": 0}


def test_gamma_at_the_strike_on_expiry_day_is_not_stated_with_confidence():
    result = basketry.price(request(market(1), option(maturity=0.0), greeks=["gamma"]))
    assert result.greek_errors["gamma"]["A1"]["A1"] >= result.greeks["gamma"]["A1"]["A1"]


def test_an_asset_hidden_by_a_reserved_word_is_pointed_out():
    visa = {"rate": 0.05, "assets": [{"name": "V", "spot": 120.0, "volatility": 0.2}]}
    [warning] = basketry.price(request(visa, {"type": "script", "source": "Theta 1; V = max(V - 100, 0);"})).warnings
    assert 'spot("V")' in warning


@pytest.mark.parametrize("volatility", [0.0, 0.001, 0.005, 0.0095, 0.02])
def test_a_barrier_near_the_forward_of_a_quiet_asset(volatility):
    def surviving(move):
        touched = math.exp(-2 * level * (level - move) / volatility**2)
        return (100 * math.exp(move) - 100) * (1 - touched) * norm.pdf(move, 0.05 - volatility**2 / 2, volatility)

    level, barrier = math.log(1.05), {"kind": "up_out", "asset": "A1", "level": 105}
    truth = math.exp(-0.05) * quad(surviving, 0, level, points=[0.045, 0.0487])[0] if volatility else 0.0
    result = basketry.price(request(market(1, volatility=volatility), option(barrier=barrier)))
    assert result.converged
    assert abs(result.price - truth) <= result.error


def test_digits_do_not_depend_on_the_threads_that_blas_was_given():
    """Planning factors the correlation matrix, and from about a hundred assets BLAS would share that work out."""
    assets = market(150, volatility=[0.3 + 0.002 * index for index in range(150)], correlation=0.3)
    body = request(assets, option("put"), {"name": "principal_axes", "components": 2, "order": 1})
    prices = set()
    for threads in (1, 2, 3):
        with threadpool_limits(threads, "blas"):
            prices.add(basketry.price(body).price)
    assert len(prices) == 1


@pytest.mark.parametrize(
    ("part", "words"),
    [
        ({"dividends": [{"ex_date": 0.5, "amount": 1}]}, "'ex_date'. The fields here are time, amount, fraction."),
        ({"dividends": [{"date": 0.5, "amount": 1}]}, "remove it. The fields here are time, amount, fraction."),
        ({"dividends": [{"time": 0.5, "amont": 1}]}, "Did you mean 'amount'"),
        ({"quanto": 0.01}, "Send an object. The fields here are rate, fx_volatility, fx_correlation."),
    ],
)
def test_a_hint_names_only_fields_that_belong_there(part, words):
    body = request(market(1), option())
    body["market"]["assets"][0] |= part
    with pytest.raises(basketry.Refusal, match=words):
        basketry.price(body)


@pytest.mark.parametrize(("field", "warned"), [("strikes", True), ("moneyness", False)])
def test_strikes_far_from_the_spot_bring_a_warning(field, warned):
    surface = {"type": "implied", "times": [1], field: [0.9, 1.1], "values": [[0.2, 0.2]]}
    result = basketry.price(request(market(1, volatility=surface), option()))
    assert any("send them as `moneyness`" in warning for warning in result.warnings) is warned
