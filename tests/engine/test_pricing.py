import math
from types import SimpleNamespace

import numpy as np
import pytest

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
from basketry.execution.runner import batches
from basketry.methods import Cost, choice
from basketry.pricing import contest, plan_request, run_request, solving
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
    for module in (choice, contest, solving):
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
