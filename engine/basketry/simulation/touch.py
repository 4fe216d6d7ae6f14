"""The chance that a step missed a continuously watched level, given its ends, by the Brownian bridge."""

import math
from collections.abc import Sequence

import numpy as np

from basketry.numerics.arrays import Array
from basketry.problem import Watch
from basketry.scripting.operations import Values

_TINY = 1e-300
_MOST_IMAGES = 40


def bridge_survival(start: Array, end: Array, variance: Values, lower: float, upper: float) -> Array:
    """Between two levels by the method of images (Karatzas and Shreve, 2.8.10). Either may be infinite."""
    if math.isinf(lower):
        return bridge_survival(-start, -end, variance, -upper, math.inf)
    first, last, rate, width = (
        np.maximum(start - lower, 0),
        np.maximum(end - lower, 0),
        -2 / (variance + _TINY),
        upper - lower,
    )
    survival = -np.expm1(rate * first * last)
    if math.isinf(upper):
        return survival
    first, last = np.minimum(first, width), np.minimum(last, width)
    for image in range(1, 2 + min(math.ceil(4 * math.sqrt(np.max(variance)) / width), _MOST_IMAGES)):
        for shift in (image * width, -image * width):
            survival += np.exp(rate * shift * (shift + last - first)) - np.exp(rate * (first + shift) * (last + shift))
    return np.clip(survival, 0.0, 1.0) * ((np.minimum(first, last) > 0) & (np.maximum(first, last) < width))


def log_level(level: float) -> float:
    return math.log(level) if level > 0 else -math.inf


def watch_survival(
    watch: Watch, weights: Array, start: Array, end: Array, variances: Array, correlation: Array
) -> Array:
    """From log spots, with a row for each watched asset. It is exact for one asset or a geometric mean.

    Otherwise it takes the level for a Brownian motion, or the assets' touches for independent, as short steps allow.
    """
    lower, upper = log_level(watch.lower), log_level(watch.upper)

    def variance_of(exposures: Array) -> Array:
        moves = exposures * np.sqrt(variances)
        return np.maximum(np.sum(moves * (correlation @ moves), axis=0), 0.0)

    if watch.on == "geometric":
        return bridge_survival(
            (weights * start).sum(axis=0), (weights * end).sum(axis=0), variance_of(weights), lower, upper
        )
    first, last = weights * np.exp(start), weights * np.exp(end)
    sizes = np.sign(weights) * np.sqrt(first * last)
    if watch.on == "basket":
        return bridge_survival(first.sum(axis=0), last.sum(axis=0), variance_of(sizes), watch.lower, watch.upper)
    # Any one asset takes a minimum below a level, but above one only the lowest asset matters.
    side = 1.0 if watch.on == "min" else -1.0
    near, far = (watch.lower, watch.upper) if side > 0 else (-watch.upper, -watch.lower)
    survival = np.ones(start.shape[1])
    if math.isfinite(near) and (weights > 0).all():
        before, after = side * np.log(first), side * np.log(last)
        survival *= bridge_survival(before, after, variances, side * math.log(side * near), math.inf).prod(axis=0)
    elif math.isfinite(near):
        survival *= bridge_survival(side * first, side * last, sizes**2 * variances, near, math.inf).prod(axis=0)
    if math.isfinite(far):
        leader = np.argmin(side * (first + last), axis=0)[None]
        variance = np.take_along_axis(sizes**2 * variances, leader, axis=0)[0]
        survival *= bridge_survival((side * first).min(axis=0), (side * last).min(axis=0), variance, -math.inf, far)
    return survival


def rows_of(values: Sequence[Values], paths: int) -> Array:
    return np.array([np.broadcast_to(value, paths) for value in values])
