"""One step of a mean-reverting variable, Gaussian or square-root, with its integral over the step."""

import math
from typing import NamedTuple

import numpy as np

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import log, normal_cdf

# Andersen (2008) changes from the quadratic to the exponential form at this ratio of variance to squared mean.
_SWITCH = 1.5
_TINY = 1e-100


class Move(NamedTuple):
    integral: Array
    """Of the variable over the step."""
    martingale: Array
    """The integral of dW over the step, weighted by the square root of the variable where the diffusion has it."""


def revert(
    values: Array,
    increments: Array,
    duration: float,
    *,
    mean: float,
    speed: float,
    volatility: float,
    square_root: bool,
    push: Array | float = 0.0,
) -> Move:
    """Moves `values` in place, matching the exact mean and variance. `push` is a further drift."""
    volatility = max(volatility, 1e-12)
    decay = math.exp(-speed * duration)
    reach = -math.expm1(-speed * duration) / speed if speed > 0 else duration
    weight = reach / (1 + decay)
    integral = reach * values + (mean * (duration - reach) + push * (0.5 * duration * reach))
    if square_root:
        variances = volatility**2 * reach * (decay * values + 0.5 * mean * speed * reach)
    values *= decay
    values += (mean * speed + push) * reach
    if square_root:
        np.maximum(values, 0.0, out=values)
        surprise = np.empty_like(values)
        _fill_surprises(values, variances, increments, 1 / math.sqrt(duration), surprise)
    else:
        surprise = volatility * math.sqrt(0.5 * reach * (1 + decay) / duration) * increments
    values += surprise
    integral += weight * surprise
    if square_root:
        np.maximum(values, 0.0, out=values)
        np.maximum(integral, 0.0, out=integral)
    return Move(integral, (1 + speed * weight) / volatility * surprise)


@kernel(inline=True)
def is_quadratic(mean: float, variance: float) -> bool:
    return variance < _SWITCH * (mean * mean + _TINY)


@kernel(inline=True, exact=True)
def quadratic_exponential(mean: float, variance: float, normal: float, quadratic: bool) -> float:
    """The next value less its mean, in a form that keeps its digits as the variance vanishes."""
    ratio = variance / (mean * mean + _TINY)
    low = ratio if quadratic else _SWITCH
    slope_squared = low / (2.0 - low + math.sqrt(2.0 * (2.0 - low)))
    square = (2.0 * math.sqrt(slope_squared) * normal + slope_squared * (normal * normal - 1.0)) / (1.0 + slope_squared)
    excess = log(2.0 / ((ratio + 1.0) * (normal_cdf(-normal) + _TINY)))
    exponential = 0.5 * (ratio + 1.0) * (excess if excess > 0.0 else 0.0) - 1.0
    return mean * (square if quadratic else exponential)


@kernel(exact=True)
def _fill_surprises(means: Array, variances: Array, increments: Array, scale: float, surprise: Array) -> None:
    for path in range(means.size):
        mean, variance = means[path], variances[path]
        surprise[path] = quadratic_exponential(mean, variance, scale * increments[path], is_quadratic(mean, variance))
