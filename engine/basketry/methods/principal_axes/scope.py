"""What the method can price, and at what cost."""

import math
from typing import cast

import numpy as np

from basketry.methods.interface import Cost, Objection
from basketry.methods.principal_axes.adaptive import BUDGET_SECONDS
from basketry.methods.principal_axes.basket import basket_of
from basketry.methods.principal_axes.expansion import expansion_terms
from basketry.methods.principal_axes.forecast import expected_seconds
from basketry.methods.principal_axes.sensitivities import own_greeks
from basketry.problem import Feature, Option, Problem, VolatilityCurve

# Factors act only through formulas, which are not supported.
FEATURES = frozenset({Feature.GEOMETRIC, Feature.DIGITAL, Feature.EARLY_EXERCISE, Feature.FACTORS})
_TYPICAL_BYTES = 2e6
# A period with almost no variance would need an almost infinitely fine grid.
_LEAST_VARIANCE_SHARE = 1e-3


def _curves_objection(problem: Problem, option: Option) -> Objection | None:
    """Early exercise needs one set of axes for all dates, so the covariance may change only in size."""
    model, where = problem.model, ("market", "assets")
    held = np.flatnonzero(option.weights)
    curves = [cast(VolatilityCurve, model.volatilities[asset]) for asset in held]
    if all(curve.is_flat for curve in curves):
        return None
    starts = np.array([0.0, *model.breakpoints(option.maturity)])
    levels = np.array([curve.at(starts) for curve in curves])
    if option.on == "geometric" and not problem.pinned:
        moves = levels * option.weights[held, None]
        variances = ((model.asset_correlation[np.ix_(held, held)] @ moves) * moves).sum(axis=0)
    else:
        variances, sizes = np.square(levels).sum(axis=0), np.linalg.svd(levels, compute_uv=False)
        if sizes[1:].sum() > 1e-9 * sizes[0]:
            return Objection(where, "early exercise with volatility curves of different shapes")
        if len(held) > 1 and "vega" in problem.greeks:
            return Objection(("greeks",), "vega under early exercise with volatility curves")
    if variances.min() < _LEAST_VARIANCE_SHARE * variances.max():
        return Objection(where, "early exercise over a period with no volatility")
    return None


def limit(problem: Problem) -> Objection | None:
    option = cast(Option, problem.product)
    if (option.digital or 0.0) < 0 and not option.european:
        return Objection(("contract", "digital"), "early exercise of a negative payment")
    return None if option.european else _curves_objection(problem, option)


def cost(problem: Problem) -> Cost:
    basket = basket_of(problem)
    if problem.pinned:
        terms = expansion_terms(problem)
        widest = basket_of(problem, merged=False).truncated(list(range(max(map(len, terms)))))
        return Cost(len(terms) * expected_seconds(widest, problem.tolerance / 20), _TYPICAL_BYTES)
    seconds = expected_seconds(basket, problem.tolerance)
    seconds = seconds if seconds < 10 * BUDGET_SECONDS else math.inf
    return Cost(seconds, _TYPICAL_BYTES, own_greeks(problem, basket.option.european))
