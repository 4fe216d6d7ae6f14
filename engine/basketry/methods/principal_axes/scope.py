"""What the rotation can and cannot make simple."""

from typing import cast

import numpy as np

from basketry.methods.interface import Objection
from basketry.problem import Option, Problem, VolatilityCurve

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


def objection(problem: Problem) -> Objection | None:
    model, option = problem.model, problem.product
    if not isinstance(option, Option):
        return Objection(("contract", "type"), "a formula or a script")
    if option.on in ("max", "min"):
        return Objection(("contract", "on"), "an option on a maximum or minimum")
    if option.barrier:
        return Objection(("contract", "barrier"), "a barrier")
    if model.driver is not None:
        return Objection(("market", "driver"), "a market with a driver")
    if model.jumps is not None:
        return Objection(("market", "jumps"), "jumps")
    if not model.is_black_scholes:
        return Objection(("market",), "local or stochastic volatilities and rates")
    if (option.digital or 0.0) < 0 and not option.european:
        return Objection(("contract", "digital"), "early exercise of a negative payment")
    return None if option.european else _curves_objection(problem, option)
