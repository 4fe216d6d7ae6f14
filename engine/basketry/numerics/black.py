"""Black's formula and its inverse, undiscounted. A `deviation` is a volatility times the root of the time."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# Beyond it a price equals its upper bound in double precision.
_LARGEST_DEVIATION = 17.0


def black_price(forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike, call: ArrayLike = True) -> Array:
    """s (F N(s d) - K N(s (d - v))), where d = log(F / K) / v + v / 2 and s is 1 for a call and -1 for a put."""
    sign, spread = np.where(call, 1.0, -1.0), np.maximum(deviation, 1e-100)
    upper = np.log(np.divide(forward, strike)) / spread + spread / 2
    return np.maximum(sign * (forward * ndtr(sign * upper) - strike * ndtr(sign * (upper - spread))), 0.0)


def black_vega(forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike) -> Array:
    """The price's derivative by the deviation, F n(d)."""
    spread = np.maximum(deviation, 1e-100)
    upper = np.log(np.divide(forward, strike)) / spread + spread / 2
    return forward * np.exp(-upper * upper / 2) / _ROOT_TWO_PI


def implied_deviation(price: ArrayLike, forward: ArrayLike, strike: ArrayLike, call: ArrayLike = True) -> Array:
    """The deviation that gives `price`: 0 at the intrinsic value, and NaN below it or from the upper bound on."""
    time_value = price - np.maximum(np.where(call, 1.0, -1.0) * np.subtract(forward, strike), 0.0)
    share, distance = np.broadcast_arrays(
        time_value / np.minimum(forward, strike), np.abs(np.log(np.divide(forward, strike)))
    )
    return normalised_deviation(share.flatten(), distance.flatten()).reshape(share.shape)


@kernel(exact=True)
def normalised_deviation(shares: Array, distances: Array) -> Array:
    """Inverts time values given as `shares` of min(F, K), at `distances` |log(K / F)|.

    Halley's iteration on the log of the price, which is concave in the deviation, falling back on bisection.
    """
    deviations = np.empty(shares.size)
    for index in range(shares.size):
        share, distance = shares[index], distances[index]
        if not (0 < share < 1 and distance < 700):
            deviations[index] = 0.0 if share == 0 else np.nan
            continue
        low, high, growth = 0.0, _LARGEST_DEVIATION + 2 * math.sqrt(distance), math.exp(distance)
        deviation = min(distance / math.sqrt(1 - 2 * math.log(share)) + _ROOT_TWO_PI * share, high / 2)
        for _ in range(100):
            upper = deviation / 2 - distance / deviation
            price = (math.erfc(-upper / math.sqrt(2)) - growth * math.erfc((deviation - upper) / math.sqrt(2))) / 2
            if price < share:
                low = deviation
            else:
                high = deviation
            step = np.nan
            if price > 0:
                slope = math.exp(-upper * upper / 2) / (_ROOT_TWO_PI * price)
                step = math.log(share / price) / slope
                step /= max(1 + step * (upper * (upper - deviation) / deviation - slope) / 2, 0.5)
            if abs(step) < 1e-6 * deviation:
                deviation += step
                break
            deviation = deviation + step if low < deviation + step < high else (low + high) / 2
        deviations[index] = deviation
    return deviations
