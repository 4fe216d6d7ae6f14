"""The combination technique on the rotated Black-Scholes equation, after Reisinger and Wittum."""

import math
from dataclasses import replace

from basketry.execution import Estimate, Resources, Solve
from basketry.execution.inline import finish
from basketry.execution.rounds import amended
from basketry.methods.interface import Cost
from basketry.methods.principal_axes.adaptive import BUDGET_SECONDS, Layout, Solver, replay_basket, solve_basket
from basketry.methods.principal_axes.basket import Basket, basket_of
from basketry.methods.principal_axes.expansion import ExpansionLayout, expansion_terms, solve_expansion
from basketry.methods.principal_axes.planning import expected_seconds
from basketry.methods.principal_axes.sampling import Sampling
from basketry.methods.principal_axes.scope import objection
from basketry.methods.principal_axes.sensitivities import exercised_today, greeks_from, own_greeks
from basketry.problem import Problem, resolve
from basketry.schema.refusal import Refusal
from basketry.schema.request import Request

__all__ = ["cost", "objection", "replay", "solve", "warm"]

_TYPICAL_BYTES = 2e6


def cost(problem: Problem) -> Cost:
    basket = basket_of(problem)
    if problem.pinned:
        terms = expansion_terms(problem)
        widest = basket_of(problem, merged=False).truncated(list(range(max(map(len, terms)))))
        return Cost(len(terms) * expected_seconds(widest, problem.tolerance / 20), _TYPICAL_BYTES)
    seconds = expected_seconds(basket, problem.tolerance)
    seconds = seconds if seconds < 10 * BUDGET_SECONDS else math.inf
    return Cost(seconds, _TYPICAL_BYTES, own_greeks(problem, basket.option.european))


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


def replay(problem: Problem, layout: Layout | ExpansionLayout, resources: Resources) -> Solve:
    if obstacle := objection(problem):
        raise Refusal(obstacle.location, f"The method principal_axes cannot price {obstacle.reason}.", "unsupported")
    if isinstance(layout, ExpansionLayout):
        return (yield from solve_expansion(problem, layout))
    basket = basket_of(problem)
    return (yield from _with_own_greeks(problem, basket, *(yield from replay_basket(basket, layout))))


def warm() -> None:
    assets = [{"name": name, "spot": 1.0, "volatility": 0.2} for name in "AB"]
    for exercise in ("european", "american"):
        contract = {"type": "option", "right": "put", "strike": 1.0, "maturity": 1.0, "exercise": exercise}
        body = {"market": {"rate": 0.05, "assets": assets, "correlation": 0.5}, "contract": contract}
        finish(solve(resolve(Request.model_validate({**body, "greeks": ["delta"]})), Resources(math.inf)))
    finish(Sampling(basket_of(resolve(Request.model_validate(body)))).extend(1))
