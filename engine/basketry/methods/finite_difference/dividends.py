"""Values across an ex-time: before it, V(S) is the value after it at max(S kept - amount, 0)."""

import math
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from basketry.market.dividends import Fall
from basketry.methods.finite_difference.axes import along
from basketry.methods.finite_difference.smoothing import Smoother
from basketry.methods.finite_difference.state_axes import interpolate_states, interpolation_weights
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.scripting.operations import Values

_STENCIL = 6
# In log spot. Across wider cells a polynomial is worse than a straight line.
_WIDEST_CELL = 0.5


@kernel
def _weigh(log_spots: Array, spots: Array, targets: Array, first: Integers, weights: Array) -> None:
    """Linear in the spot through the cell's ends, plus Lagrange's polynomial in the log spot for what that leaves.

    So a value that is linear in the spot stays so, and below the first node the straight line goes on.
    """
    count, width, cell = len(spots), weights.shape[1], 0
    for node in range(count):
        target = targets[node]
        while cell < count - 2 and spots[cell + 1] <= target:
            cell += 1
        start = first[node] = min(max(cell + 1 - width // 2, 0), count - width)
        left_over = target - spots[cell]
        if target > spots[0] and log_spots[start + width - 1] - log_spots[start] < width * _WIDEST_CELL:
            point = math.log(target)
            for own in range(start, start + width):
                above = below = 1.0
                for other in range(start, start + width):
                    if other != own:
                        above *= point - log_spots[other]
                        below *= log_spots[own] - log_spots[other]
                weights[node, own - start] = above / below
                left_over -= above / below * (spots[own] - spots[cell])
        else:
            weights[node, cell - start] = 1.0
        share = left_over / (spots[cell + 1] - spots[cell])
        weights[node, cell - start] -= share
        weights[node, cell + 1 - start] += share


@kernel
def _gather(out: Array, values: Array, first: Integers, weights: Array, transposed: bool) -> None:
    for outer in range(out.shape[0]):
        for node in range(out.shape[1]):
            for offset in range(weights.shape[1]):
                target, source = (first[node] + offset, node) if transposed else (node, first[node] + offset)
                for inner in range(out.shape[2]):
                    out[outer, target, inner] += weights[node, offset] * values[outer, source, inner]


class Jump:
    """One dividend's linear map along one axis of an array, whose nodes are at `log_spots`."""

    def __init__(self, fall: Fall, log_spots: Array, axis: int, floored: bool = True) -> None:
        """Unless `floored`, values go on in a straight line below a spot of zero."""
        self.axis, self._spots = axis, np.exp(log_spots)
        self.margins = self._spots * fall.kept - fall.amount
        """The spots after the fall, without their floor."""
        self._first = np.empty(len(log_spots), np.int64)
        self._weights = np.zeros((len(log_spots), min(_STENCIL, len(log_spots))))
        floored = floored and self.margins[0] < 0
        _weigh(
            log_spots,
            self._spots,
            np.maximum(self.margins, 0.0) if floored else self.margins,
            self._first,
            self._weights,
        )
        # The floor is a kink, as sharp as the values are steep at zero.
        self._kink = Smoother(True, (0,)).excess(self.margins) / (self._spots[1] - self._spots[0]) if floored else None

    def share_above(self, smoother: Smoother, dimensions: int) -> Array:
        """Of each cell, what still lies above the first node after the fall."""
        margin = along(self.margins - self._spots[0], self.axis, dimensions)
        return smoother.step(margin, np.heaviside(margin, 0.0))

    def _mapped(self, values: Array, transposed: bool) -> tuple[Array, Array]:
        lines = np.ascontiguousarray(values).reshape(math.prod(values.shape[: self.axis]), len(self._spots), -1)
        out = np.zeros(lines.shape)
        _gather(out, lines, self._first, self._weights, transposed)
        return lines, out

    def back(self, after: Array) -> Array:
        lines, before = self._mapped(after, False)
        if self._kink is not None:
            before += (lines[:, 1:2] - lines[:, :1]) * along(self._kink, 1, 3)
        return before.reshape(after.shape)

    def transposed(self, density: Array) -> Array:
        lines, after = self._mapped(density, True)
        if self._kink is not None:
            after[:, :2] += along(np.array([-1.0, 1.0]), 1, 3) * (self._kink @ lines)[:, np.newaxis]
        return after.reshape(density.shape)


class ShearedJump:
    """All the dividends of one ex-time, where each moves a node along several axes. By tensor cubics."""

    def __init__(self, axes: Sequence[Array], targets: Sequence[Values]) -> None:
        """`targets` are the coordinates to which each node falls."""
        shape = tuple(map(len, axes))
        flat = (np.broadcast_to(target, (1, *shape)).ravel() for target in targets)
        self._first, self._weights = map(
            np.stack, zip(*map(interpolation_weights, axes, flat, repeat(True)), strict=True)
        )
        self._strides = np.array([math.prod(shape[index + 1 :]) for index in range(len(shape))])

    def back(self, after: Array) -> Array:
        by_node = np.ascontiguousarray(after.reshape(len(after), -1).T)[:, :, np.newaxis]
        before, sources = np.zeros((1, len(after), len(by_node))), np.zeros(len(by_node), np.int64)
        interpolate_states(before, by_node, sources, self._first, self._weights, self._strides)
        return before.reshape(after.shape)
