"""The zigzag that noisy quotes leave in a local volatility, and its removal beyond the last of them."""

import numpy as np

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel

# A smile's logarithm travels at most twice its range.
_ROUGH_VARIATION = 2.5
# In deviations at the last expiry: a few of the usual gaps between strikes.
_SMOOTHING_WIDTH = 0.3


@kernel
def zigzags(logs: Array) -> bool:
    """Of a volatility's logarithms across spots."""
    span, travel = logs.max() - logs.min(), 0.0
    for knot in range(1, logs.size):
        travel += abs(logs[knot] - logs[knot - 1])
    return travel > max(_ROUGH_VARIATION * span, span + 1.0)


def blur_of(knots: Array, deviation: float) -> Array:
    """The matrix of a Gaussian mean over the knots."""
    weights = np.gradient(knots) * np.exp(
        -0.5 * (np.subtract.outer(knots, knots) / (_SMOOTHING_WIDTH * deviation)) ** 2
    )
    return weights / weights.sum(axis=1, keepdims=True)


def homogenised(blur: Array, volatilities: Array) -> Array:
    """Over long times a diffusion feels the harmonic mean of a zigzag's variances."""
    return (blur @ volatilities**-2) ** -0.5


def homogenised_pullback(blur: Array, volatilities: Array, gradient: Array) -> Array:
    return (gradient * homogenised(blur, volatilities) ** 3) @ blur / volatilities**3
