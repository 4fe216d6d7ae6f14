"""How large a Greek is for each unit of the price's own range, so that its error can be set beside a tolerance."""

import math

import numpy as np

from basketry.execution import Sensitivity
from basketry.numerics.arrays import Array, entries
from basketry.problem import Merton, Problem

_LEAST_VOLATILITY = 1e-3


def natural_scale(problem: Problem, greek: str, period: float) -> Array | float:
    """The inverse of the move in the Greek's input that takes a price across its range, within `period` years."""
    model, years = problem.model, problem.maturity
    volatilities = np.maximum(model.spot_volatilities(), _LEAST_VOLATILITY)
    if isinstance(jumps := model.jumps, Merton):
        volatilities = np.sqrt(volatilities**2 + jumps.intensity * (jumps.mean**2 + np.diag(jumps.covariance)))
    slopes, drifts = 1 / (model.spots * volatilities * math.sqrt(period)), math.sqrt(years) / volatilities
    scales: dict[str, Array | float] = {
        "delta": slopes,
        "gamma": np.outer(slopes, slopes),
        "vega": 1 / volatilities,
        "vega_buckets": 1 / volatilities.max(),
        "dividend": drifts,
        "rho": drifts.max(),
        "rho_buckets": drifts.max(),
        "theta": 1 / period,
        "correlation": 1 - np.eye(model.size),
    }
    return scales[greek]


def largest_entry(problem: Problem, greek: str, value: Array | float) -> Array | float:
    """In each entry's own unit. Deltas and gammas compare in cash, since spots may differ a hundredfold."""
    spots = problem.model.spots
    if len(spots) == 1 or greek not in ("delta", "gamma"):
        return max(map(abs, entries(value)))
    cash = spots if greek == "delta" else np.outer(spots, spots)
    return np.abs(value * cash).max() / cash


def is_poor(problem: Problem, greek: str, sensitivity: Sensitivity, share: float, period: float) -> bool:
    """Whether an error is over that `share` of the Greek's largest entry, and worth more than the tolerance."""
    notable = share * largest_entry(problem, greek, sensitivity.value)
    if max(entries(sensitivity.error)) <= min(entries(notable)):
        return False
    least = np.maximum(notable, problem.tolerance * natural_scale(problem, greek, period))
    return bool(np.any(sensitivity.error > least))
