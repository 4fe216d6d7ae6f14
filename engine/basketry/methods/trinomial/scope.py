"""Which problems the lattices take: those that they are likely to finish in a millisecond or two."""

from typing import cast

from basketry.methods.interface import Cost, Objection
from basketry.methods.trinomial.lattice import OFFSETS
from basketry.methods.trinomial.plan import LatticePlan, plan_of
from basketry.problem import Feature, Option, Problem, VolatilityCurve

FEATURES = frozenset({Feature.EARLY_EXERCISE, Feature.QUANTO, Feature.PROPORTIONAL_DIVIDENDS, Feature.SPOT_DIVIDENDS})
SIZES = (1, 4, 16)
"""The multiples of the coarsest lattice's steps that are compared. Each halves the cell."""
MOST_SECONDS = 4e-3
_NODE_SECONDS, _SETUP_SECONDS = 1.2e-10, 1e-4
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-8, 6.0
# Of the strike times the deviation.
_LEAST_TOLERANCE = 1e-6
_UNSUITED = Objection(("contract",), "anything but the price of an American call or put on one asset, to a few digits")


def least_seconds(plan: LatticePlan) -> float:
    """They grow as the steps to the power 1.5."""
    nodes = OFFSETS * (plan.ranges.item(-1, 1) - plan.ranges.item(-1, 0)) / plan.cell
    return _NODE_SECONDS * nodes * sum(plan.steps.tolist()) * sum(size**1.5 for size in SIZES)


def limit(problem: Problem) -> Objection | None:
    option = cast(Option, problem.product)
    if problem.greeks or not option.american or len(assets := option.assets) != 1:
        return _UNSUITED
    variance = cast(VolatilityCurve, problem.model.volatilities[assets[0]]).variance.integral(option.maturity)
    if min(option.weights.item(assets[0]), option.strike) <= 0 or not _LEAST_VARIANCE < variance < _MOST_VARIANCE:
        return _UNSUITED
    if problem.tolerance < _LEAST_TOLERANCE * option.strike * variance**0.5:
        return _UNSUITED
    return None if least_seconds(plan_of(problem)) <= MOST_SECONDS else _UNSUITED


def cost(problem: Problem) -> Cost:
    return Cost(_SETUP_SECONDS + 2 * least_seconds(plan_of(problem)), 1e6)
