"""Moves values between a grid and one that keeps every other node of an axis."""

import math

import numpy as np
from numba import prange

from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel


class Transfer:
    """Linear interpolation to the fine grid, and full weighting to the coarse one."""

    def __init__(self, axis: int, nodes: Array) -> None:
        count = len(nodes)
        self.axis = axis
        self.kept = kept = np.unique(np.append(np.arange(0, count, 2), count - 1))
        below = np.minimum(np.arange(count) // 2, len(kept) - 2)
        share = (nodes - nodes[kept[below]]) / (nodes[kept[below + 1]] - nodes[kept[below]])
        self._up = np.stack([below, below + 1]), np.stack([1 - share, share])
        near = np.clip(kept + np.array([[-1], [0], [1]]), 0, count - 1)
        weights = np.where(np.isin(near, kept), 0.0, 0.5)
        weights[:, [0, -1]] = 0.0  # an end has an equation of its own kind, which takes no residual from inside
        weights[1] = 1.0
        self._down = near, weights / weights.sum(axis=0)

    def prolong(self, values: Array) -> Array:
        return self._picked(values, *self._up)

    def restrict(self, values: Array) -> Array:
        return self._picked(values, *self._down)

    def _picked(self, values: Array, picks: Integers, weights: Array) -> Array:
        before, after = values.shape[: self.axis + 1], values.shape[self.axis + 2 :]
        lines = np.ascontiguousarray(values).reshape(math.prod(before), -1, math.prod(after))
        out = np.zeros((len(lines), picks.shape[1], lines.shape[2]))
        _add_picks(out, lines, picks, weights)
        return out.reshape(*before, -1, *after)


@kernel(parallel=True)
def _add_picks(out: Array, values: Array, picks: Integers, weights: Array) -> None:
    for outer in prange(out.shape[0]):
        for position in range(out.shape[1]):
            for pick in range(len(picks)):
                source, weight = picks[pick, position], weights[pick, position]
                for inner in range(out.shape[2]):
                    out[outer, position, inner] += weight * values[outer, source, inner]
