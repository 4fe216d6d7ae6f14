"""Log jumps of the spots over one step, as a function of standard normals."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from basketry.numerics.arrays import Array
from basketry.problem import Merton, RandomClock

_TABLE_REACH = 9.0
_TABLE_SIZE = 2049


def merton_jumps(jumps: Merton, root: Array, duration: float, normals: Array) -> Array:
    """The first row of `normals` sets the count and the others the sizes; `root` is that of the covariance."""
    counts = poisson_counts(jumps.intensity * duration, normals[0])
    return jumps.mean[:, None] * counts + (root @ normals[1:]) * np.sqrt(counts)


def poisson_counts(mean: float, normals: Array) -> Array:
    fewest, thresholds = _poisson_thresholds(mean)
    return fewest + np.searchsorted(thresholds, normals).astype(float)


@lru_cache(maxsize=256)
def _poisson_thresholds(mean: float) -> tuple[int, Array]:
    reach = _TABLE_REACH * math.sqrt(mean) + 20
    fewest = max(0, int(mean - reach))
    return fewest, -special.ndtri(special.pdtrc(np.arange(fewest, int(mean + reach)), mean))


def clock_ticks(clock: RandomClock, duration: float, normals: Array) -> Array:
    """The business time that passes, from one row of normals for a gamma clock and two for an inverse Gaussian."""
    shape = duration / clock.nu
    if clock.kind == "variance_gamma":
        return clock.nu * np.exp(_cubic(_log_gamma_quantiles(float(f"{shape:.12g}")), normals[0]))
    # Michael, Schucany and Haas (1976): the two roots are duration / ratio and duration x ratio.
    half = normals[0] ** 2 / (2 * shape)
    ratio = 1 + half + np.sqrt(half * (2 + half))
    return duration * np.where(special.ndtr(normals[1]) * (1 + ratio) <= ratio, 1 / ratio, ratio)


@lru_cache(maxsize=256)
def _log_gamma_quantiles(shape: float) -> Array:
    normals = np.linspace(-_TABLE_REACH, _TABLE_REACH, _TABLE_SIZE)
    lower, upper = normals[normals < 0], normals[normals >= 0]
    quantiles = np.r_[
        special.gammaincinv(shape, special.ndtr(lower)), special.gammainccinv(shape, special.ndtr(-upper))
    ]
    return np.log(np.maximum(quantiles, 1e-200))


def _cubic(table: Array, normals: Array) -> Array:
    position = np.clip((normals + _TABLE_REACH) * ((_TABLE_SIZE - 1) / (2 * _TABLE_REACH)), 1, _TABLE_SIZE - 3)
    index = position.astype(np.intp)
    x = position - index
    before, left, right, after = (table[index + offset] for offset in (-1, 0, 1, 2))
    bend = (2 - x) * (before - 2 * left + right) + (1 + x) * (left - 2 * right + after)
    return left + x * (right - left) - x * (1 - x) / 6 * bend
