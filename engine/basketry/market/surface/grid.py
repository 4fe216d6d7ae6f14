"""The strikes on which Dupire's equation is solved, and how values are read off them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel

_POINTS = 6


@dataclass(frozen=True)
class Interpolation:
    """Lagrange's, through six nodes."""

    nodes: Integers
    weights: Array

    def __call__(self, values: Array) -> Array:
        return _weighted_rows(self.nodes, self.weights, values)

    def transposed(self, cotangent: Array, size: int) -> Array:
        return np.bincount(self.nodes.ravel(), (self.weights * cotangent[:, None]).ravel(), size).astype(float)


@dataclass(frozen=True)
class StrikeGrid:
    """Node i lies at log K = `centre` + `width` sinh((i - `below`) `spacing`)."""

    centre: float
    width: float
    spacing: float
    below: int
    above: int

    @property
    def size(self) -> int:
        return self.below + self.above + 1

    @cached_property
    def logs(self) -> Array:
        return self.centre + self.width * np.sinh(np.arange(-self.below, self.above + 1) * self.spacing)

    @cached_property
    def strikes(self) -> Array:
        return np.exp(self.logs)

    @cached_property
    def stencils(self) -> Array:
        """For each inner node, over its three neighbours and in units of its own strike.

        Row 0 is the second difference, and row 1 Numerov's weights b / K^2, for which it equals sum(b c'') on
        quartics. Rows 2 to 4 give K c' at each neighbour on quadratics, and row 5 the part of c''' that they miss.
        """
        down, up = -np.expm1(-np.diff(self.logs)[:-1]), np.expm1(np.diff(self.logs)[1:])
        span, offsets = down + up, np.stack([-down, 0 * up, up])
        products = np.stack([down * span, -down * up, up * span])
        left, right = (down**2 + down * up - up**2) / (6 * down * span), (up**2 + down * up - down**2) / (6 * up * span)
        numerov = np.stack([left, 1 - left - right, right]) / (1 + offsets) ** 2
        slopes = [(1 + at) * (2 * at - (up - down - offsets)) / products for at in offsets]
        missed = numerov * (1 + offsets) * products / (6 * span)
        return np.ascontiguousarray(np.stack([2 / products, numerov, *slopes, missed]).transpose(2, 0, 1))

    def refined(self) -> "StrikeGrid":
        return StrikeGrid(self.centre, self.width, self.spacing / 2, 2 * self.below, 2 * self.above)

    def shifted(self, shift: float) -> "StrikeGrid":
        return StrikeGrid(self.centre + shift, self.width, self.spacing, self.below, self.above)

    def position(self, logs: Array) -> Array:
        return np.arcsinh((logs - self.centre) / self.width) / self.spacing + self.below

    def interpolation(self, logs: Array) -> Interpolation:
        return Interpolation(*_lagrange(self.position(logs), self.size))

    def payoffs(self, spot: float) -> Array:
        """Today's calls and puts over the spot, as two columns.

        The kernel of Kreiss, Thomee and Widlund (1970) rounds their kink, so that it costs no order between nodes,
        and prices are smooth in the spot.
        """
        gain, at = self.strikes / spot - 1, math.log(spot)
        gaps = np.abs(np.arange(self.size) - self.position(np.array(at)))
        quintics = np.maximum(np.arange(1, 4) - gaps[:, None], 0.0) ** 5 @ (-6.5, 2, -1 / 6) / 120
        step = self.spacing * math.hypot(self.width, at - self.centre)
        return np.maximum(np.stack([-gain, gain], axis=1), 0.0) + step * quintics[:, None]


@kernel
def _lagrange(positions: Array, size: int) -> tuple[Integers, Array]:
    nodes, weights = np.empty((positions.size, _POINTS), np.int64), np.empty((positions.size, _POINTS))
    for row in range(positions.size):
        position = min(max(positions[row], 0.0), size - 1.0)
        first = min(max(int(position) - 2, 0), size - _POINTS)
        for point in range(_POINTS):
            above = below = 1.0
            for other in range(_POINTS):
                if other != point:
                    above *= position - first - other
                    below *= point - other
            nodes[row, point], weights[row, point] = first + point, above / below
    return nodes, weights


@kernel
def _weighted_rows(nodes: Integers, weights: Array, values: Array) -> Array:
    sums = np.zeros((nodes.shape[0], values.shape[1]))
    for row in range(nodes.shape[0]):
        for point in range(_POINTS):
            node, weight = nodes[row, point], weights[row, point]
            for column in range(values.shape[1]):
                sums[row, column] += weight * values[node, column]
    return sums
