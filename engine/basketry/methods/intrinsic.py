"""Prices what is already settled: a claim on expiry day, or a knock-out that has been hit."""

import numpy as np

from basketry.execution import Estimate, Resources, Sensitivity, Solve
from basketry.methods.interface import Cost, Method
from basketry.problem import Feature, Problem, Script
from basketry.schema.request import GREEK_RANKS


def solve(problem: Problem, resources: Resources) -> Solve:
    yield from ()
    product, barrier, spots = problem.product, problem.barrier, problem.model.spots
    assert not isinstance(product, Script)
    if barrier and barrier.is_hit(spots) and not barrier.knocks_in:
        # A bump could move the spot back across the barrier, but nothing revives the option.
        zeros = {greek: np.zeros((len(spots),) * GREEK_RANKS[greek]) for greek in problem.greeks}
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
