"""Greeks under Black-Scholes by the chain rule, from a price's derivatives in each period's drift and covariance."""

from typing import NamedTuple, cast

import numpy as np

from basketry.numerics.arrays import Array
from basketry.problem import Curve, Problem, Script, VolatilityCurve
from basketry.scripting import Event

SPOT_GREEKS = frozenset({"delta", "gamma", "theta"})
RATE_GREEKS = frozenset({"rho", "rho_buckets"})
_VEGAS = frozenset({"vega", "vega_buckets"})
_ALL = SPOT_GREEKS | RATE_GREEKS | _VEGAS | {"dividend", "correlation"}


class Exposures(NamedTuple):
    """Every array but `edges` starts with an axis of variants, such as a value and its errors. X is a risky spot."""

    cash_delta: Array
    """X dV/dX today, by asset."""
    cash_gamma: Array
    """X X d2V/dX dX today, by pair."""
    edges: Array
    """Of the periods, from 0 on."""
    growth: Array
    """dV/d(an asset's log growth over a period), by period and asset."""
    outstanding: Array
    """The value today of what is paid at or after each period's end."""
    value: Array
    """Of all that comes after today."""
    accrued_gamma: Array
    """The expected discounted cash gamma, integrated over time."""


def _follows_spots(today: Event, spots: Array) -> bool:
    """A trigger that the spots are clear of does not."""
    nudged = spots[:, None] * (1 + 1e-9 * np.hstack([np.eye(len(spots)), -np.eye(len(spots))]))
    return any(np.ptp(each) for each in (*today.advance(nudged, ()), *today.terms(nudged, ())))


def chained_greeks(problem: Problem) -> frozenset[str]:
    """Those that `greek_variants` gets right. The others also move an escrow, a curve's shape or today's event."""
    model, product, names = problem.model, problem.product, _ALL
    curves = cast(tuple[VolatilityCurve, ...], model.volatilities)
    if not model.has_flat_volatilities:
        names -= _VEGAS | {"correlation"}
    if not all(curve.is_number for curve in curves):
        names -= {"vega_buckets"}
    if model.has_escrow:
        names -= RATE_GREEKS | {"dividend"} | (_VEGAS if any(asset.quanto for asset in model.assets) else set())
    if isinstance(product, Script):
        today = product.timeline.events[0]
        names -= SPOT_GREEKS if today.assets and _follows_spots(today, model.spots) else set()
        names -= RATE_GREEKS | {"theta"} if today.lag or (product.settlement and product.settlement.unpaid) else set()
    return names


def greek_variants(problem: Problem, exposures: Exposures) -> dict[str, Array]:
    """Theta is from the pricing equation, the others from dV = growth.d(log growth) + gamma:d(covariance) / 2."""
    model, product, spots = problem.model, problem.product, problem.model.risky_spots
    delta = exposures.cash_delta / spots
    greeks = {"delta": delta, "gamma": exposures.cash_gamma / np.outer(spots, spots)}
    if problem.greeks <= greeks.keys():
        return greeks
    volatilities, correlation, lengths = model.spot_volatilities(), model.asset_correlation, np.diff(exposures.edges)
    by_carry = lengths @ exposures.growth
    by_rate = exposures.growth @ np.array([float(not asset.quanto) for asset in model.assets]) - exposures.outstanding
    fx_covariances = np.array([asset.quanto.fx_covariance if asset.quanto else 0.0 for asset in model.assets])
    spread = product.settlement.spread if isinstance(product, Script) and product.settlement else 0.0
    greeks["theta"] = (
        (cast(Curve, model.rate).values[0] + spread) * exposures.value
        - delta @ (model.spots * [carry.values[0] for carry in model.carries])
        - exposures.cash_gamma * correlation @ volatilities @ volatilities / 2
    )
    greeks["vega"] = exposures.accrued_gamma * correlation @ volatilities - fx_covariances * by_carry
    greeks["vega_buckets"] = greeks["vega"]
    greeks["correlation"] = exposures.accrued_gamma * np.outer(volatilities, volatilities) * (1 - np.eye(model.size))
    greeks["dividend"] = -by_carry
    greeks["rho"] = greeks["rho_buckets"] = by_rate @ lengths
    if model.rate_pillars and "rho_buckets" in problem.greeks:
        moves = [model.pillar_curve(pillar).integral(exposures.edges) for pillar in range(len(model.rate_pillars))]
        greeks["rho_buckets"] = by_rate @ np.diff(moves).T
    return greeks
