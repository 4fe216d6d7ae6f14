"""Greeks from a solve's own derivatives. For a European, the pricing equation gives all the others from these."""

from typing import cast

import numpy as np

from basketry.execution import Estimate, Sensitivity
from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.family import Derivatives
from basketry.numerics.arrays import Array
from basketry.problem import Curve, Problem, VolatilityCurve

_ROUNDING = 1e-12


def own_greeks(problem: Problem, european: bool) -> frozenset[str]:
    """The Greeks that need no bump. A volatility curve's parallel shift has no such simple form."""
    if not european:
        return frozenset({"delta", "gamma"})
    flat = all(cast(VolatilityCurve, volatility).is_flat for volatility in problem.model.volatilities)
    return frozenset({"delta", "gamma", "rho", "theta", *(("vega", "correlation") if flat else ())})


def exercised_today(basket: Basket) -> Derivatives:
    terms = len(basket.amounts)
    gradient = basket.amounts * (basket.option.digital is None and basket.exercise_value > 0)
    return Derivatives(np.array([gradient, np.zeros(terms)]), np.zeros((2, terms, terms)))


def _rows(problem: Problem, basket: Basket, estimate: Estimate, derivatives: Derivatives) -> dict[str, Array]:
    """Each Greek with the rows of `derivatives`: its value, then its errors."""
    model, exposure = problem.model, basket.exposure
    cash_delta = derivatives.gradient @ exposure
    cash_gamma = exposure.T @ derivatives.hessian @ exposure
    if basket.option.on == "geometric":
        cash_gamma += cash_delta[:, :, None] * (exposure[0] - np.eye(model.size))
    rows = {"delta": cash_delta / model.spots, "gamma": cash_gamma / np.outer(model.spots, model.spots)}
    if not basket.option.european or not problem.greeks - rows.keys():
        return rows
    price = np.zeros(len(cash_delta))
    price[:2] = estimate.price, estimate.error or 0.0
    volatilities, rate = model.spot_volatilities(), cast(Curve, model.rate).values[0]
    carry = np.array([curve.values[0] for curve in model.carries])
    pull = cash_gamma * model.asset_correlation @ volatilities
    return {
        **rows,
        "vega": problem.maturity * pull,
        "correlation": problem.maturity * cash_gamma * np.outer(volatilities, volatilities) * (1 - np.eye(model.size)),
        "rho": problem.maturity * (cash_delta.sum(axis=1) - price),
        "theta": rate * price - cash_delta @ carry - pull @ volatilities / 2,
    }


def _sensitivity(rows: Array, relative: float) -> Sensitivity:
    value, error = rows[0], np.linalg.norm(rows[1:], axis=0)
    # One entry's surpluses may cancel by luck, so none is trusted beyond the entries' typical relative error.
    typical = np.linalg.norm(error) / max(float(np.linalg.norm(value)), 1e-300)
    return Sensitivity(value, error + (relative + min(typical, 1.0)) * np.abs(value))


def greeks_from(
    problem: Problem, basket: Basket, estimate: Estimate, derivatives: Derivatives
) -> dict[str, Sensitivity]:
    rows = _rows(problem, basket, estimate, derivatives)
    # With one axis nothing is left open, and the price's relative error is the best guide.
    relative = _ROUNDING + (estimate.error or 0.0) / max(basket.scale, 1e-300)
    wanted = problem.greeks & own_greeks(problem, basket.option.european)
    return {name: _sensitivity(rows[name], relative) for name in wanted}
