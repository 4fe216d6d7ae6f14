"""Continuous barriers, single and double, by the method of images (Merton, 1973; Kunitomo and Ikeda, 1992).

Every payoff is a sum of pieces c exp(p y) on an interval of the log spot y, and the density of the paths that survive
is a signed sum of normal ones. A rebate at the hit is R(today) less the surviving paths' R at maturity, where R solves
the stationary pricing equation and is 1 on the barriers.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from basketry.numerics.arrays import Array

_ROUNDING = 4e-15
# Farther than this many deviations, an infinite end stands still.
_FAR = 1e7


class BarrierClaim(NamedTuple):
    """In logs over today's spot."""

    lower: float
    upper: float
    knocks_in: bool
    rebate: float
    paying: tuple[float, float]
    cash: float
    shares: float
    """Within `paying`, maturity pays cash + shares x exp(y)."""
    years: float


def _log_normal_mass(low: Any, high: Any) -> Any:
    """From whichever tail keeps the digits."""
    is_right = (low + high).real > 0
    near, far = log_ndtr(np.where(is_right, -low, high)), log_ndtr(np.where(is_right, -high, low))
    return near + np.log(1e-300 - np.expm1(far - near))


def _images(claim: BarrierClaim, start: Array, deviation: float) -> tuple[Array, Array]:
    """Their places, with a row for each, and their signs. The first is the start itself."""
    if math.isinf(width := claim.upper - claim.lower):
        mirror = claim.upper if math.isinf(claim.lower) else claim.lower
        return np.array([start, 2 * mirror - start]), np.array([[1.0], [-1.0]])
    turns = np.arange(2 * math.ceil(4.5 * deviation / width) + 5)
    shifts = (2 * width * ((turns + 1) // 2) * (-1.0) ** turns)[:, None]
    return np.vstack([start + shifts, 2 * claim.lower - start + shifts]), np.repeat([[1.0], [-1.0]], len(turns), 0)


def _stationary(
    claim: BarrierClaim, tilt: Array, squared_root: Array, deviation: Array
) -> list[tuple[Any, Any, float]]:
    """R as terms weight x exp(power (y - anchor)). It is even in the root, which may be imaginary."""
    root = np.emath.sqrt(squared_root)
    if math.isinf(width := claim.upper - claim.lower):
        return [(1.0, root - tilt, claim.upper) if math.isinf(claim.lower) else (1.0, -root - tilt, claim.lower)]
    least = 1e-6 / np.maximum(deviation, width)
    root = np.where(np.abs(root) < least, least, root)
    whole = np.expm1(-2 * root * width)
    return [
        (np.expm1(-(root + tilt) * width) / whole, root - tilt, claim.upper),
        (np.expm1(-(root - tilt) * width) / whole, -root - tilt, claim.lower),
    ]


def barrier_values(claim: BarrierClaim, start: Array, volatility: Array, rate: Array, carry: Array) -> Array:
    """The value in each of several markets, and in a second row its rounding error."""
    deviation = volatility * math.sqrt(claim.years)
    variance, tilt = deviation**2, carry / volatility**2 - 0.5
    places, signs = _images(claim, start, float(deviation.max()))
    far, parts = _FAR * float(deviation.max()), []

    def add(weight: Any, power: Any, anchor: float, low: float, high: float, images: slice = slice(None)) -> None:
        if low < high and np.any(weight):
            centres = places[images] + (power + tilt) * variance
            exponent = tilt * (places[images] - start) + power * (
                places[images] - anchor + (power / 2 + tilt) * variance
            )
            mass = _log_normal_mass((max(low, -far) - centres) / deviation, (min(high, far) - centres) / deviation)
            parts.append((weight * signs[images] * np.exp(exponent + mass - rate * claim.years), exponent))

    low, high = claim.paying
    for weight, power in ((claim.cash, 0.0), (claim.shares, 1.0)):
        add(-weight if claim.knocks_in else weight, power, 0.0, max(low, claim.lower), min(high, claim.upper))
        add(weight * claim.knocks_in, power, 0.0, low, high, slice(1))
    if claim.knocks_in:
        add(claim.rebate, 0.0, 0.0, claim.lower, claim.upper)
    elif claim.rebate:
        for weight, power, anchor in _stationary(claim, tilt, tilt**2 + 2 * rate / volatility**2, deviation):
            parts.append((claim.rebate * weight * np.exp(power * (start - anchor))[None], power * (start - anchor)))
            add(-claim.rebate * weight, power, anchor, claim.lower, claim.upper)
    totals = np.zeros((2, len(start)))
    totals[1] = _ROUNDING * (abs(claim.cash) + abs(claim.shares) + abs(claim.rebate))
    for terms, exponent in parts:
        totals[0] += terms.real.sum(axis=0)
        totals[1] += _ROUNDING * (np.abs(terms) * (1 + np.abs(exponent))).sum(axis=0)
    return totals
