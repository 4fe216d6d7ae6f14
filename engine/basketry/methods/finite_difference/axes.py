"""One direction of a grid: its stretched nodes and the difference weights on them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from basketry.numerics.arrays import Array, Integers

# Beyond this share of the way from the centre to an end, a path hardly ever goes.
_TAIL = 0.8
_WIDENING = 1.5
_INTERPOLATION_NODES = 5


@dataclass(frozen=True)
class Extent:
    """The interval that an axis covers and how its nodes crowd in it, whatever their number."""

    low: float
    high: float
    centre: float
    width: float  # the spacing has grown by sqrt(2) this far from the centre
    logarithmic: bool = False  # the coordinate is the log of a price
    anchor: float | None = None  # a point that has to be a node; only where there are no walls
    second_anchor: float | None = None  # above the first; half of the cells lie between them
    walls: tuple[bool, bool] = (False, False)  # ends that may not move: a floor or a barrier
    absorbing: tuple[bool, bool] = (False, False)  # ends whose value is given
    floored: bool = False  # the low end reflects, and what is stretched is sqrt(x - low), the unit of `width`
    upwind: bool = False  # guard against convection everywhere, not only in the tails

    def axis(self, cells: int, margin: float = 0.0) -> "Axis":
        """`margin` adds that share of the cells beyond each open end, and leaves the others as they are."""
        cells = cells if self.anchor is None else max(cells, 4)
        first, last = self._uniform(self.low), self._uniform(self.high)
        spacing = (last - first) / cells
        if self.anchor is not None and self.second_anchor is not None:
            anchor = self._uniform(self.anchor)
            spacing = (self._uniform(self.second_anchor) - anchor) / max(cells // 2, 4)
            first = anchor - spacing * math.ceil((anchor - first) / spacing)
            cells = math.ceil((last - first) / spacing)
        elif self.anchor is not None:
            anchor = self._uniform(self.anchor)
            first = anchor - spacing * min(max(round((anchor - first) / spacing), 2), cells - 2)
        below, above = (0 if wall else math.ceil(margin * cells) for wall in self.walls)
        nodes = self._bend(self.centre) + self.width * np.sinh(first + spacing * np.arange(-below, cells + above + 1))
        if self.floored:
            nodes = self.low + nodes**2
        if self.walls[0]:
            nodes[0] = self.low
        if self.walls[1]:
            nodes[-1] = self.high
        low, high = (self.centre + _TAIL * (end - self.centre) for end in (self.low, self.high))
        tails = ((nodes < low) & (not self.walls[0])) | ((nodes > high) & (not self.walls[1]))
        return Axis(nodes, self.logarithmic, self.absorbing, self.floored, self.upwind | tails)

    def widened(self) -> "Extent":
        """With each open end further from the centre."""
        low = self.low if self.walls[0] else self.centre - _WIDENING * (self.centre - self.low)
        high = self.high if self.walls[1] else self.centre + _WIDENING * (self.high - self.centre)
        return replace(self, low=low, high=high)

    def resembles(self, other: "Extent") -> bool:
        """Whether this extent would serve about as well where `other` was laid out."""
        if (self.absorbing, self.floored) != (other.absorbing, other.floored):
            return False
        reach = other.high - other.low
        ends = max(abs(self.low - other.low), abs(self.high - other.high))
        return (
            ends < reach / 5 and abs(self.centre - other.centre) < reach / 25 and 0.8 < self.width / other.width < 1.25
        )

    def _bend(self, point: float) -> float:
        return math.sqrt(max(point - self.low, 0.0)) if self.floored else point

    def _uniform(self, point: float) -> float:
        return math.asinh((self._bend(point) - self._bend(self.centre)) / self.width)


@dataclass(frozen=True, eq=False)
class Axis:
    """Nodes with three-point weights that are exact for 1, x and either exp(x) or x squared."""

    nodes: Array
    logarithmic: bool
    absorbing: tuple[bool, bool]
    floored: bool
    upwind: NDArray[np.bool_]  # nodes at which diffusion is added if convection dominates

    def __len__(self) -> int:
        return len(self.nodes)

    def subset(self, indices: Integers) -> "Axis":
        return replace(self, nodes=self.nodes[indices], upwind=self.upwind[indices])

    @cached_property
    def widths(self) -> Array:
        return np.gradient(self.nodes)

    @cached_property
    def one_sided(self) -> Array:
        """Weights of the differences to the node below and the node above; zero where there is none."""
        gaps = np.diff(self.nodes)
        weights = np.zeros((2, len(self)))
        weights[0, 1:] = 1 / (-np.expm1(-gaps) if self.logarithmic else gaps)
        weights[1, :-1] = 1 / (np.expm1(gaps) if self.logarithmic else gaps)
        return weights

    @cached_property
    def central(self) -> Array:
        """Weight of the difference between a node's two neighbours; zero at the ends."""
        weights = np.zeros(len(self))
        below, above = self.one_sided[:, 1:-1]
        weights[1:-1] = below * above / (below + above)
        return weights

    @cached_property
    def slope(self) -> Array:
        """Weights of the lower and upper neighbour in the first derivative, one-sided at the ends."""
        _, _, excess_below, excess_above, scale = self._stencil()
        weights = np.zeros((2, len(self)))
        weights[:, 1:-1] = -excess_above / scale, excess_below / scale
        weights[1, 0], weights[0, -1] = self.one_sided[1, 0], -self.one_sided[0, -1]
        return weights

    @cached_property
    def bend(self) -> Array:
        """The same for S^2 V_SS on a log axis and V_xx on any other; zero at an open end, where V is linear."""
        below, above, _, _, scale = self._stencil()
        weights = np.zeros((2, len(self)))
        weights[:, 1:-1] = above / scale, below / scale
        if self.logarithmic:
            weights[:, 1:-1] -= self.slope[:, 1:-1]
        if self.floored:
            weights[1, 0] = 2 / below[0] ** 2  # reflects whatever diffusion is left at the floor
        return weights

    def _stencil(self) -> tuple[Array, Array, Array, Array, Array]:
        gaps = np.diff(self.nodes)
        below, above = gaps[:-1], gaps[1:]
        if self.logarithmic:
            excess_below, excess_above = np.expm1(-below) + below, np.expm1(above) - above
        else:
            excess_below, excess_above = below**2 / 2, above**2 / 2
        return below, above, excess_below, excess_above, below * excess_above + above * excess_below

    def interpolation(self, point: float, crease: float | None = None) -> tuple[slice, Array]:
        """The nodes around `point`, and their weights in the value and the first two derivatives there.

        They keep to its side of a `crease`, a node at which the values may have a kink.
        """
        count = min(_INTERPOLATION_NODES, len(self))
        nearest = int(np.abs(self.nodes - point).argmin())
        first = nearest - count // 2
        if crease is not None and abs(point - crease) > 1e-9:
            edge = int(np.abs(self.nodes - crease).argmin())
            first = max(first, edge) if point > crease else min(first, edge + 1 - count)
        first = min(max(first, 0), len(self) - count)
        offsets = self.nodes[first : first + count] - point
        scale = offsets[-1] - offsets[0]
        powers = np.linalg.inv(np.vander(offsets / scale, increasing=True))
        return slice(first, first + count), powers[:3] * np.array([[1], [1 / scale], [2 / scale**2]])


def along(values: Array, axis: int, dimensions: int) -> Array:
    """A vector laid along one axis of a grid, ready to broadcast."""
    return values.reshape((1,) * axis + (-1,) + (1,) * (dimensions - axis - 1))
