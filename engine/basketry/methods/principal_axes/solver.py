"""Solves to a tolerance, or the pinned expansion, with the Greeks that come from the same grids."""

import math

import numpy as np

from basketry.execution import Estimate, Resources, Solve
from basketry.execution.inline import finish
from basketry.execution.rounds import amended
from basketry.methods.interface import sample_problem
from basketry.methods.lognormal_greeks import SPOT_GREEKS
from basketry.methods.principal_axes.adaptive import BasketLayout, Solver, replay_basket, solve_basket
from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.expansion import ExpansionLayout, solve_expansion
from basketry.methods.principal_axes.reduction import basket_of
from basketry.methods.principal_axes.sampling import Sampling
from basketry.methods.principal_axes.scope import structure_objection
from basketry.methods.principal_axes.sensitivities import exercised_today, greeks_from, own_greeks
from basketry.problem import Problem
from basketry.schema.refusal import Refusal

# Greeks converge regularly once the first dates come well before the spot could reach the exercise boundary. That takes
# about the premium over exercise divided by the rate at which waiting loses; this is the least share of the maturity.
_NEAR_BOUNDARY = 1 / 32


def _sweeps(problem: Problem, basket: Basket) -> bool:
    return basket.option.has_decisions and bool(problem.greeks & own_greeks(problem, basket) - SPOT_GREEKS)


def _is_near_boundary(basket: Basket, estimate: Estimate) -> bool:
    if not basket.option.american or basket.exercise_value <= 0:
        return False
    loss_rate = -float(basket.amounts @ basket.log_growth[1]) / basket.knots[1]
    return estimate.price - basket.exercise_value < _NEAR_BOUNDARY * basket.option.maturity * loss_rate


def _with_own_greeks(problem: Problem, basket: Basket, estimate: Estimate, solver: Solver) -> Solve:
    if not problem.greeks & own_greeks(problem, basket):
        return estimate
    derivatives = yield from amended(solver.derivatives(), lambda work: work.after(estimate))
    if basket.option.exercisable_today and estimate.price <= basket.exercise_value:
        exercised = exercised_today(basket)
        # An American's grids show how sure that is: well inside the region, they have the payoff's own slopes.
        gap = np.abs(derivatives.gradient[0] - exercised.gradient[0])[:-1].max() if derivatives else 0.0
        if gap < 1e-6 * basket.scale or not basket.option.american or basket.option.digital is not None:
            derivatives = exercised
    return estimate.but(greeks=greeks_from(problem, basket, estimate, derivatives) if derivatives else {})


def solve(problem: Problem, resources: Resources) -> Solve:
    if problem.pinned:
        return (yield from solve_expansion(problem))
    basket = basket_of(problem)
    sweeps = _sweeps(problem, basket)
    estimate, solver = yield from solve_basket(basket, problem.tolerance, sweeps=sweeps)
    if problem.greeks and _is_near_boundary(basket, estimate):
        first, finer = estimate, solve_basket(basket, problem.tolerance, sweeps=sweeps, near_boundary=True)
        estimate, solver = yield from amended(finer, lambda work: work.after(first))
    return (yield from _with_own_greeks(problem, basket, estimate, solver))


def replay(problem: Problem, layout: BasketLayout | ExpansionLayout, resources: Resources) -> Solve:
    if obstacle := structure_objection(problem):
        raise Refusal(obstacle.location, f"The method principal_axes cannot price {obstacle.reason}.", "unsupported")
    if isinstance(layout, ExpansionLayout):
        return (yield from solve_expansion(problem, layout))
    basket = basket_of(problem, layout.resolution)
    if basket.axes != len(layout.rotation):  # a scenario has taken dividends away
        return (yield from solve(problem, resources))
    estimate, solver = yield from replay_basket(basket, layout, _sweeps(problem, basket))
    return (yield from _with_own_greeks(problem, basket, estimate, solver))


def warm() -> None:
    market = {
        "rate": 0.05,
        "assets": [{"name": name, "spot": 1, "volatility": 0.2} for name in "AB"],
        "correlation": 0.5,
    }
    for exercise in ("european", "american"):
        contract = {"type": "option", "right": "put", "strike": 1.0, "maturity": 1.0, "exercise": exercise}
        finish(solve(problem := sample_problem(market, contract, greeks=["delta", "vega"]), Resources(math.inf)))
    finish(Sampling(basket_of(problem)).extend(1))
