"""Solves to a tolerance, or the pinned expansion, with the Greeks that come from the same grids."""

import math
from dataclasses import replace

from basketry.execution import Estimate, Resources, Solve
from basketry.execution.inline import finish
from basketry.execution.rounds import amended
from basketry.methods.interface import sample_problem
from basketry.methods.principal_axes.adaptive import BasketLayout, Solver, replay_basket, solve_basket
from basketry.methods.principal_axes.basket import Basket, basket_of
from basketry.methods.principal_axes.expansion import ExpansionLayout, solve_expansion
from basketry.methods.principal_axes.sampling import Sampling
from basketry.methods.principal_axes.scope import limit
from basketry.methods.principal_axes.sensitivities import exercised_today, greeks_from, own_greeks
from basketry.problem import Problem
from basketry.schema.refusal import Refusal


def _with_own_greeks(problem: Problem, basket: Basket, estimate: Estimate, solver: Solver) -> Solve:
    if not problem.greeks & own_greeks(problem, basket.option.european):
        return estimate
    if basket.option.exercisable_today and estimate.price <= basket.exercise_value:
        return replace(estimate, greeks=greeks_from(problem, basket, estimate, exercised_today(basket)))
    derivatives = yield from amended(solver.derivatives(), lambda work: work.after(estimate))
    return replace(estimate, greeks=greeks_from(problem, basket, estimate, derivatives) if derivatives else {})


def solve(problem: Problem, resources: Resources) -> Solve:
    if problem.pinned:
        return (yield from solve_expansion(problem))
    basket = basket_of(problem)
    return (yield from _with_own_greeks(problem, basket, *(yield from solve_basket(basket, problem.tolerance))))


def replay(problem: Problem, layout: BasketLayout | ExpansionLayout, resources: Resources) -> Solve:
    if obstacle := limit(problem):
        raise Refusal(obstacle.location, f"The method principal_axes cannot price {obstacle.reason}.", "unsupported")
    if isinstance(layout, ExpansionLayout):
        return (yield from solve_expansion(problem, layout))
    basket = basket_of(problem)
    return (yield from _with_own_greeks(problem, basket, *(yield from replay_basket(basket, layout))))


def warm() -> None:
    market = {
        "rate": 0.05,
        "assets": [{"name": name, "spot": 1, "volatility": 0.2} for name in "AB"],
        "correlation": 0.5,
    }
    for exercise in ("european", "american"):
        contract = {"type": "option", "right": "put", "strike": 1.0, "maturity": 1.0, "exercise": exercise}
        finish(solve(problem := sample_problem(market, contract, greeks=["delta"]), Resources(math.inf)))
    finish(Sampling(basket_of(problem)).extend(1))
