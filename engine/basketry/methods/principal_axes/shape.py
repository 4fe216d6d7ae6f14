"""How far a basket is from one-dimensional."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from basketry.methods.principal_axes.basket import Basket


class Shape(NamedTuple):
    deviation: float
    """Of the basket along its first axis, to first order."""
    swing: float
    """Of the basket along the other axes, where it moves at second order."""
    widest: float
    """The largest deviation of a term's log along the other axes."""

    @property
    def bend(self) -> float:
        """From 0, for a basket that moves along one axis alone, to 1."""
        return self.swing / max(self.deviation, self.swing, 1e-300)


@lru_cache(maxsize=4)
def shape_of(basket: Basket) -> Shape:
    forwards = basket.forwards
    slope = forwards @ basket.loadings
    variance = float(slope @ slope)
    along = np.square(basket.loadings @ slope) / max(variance, 1e-300)
    across = np.maximum(np.square(basket.loadings).sum(axis=1) - along, 0.0)
    swings = forwards * across
    return Shape(math.sqrt(variance), math.sqrt(swings @ swings), math.sqrt(across.max()))
