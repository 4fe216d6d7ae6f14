"""Prices what is already settled: a claim on expiry day, a timeline with no wait, or a knock-out that has been hit."""

import numpy as np

from basketry.execution import Estimate, Resources, Sensitivity, Solve
from basketry.methods.interface import Cost, Method
from basketry.problem import Feature, Problem, Script


def solve(problem: Problem, resources: Resources) -> Solve:
    yield from ()
    product, barrier, spots = problem.product, problem.barrier, problem.model.spots
    if isinstance(product, Script):
        return Estimate(float(product.timeline.events[0].value(0.0, spots, ())), 0.0)
    if barrier and barrier.is_hit(spots) and not barrier.knocks_in:
        # A bump could move the spot back across the barrier, but nothing revives the option.
        zeros = {greek: np.zeros(problem.greek_shape(greek)) for greek in problem.greeks}
        return Estimate(barrier.rebate, 0.0, greeks={greek: Sensitivity(zero, zero) for greek, zero in zeros.items()})
    if barrier and barrier.knocks_in and not barrier.is_hit(spots):
        return Estimate(barrier.rebate, 0.0)
    return Estimate(float(product.payoff(0.0, spots)), 0.0)


METHOD = Method(
    frozenset(Feature),
    lambda _: None,
    lambda _: Cost(0.0, 0.0),
    solve,
    lambda new, _, own: solve(new, own),
    lambda: None,
)
