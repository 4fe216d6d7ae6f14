"""How far a basket is from one-dimensional."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from basketry.methods.principal_axes.basket import Basket
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel


class Shape(NamedTuple):
    deviation: float
    """Of the basket along its first axis, to first order."""
    swing: float
    """Of the basket along the other axes, where it moves at second order."""
    widest: float
    """The largest deviation of a term's log along the other axes."""
    gains: float
    losses: float
    """The sizes of the positive and of the negative terms."""

    @property
    def bend(self) -> float:
        """From 0, for a basket that moves along one axis alone, to 1."""
        return self.swing / max(self.deviation, self.swing, 1e-300)


@kernel
def _measured(forwards: Array, loadings: Array) -> tuple[float, float, float, float, float]:
    slope = np.zeros(loadings.shape[1])
    variance = swings = widest = gains = losses = 0.0
    for axis in range(slope.size):
        for term in range(forwards.size):
            slope[axis] += forwards[term] * loadings[term, axis]
        variance += slope[axis] * slope[axis]
    for term in range(forwards.size):
        along = whole = 0.0
        for axis in range(slope.size):
            along += loadings[term, axis] * slope[axis]
            whole += loadings[term, axis] * loadings[term, axis]
        across = max(whole - along * along / max(variance, 1e-300), 0.0)
        swings += (forwards[term] * across) ** 2
        widest = max(widest, across)
        gains, losses = gains + max(forwards[term], 0.0), losses + max(-forwards[term], 0.0)
    return math.sqrt(variance), math.sqrt(swings), math.sqrt(widest), gains, losses


@lru_cache(maxsize=4)
def shape_of(basket: Basket) -> Shape:
    return Shape(*_measured(basket.forwards, np.ascontiguousarray(basket.loadings)))
