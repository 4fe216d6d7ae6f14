"""What the method can price, and at what cost."""

import math
from typing import cast

import numpy as np

from basketry.methods.interface import Cost, Objection
from basketry.methods.principal_axes.adaptive import BUDGET_SECONDS
from basketry.methods.principal_axes.average import MOST_FIXINGS
from basketry.methods.principal_axes.basket import basket_of_option
from basketry.methods.principal_axes.expansion import expansion_terms
from basketry.methods.principal_axes.fixings import average_of, term_count, terms_of
from basketry.methods.principal_axes.forecast import expected_seconds
from basketry.methods.principal_axes.reduction import basket_of, has_fixing_terms
from basketry.methods.principal_axes.sensitivities import own_greeks
from basketry.problem import Feature, Option, Problem, VolatilityCurve

# Factors act only through formulas, which are not supported.
FEATURES = frozenset({
    Feature.GEOMETRIC, Feature.DIGITAL, Feature.EARLY_EXERCISE, Feature.FACTORS,
    Feature.TIMELINE, Feature.QUANTO, Feature.PROPORTIONAL_DIVIDENDS, Feature.ESCROWED_DIVIDENDS,
    Feature.SPOT_DIVIDENDS,
})  # fmt: skip
_TYPICAL_BYTES = 2e6
_FLOOR_SHARE = 0.2
_MOST_DIGITAL_FIXINGS = 500  # each has an axis
# A period with almost no variance would need an almost infinitely fine grid.
_LEAST_VARIANCE_SHARE = 1e-3


def _curves_objection(problem: Problem, option: Option) -> Objection | None:
    """Early exercise needs one set of axes for all dates, so the covariance may change only in size."""
    model, where = problem.model, ("market", "assets")
    if model.has_flat_volatilities:
        return None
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


def _falls_objection(problem: Problem, option: Option) -> Objection | None:
    """One date stands for both sides of a fall, so the better side must not depend on the spots."""
    if option.on == "geometric" and problem.model.has_escrow:
        return Objection(("contract", "on"), "early exercise of a geometric average with cash dividends")
    sides: dict[float, set[bool]] = {}
    falls = [
        (fall, bool(weight > 0))
        for asset, weight in zip(problem.model.assets, option.weights, strict=True)
        for fall in asset.dividends.falls
        if weight
    ]
    for fall, is_long in falls:
        sides.setdefault(fall.time, set()).add(is_long)
    if option.american and option.on == "basket" and any(f.kept < 1 and len(sides[f.time]) > 1 for f, _ in falls):
        return Objection(("market", "assets"), "an American spread whose two sides pay proportional dividends at once")
    return None


def _fixings_objection(problem: Problem) -> Objection | None:
    product, model = problem.product, problem.model
    where = problem.features.get(Feature.SPOT_DIVIDENDS, ("contract", "type"))
    if problem.pinned:
        return Objection(("method",), "a timeline, or cash dividends under the spot model, by the pinned expansion")
    if isinstance(product, Option) and not (product.european and product.on == "basket"):
        return Objection(where, "cash dividends under the spot model, but for a European basket")
    if (average := average_of(problem)) is None:
        return Objection(
            ("contract", "type"), f"a timeline, but for one option on a sum of up to {MOST_FIXINGS} fixings"
        )
    if model.has_cash_falls and average.is_digital:
        return Objection(where, "a digital with cash dividends under the spot model")
    if average.is_digital and len(average.times) > _MOST_DIGITAL_FIXINGS:
        return Objection(where, f"a digital on more than {_MOST_DIGITAL_FIXINGS} fixings")
    if term_count(model, average) > MOST_FIXINGS:
        return Objection(where, "so many fixings with cash dividends under the spot model")
    return None


def structure_objection(problem: Problem) -> Objection | None:
    """What a shifted problem must pass too."""
    if has_fixing_terms(problem):
        return _fixings_objection(problem)
    option = cast(Option, problem.product)
    if option.european:
        return None
    if (option.digital or 0.0) < 0:
        return Objection(("contract", "digital"), "early exercise of a negative payment")
    return _curves_objection(problem, option) or _falls_objection(problem, option)


def limit(problem: Problem) -> Objection | None:
    if (objection := structure_objection(problem)) or not problem.model.has_cash_falls:
        return objection
    if terms_of(problem).floor_worth > _FLOOR_SHARE * problem.tolerance:
        return Objection(problem.features[Feature.SPOT_DIVIDENDS], "cash dividends that may well exceed the spot")
    return None


def cost(problem: Problem) -> Cost:
    if problem.pinned:
        terms = expansion_terms(problem)
        widest = basket_of_option(problem, merged=False).truncated(list(range(max(map(len, terms)))))
        return Cost(len(terms) * expected_seconds(widest, problem.tolerance / 20), _TYPICAL_BYTES)
    basket = basket_of(problem)
    seconds = expected_seconds(basket, problem.tolerance)
    seconds = seconds if seconds < 10 * BUDGET_SECONDS else math.inf
    return Cost(seconds, _TYPICAL_BYTES + 48 * len(basket.amounts) ** 2, own_greeks(problem, basket))
