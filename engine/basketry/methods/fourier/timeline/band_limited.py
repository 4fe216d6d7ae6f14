"""Triggers and payoffs with only the frequencies that a grid holds.

A step at b becomes 1/2 + Si(pi (x - b) / h) / pi. Summed over the nodes against a smooth function, it gives the true
step's integral, wherever b falls. "The worst is above a level" is a product of such steps, one for each asset, and a
payment that is linear in the worst is an integral of such products over the level.
"""

import math
from functools import reduce

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import sici

from basketry.methods.fourier.timeline.windows import Window
from basketry.numerics.arrays import Array
from basketry.scripting.triggers import Extreme

# Only a step's smooth part survives the next convolution, so a little over one level for each cell is enough.
_PANEL_NODES, _PANEL_WEIGHTS = leggauss(8)
_PANEL_CELLS = 6


class ExtremeOnGrid:
    """The worst or the best of some assets on one window. Results are flat, with an entry for each node."""

    def __init__(self, extreme: Extreme, window: Window, assets: list[int], escrow: Array) -> None:
        self._window, self._is_best = window, extreme.side > 0
        self._terms = {assets.index(asset): (scale, escrow[assets.index(asset)]) for asset, scale in extreme.scales}

    def _factors(self, levels: Array) -> list[Array]:
        """For each axis, by level and node: whether it is above the level, or for the best whether below."""
        factors = [np.ones((len(levels), nodes)) for nodes in self._window.shape]
        for axis, (scale, escrow) in self._terms.items():
            bounds = np.log(np.maximum(levels / scale - escrow, 1e-300))
            cells = (self._window.nodes(axis) - bounds[:, None]) / self._window.spacing[axis]
            inside, above = (cells[:, 0] < 0) & (cells[:, -1] > 0), (cells > 0) * 1.0
            above[inside] = 0.5 + sici(np.pi * cells[inside])[0] / np.pi
            factors[axis] = 1 - above if self._is_best else above
        return factors

    def above(self, levels: Array) -> Array:
        """With a row for each level."""
        boxes = reduce(_row_products, self._factors(levels))
        return 1 - boxes if self._is_best else boxes

    def within(self, low: float, high: float) -> Array:
        """The extreme where it lies between the levels, and 0 elsewhere."""
        window, pick = self._window, max if self._is_best else min
        values = {axis: scale * (np.exp(window.nodes(axis)) + escrow) for axis, (scale, escrow) in self._terms.items()}
        if len(window.shape) == 1:
            return values[0] * np.subtract(*self.above(np.array([low, high])))
        low = max(low, pick(each[0] for each in values.values()) * (1 - 1e-9))
        high = min(high, pick(each[-1] for each in values.values()) * (1 + 1e-9))
        if low >= high:
            return np.zeros(math.prod(window.shape))
        # By parts, it is low x above(low) - high x above(high) + the integral of above(level) between them.
        floor = min(min(scale * escrow for scale, escrow in self._terms.values()), 0.999 * low)
        span = math.log((high - floor) / (low - floor))
        panels = math.ceil(span / (_PANEL_CELLS * window.spacing[list(self._terms)].min()))
        heights = (low - floor) * np.exp(span / panels * (np.arange(panels)[:, None] + (1 + _PANEL_NODES) / 2))
        weights = np.append([low, -high], heights * _PANEL_WEIGHTS * span / (2 * panels))
        *leading, last = self._factors(np.append([low, high], floor + heights))
        total = (reduce(_row_products, leading, weights[:, None]).T @ last).ravel()
        return -total if self._is_best else total


def _row_products(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
