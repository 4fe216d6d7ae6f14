"""Greeks from a solve's own derivatives in the terms."""

from typing import cast

import numpy as np

from basketry.execution import Estimate, Sensitivity
from basketry.methods.lognormal_greeks import RATE_GREEKS, SPOT_GREEKS, Exposures, chained_greeks, greek_variants
from basketry.methods.principal_axes.average import Average
from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.family import Derivatives
from basketry.methods.principal_axes.fixings import average_of, overlaps, terms_of
from basketry.methods.principal_axes.reduction import has_fixing_terms
from basketry.methods.principal_axes.shape import shape_of
from basketry.numerics.arrays import Array
from basketry.problem import Problem

_ROUNDING, _SHARED = 1e-12, 0.1
# A lost variance moves the density at the strike by about this much more, relatively, than it moves the price.
_NEGLECTED_BEND = 10.0


def own_greeks(problem: Problem, basket: Basket) -> frozenset[str]:
    """The Greeks that need no bump. An early digital's value moves with its boundary, which a sweep holds still."""
    if not problem.greeks:
        return frozenset()
    if basket.option.digital is not None and not basket.option.european:
        return frozenset({"delta", "gamma"})
    return chained_greeks(problem) - (RATE_GREEKS | {"theta"} if basket.cash else set())


def exercised_today(basket: Basket) -> Derivatives:
    terms = len(basket.amounts)
    gradient = basket.amounts * (basket.option.digital is None and basket.exercise_value > 0)
    still = np.zeros((2, terms, terms))
    return Derivatives(np.array([gradient, np.zeros(terms)]), still, np.zeros((2, len(basket.knots), terms)), still)


def _of_fixings(problem: Problem, basket: Basket, price: Array, derivatives: Derivatives) -> Exposures:
    terms, paid = terms_of(problem), cast(Average, average_of(problem)).paid
    edges, owners = np.unique([0.0, *terms.starts, *terms.ends, paid]), np.eye(problem.model.size)[terms.assets]
    driven = (terms.starts <= edges[:-1, None]) & (edges[1:, None] <= terms.ends)
    return Exposures(
        cash_delta=derivatives.gradient @ basket.exposure,
        cash_gamma=basket.exposure.T @ derivatives.hessian @ basket.exposure,
        edges=edges,
        growth=driven @ (derivatives.gradient[:, :-1, None] * owners),
        outstanding=np.outer(price, edges[1:] <= paid),
        value=price,
        accrued_gamma=owners.T @ (derivatives.hessian[:, :-1, :-1] * overlaps(terms.starts, terms.ends)) @ owners,
    )


def _of_option(basket: Basket, price: Array, derivatives: Derivatives) -> Exposures:
    exposure, lengths = basket.exposure, np.diff(basket.knots)

    def by_pair(hessian: Array, cash_delta: Array) -> Array:
        gamma = exposure.T @ hessian @ exposure
        if basket.option.on == "geometric":
            gamma += cash_delta[:, :, None] * (exposure[0] - np.eye(exposure.shape[1]))
        return gamma

    cash_delta = derivatives.gradient @ exposure
    growth, outstanding = np.repeat(cash_delta[:, None], len(lengths), axis=1), np.outer(price, np.ones(len(lengths)))
    if derivatives.flows is not None:
        to_come = np.cumsum(derivatives.flows[:, :0:-1], axis=1)[:, ::-1]
        growth, outstanding = to_come @ exposure, to_come.sum(axis=2)
    accrued = basket.knots[-1] * (derivatives.hessian if derivatives.accrued is None else derivatives.accrued)
    cash_gamma = by_pair(derivatives.hessian, cash_delta)
    return Exposures(
        cash_delta, cash_gamma, basket.knots, growth, outstanding, price, by_pair(accrued, lengths @ growth)
    )


def _sensitivity(rows: Array, relative: float) -> Sensitivity:
    value, error = rows[0], np.linalg.norm(rows[1:], axis=0)
    # One entry's surpluses may cancel by luck, so none is trusted beyond the entries' typical relative error.
    typical = np.linalg.norm(error) / max(float(np.linalg.norm(value)), 1e-300)
    # Nor is a small entry free of the large ones' errors.
    shared = _SHARED * relative * np.abs(value).max() * (value != 0)
    return Sensitivity(value, error + (relative + min(typical, 1.0)) * np.abs(value) + shared)


def greeks_from(
    problem: Problem, basket: Basket, estimate: Estimate, derivatives: Derivatives
) -> dict[str, Sensitivity]:
    price = np.zeros(len(derivatives.gradient))
    price[:2] = estimate.price - basket.cash, estimate.error or 0.0
    if has_fixing_terms(problem):
        rows = greek_variants(problem, _of_fixings(problem, basket, price, derivatives))
    else:
        rows = greek_variants(problem, _of_option(basket, price, derivatives))
    # With one axis nothing is left open, and the price's relative error is the best guide.
    relative = _ROUNDING + (estimate.error or 0.0) / max(basket.scale, 1e-300)
    if basket.neglected and basket.option.european:
        relative += _NEGLECTED_BEND * basket.neglected / max(shape_of(basket).deviation, 1e-300)
    wanted = problem.greeks & own_greeks(problem, basket)
    if not basket.option.european and derivatives.flows is None:
        wanted &= SPOT_GREEKS
    if basket.option.exercisable_today and estimate.price - basket.exercise_value <= (estimate.error or 0.0):
        wanted -= {"theta"}  # the pricing equation holds only where the holder waits
    return {name: _sensitivity(rows[name], relative) for name in wanted}
