"""Prices what is already settled: a claim on expiry day, or a knock-out that has been hit."""

from typing import Any

from basketry.execution import Estimate, Resources, Solve
from basketry.methods.interface import Cost
from basketry.problem import Problem, Script


def cost(problem: Problem) -> Cost:
    return Cost(0.0, 0.0)


def solve(problem: Problem, resources: Resources) -> Solve:
    yield from ()
    product, barrier, spots = problem.product, problem.barrier, problem.model.spots
    assert not isinstance(product, Script)
    if barrier and barrier.is_hit(spots) != barrier.knocks_in:
        return Estimate(barrier.rebate, 0.0)
    return Estimate(float(product.payoff(0.0, spots)), 0.0)


def replay(problem: Problem, layout: Any, resources: Resources) -> Solve:
    return solve(problem, resources)
