"""The pricing equation's right-hand side on one grid, as small tables that the kernels broadcast."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from basketry.methods.finite_difference.axes import Axis, along
from basketry.methods.finite_difference.lines import LineShape, project_lines, solve_lines
from basketry.methods.finite_difference.stencils import apply_stencils
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.numerics.lanes import LANES

# Trailing axes are merged into blocks of at least this many nodes, so that inner loops are long enough to vectorise.
_SHORTEST_BLOCK = 60
_NO_DIAGONAL = np.empty(0)


@dataclass(frozen=True)
class Coefficients:
    """Of V_t + sum(drift V_i) + sum(covariance V_ij) / 2 = discount V. Each broadcasts over the grid."""

    drifts: Sequence[Array | float]
    covariances: dict[tuple[int, int], Array | float]  # for i <= j; a pair left out is zero
    discount: Array | float
    diffusions: Sequence[Array | float] = ()  # of the model's own motions, for the adjoint


@dataclass(frozen=True)
class Grid:
    """`copies` solutions, one for each state of a script, on the product of `axes`."""

    axes: tuple[Axis, ...]
    copies: int = 1
    fastest_outflow: float = math.inf  # cells a year; more than one a step would make an edge row singular
    slanted: bool = False  # cross terms use seven points, and so never straddle the diagonal of their correlation

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (self.copies, *map(len, self.axes))

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.shape[index + 2 :]) for index in range(len(self.axes)))

    @cached_property
    def coordinates(self) -> list[Array]:
        return [self.along(axis.nodes, index) for index, axis in enumerate(self.axes)]

    @cached_property
    def free(self) -> Array:
        """Zero on an absorbing face, where the equation does not apply, and one elsewhere."""
        free = np.ones([1] * len(self.shape))
        for index, axis in enumerate(self.axes):
            if any(axis.absorbing):
                mask = np.ones(len(axis))
                mask[[0, -1]] = np.logical_not(axis.absorbing)
                free = free * self.along(mask, index)
        return free

    def along(self, values: Array, axis: int) -> Array:
        return along(values, axis + 1, len(self.axes) + 1)


class Field:
    """Values on a grid, with zeros on either side for the stencils to run into."""

    def __init__(self, grid: Grid) -> None:
        padding = sum(grid.strides[:2]) + LANES
        self.padded = np.zeros(grid.size + 2 * padding)
        self.flat = self.padded[padding:-padding]
        self.values = self.flat.reshape(grid.shape)


class Operator:
    """A, in V_t + A V = 0: a three-point term for each axis, and four-corner terms for each correlated pair."""

    def __init__(self, grid: Grid, coefficients: Coefficients, like: "Operator | None" = None) -> None:
        """`like` is an operator on the same grid that this one replaces, taking over its memory if that fits."""
        self.grid, self.coefficients = grid, coefficients
        self.bands = [bands_along(grid, coefficients, axis) for axis in range(len(grid.axes))]
        self.corners = corners = _corners(grid, coefficients)
        terms = self.bands + [table[np.newaxis] for table, _ in corners]
        shapes = [term.shape for term in terms]
        self._layout: _Layout = like._layout if like and like._layout.shapes == shapes else _Layout(grid, shapes)
        self._corners = np.array([offsets for _, offsets in corners], dtype=np.int64).reshape(-1, 3)
        self._tables = self._layout.pack(terms)

    def transposed_bands(self, like: "Operator | None") -> "Operator":
        """The transpose of the three-point terms alone. `like` is an earlier result, whose memory it takes over."""
        other, bands = copy(self), []
        for axis, (lower, middle, upper) in enumerate(self.bands, 1):
            bands.append(np.array([np.roll(upper, 1, axis), middle, np.roll(lower, -1, axis)]))
        other.bands, other._corners, shapes = bands, self._corners[:0], [each.shape for each in bands]
        other._layout = like._layout if like and like._layout.shapes == shapes else _Layout(self.grid, shapes)
        other._tables = other._layout.pack(bands)
        return other

    def transposed_product(self, axis: int, scale: float, values: Array) -> Array:
        """(I - scale A_axis)' values."""
        (lower, middle, upper), shaped = -scale * self.bands[axis], values.reshape(self.grid.shape)
        product, stride = ((1 + middle) * shaped).ravel(), self.grid.strides[axis]
        product[stride:] += (upper * shaped).ravel()[:-stride]
        product[:-stride] += (lower * shaped).ravel()[stride:]
        return product

    def add_transposed_corners(self, out: "Field", values: Array, weight: float) -> None:
        padding, size = (len(out.padded) - values.size) // 2, values.size
        for table, (corner, one, other) in self.corners:
            spread = (weight * table * values).ravel()
            for offset, operation in ((0, np.add), (one, np.subtract), (other, np.subtract), (one + other, np.add)):
                target = out.padded[padding + corner + offset : padding + corner + offset + size]
                operation(target, spread, out=target)

    def apply(
        self,
        out: Array,
        field: Field,
        weight: float,
        *,
        cross: float | None = None,
        own: float = 0.0,
        base: Array | None = None,
        base_weight: float = 1.0,
    ) -> None:
        """out = weight A field + own field + base_weight base, with `cross` for `weight` in the cross terms."""
        if base is None:
            base, base_weight = field.flat, 0.0
        tables = self._tables, self._layout.blocks, self._layout.bands, self._corners
        apply_stencils(out, base, field.padded, *tables, base_weight, own, weight, weight if cross is None else cross)

    def solve(
        self,
        axis: int,
        scale: float,
        source: Array,
        target: Array,
        *,
        add: bool = False,
        diagonal: Array = _NO_DIAGONAL,
    ) -> None:
        """Solves (I - scale A_axis) x = source, into or onto `target`."""
        solve_lines(target, source, diagonal, self._tables, *self._layout.lines[axis], scale, add)

    def project(
        self,
        axis: int,
        scale: float,
        duration: float,
        values: Array,
        support: Array,
        obstacle: Array,
        sides: tuple[bool, bool],
        raises: bool,
    ) -> None:
        """Lifts `values` onto `obstacle`, as a change of `support` over `duration` would along one axis."""
        project_lines(
            values, support, obstacle, self._tables, *self._layout.lines[axis], scale, duration, sides, raises
        )


def bands_along(grid: Grid, coefficients: Coefficients, index: int) -> Array:
    """Lower, middle and upper coefficients of one axis; the first axis also carries the discounting."""
    axis = grid.axes[index]
    diffusion = coefficients.covariances.get((index, index), 0.0) / 2
    velocity = coefficients.drifts[index] + (diffusion if axis.logarithmic else 0.0)
    shapes = map(np.shape, (diffusion, velocity, coefficients.discount if index == 0 else 0.0, grid.free))
    bands = np.empty((3, *np.broadcast_shapes(*shapes, grid.coordinates[index].shape)))
    lower, middle, upper = bands
    # In place, since coefficients that change with time are assembled at every step and may fill the grid.
    for band, bend, slope in zip((lower, upper), axis.bend, axis.slope, strict=True):
        np.multiply(velocity, grid.along(slope, index), out=band)
        band += diffusion * grid.along(bend, index)
    lines = bands.reshape(3, math.prod(lower.shape[: index + 1]), len(axis), -1)
    _tame(
        lines[0], lines[2], axis.bend, axis.upwind, 0.0 if axis.floored else grid.fastest_outflow, grid.fastest_outflow
    )
    np.negative(np.add(lower, upper, out=middle), out=middle)
    if index == 0:
        middle -= coefficients.discount
    if grid.free.size > 1:
        bands *= grid.free
    return bands


@kernel
def _tame(lower: Array, upper: Array, bend: Array, upwind: NDArray[np.bool_], low: float, high: float) -> None:
    """Along the middle axis: limits the flow out of the `low` and `high` ends, and adds the least diffusion that
    leaves no negative weight at upwind nodes.
    """
    last = len(upwind) - 1
    for outer in range(lower.shape[0]):
        for inner in range(lower.shape[2]):
            upper[outer, 0, inner] = max(upper[outer, 0, inner], -low)
            lower[outer, last, inner] = max(lower[outer, last, inner], -high)
        for node in range(1, last):
            below, above = bend[0, node], bend[1, node]
            for inner in range(lower.shape[2] if upwind[node] else 0):
                if min(lower[outer, node, inner], upper[outer, node, inner]) < 0:
                    added = max(0.0, -min(lower[outer, node, inner] / below, upper[outer, node, inner] / above))
                    lower[outer, node, inner] += added * below
                    upper[outer, node, inner] += added * above


def _corners(grid: Grid, coefficients: Coefficients) -> list[tuple[Array, tuple[int, int, int]]]:
    """Each cross term as rectangles: a table, the offset of one corner, and the two sides that leave it."""
    terms = []
    for (first, second), covariance in coefficients.covariances.items():
        if first == second:
            continue
        down, across = grid.strides[first], grid.strides[second]
        one, other = grid.axes[first], grid.axes[second]
        if not grid.slanted:
            table = covariance * grid.along(one.central, first) * grid.along(other.central, second)
            terms.append((table * grid.free, (-down - across, 2 * down, 2 * across)))
            continue
        for side in (0, 1):
            partner = side if np.mean(covariance) > 0 else 1 - side
            weights = grid.along(one.one_sided[side] * (one.central > 0), first)
            weights = weights * grid.along(other.one_sided[partner] * (other.central > 0), second)
            corner = (side - 1) * down + (partner - 1) * across
            terms.append((covariance / 2 * weights * grid.free, (corner, down, across)))
    return terms


class _Layout:
    """Where each term's coefficients lie in one array. A table is spelt out over the trailing block of axes only."""

    def __init__(self, grid: Grid, shapes: list[tuple[int, ...]]) -> None:
        self.shapes = shapes
        split = len(grid.shape) - 1
        while split > 1 and math.prod(grid.shape[split:]) < _SHORTEST_BLOCK:
            split -= 1
        self._stored = [shape[: split + 1] + grid.shape[split:] for shape in shapes]
        self._starts = np.cumsum([0] + [math.prod(shape) for shape in self._stored]).tolist()
        self._tables = np.zeros(self._starts[-1] + LANES)
        strides = [_broadcast_strides(*pair) for pair in zip(shapes, self._stored, strict=True)]
        origins = [
            _addresses(start, grid.shape[:split], steps[1 : split + 1])
            for start, steps in zip(self._starts, strides, strict=False)
        ]
        self.blocks = np.stack(origins, axis=1)
        gaps = [steps[0] for steps in strides[: len(grid.axes)]]
        self.bands = np.array(list(zip(grid.strides, gaps, strict=True)), dtype=np.int64)
        self.lines = [self._lines(grid, axis, strides[axis]) for axis in range(len(grid.axes))]

    def _lines(self, grid: Grid, axis: int, strides: list[int]) -> tuple[Integers, LineShape]:
        others = [index for index in range(len(grid.shape)) if index != axis + 1]
        origins = _addresses(self._starts[axis], [grid.shape[i] for i in others], [strides[i + 1] for i in others])
        return origins, (grid.shape[axis + 1], grid.strides[axis], strides[axis + 2], strides[0])

    def pack(self, terms: list[Array]) -> Array:
        """Into the array of the last call, whose operator is thereby spent."""
        for term, shape, start, end in zip(terms, self._stored, self._starts, self._starts[1:], strict=False):
            self._tables[start:end].reshape(shape)[...] = term
        return self._tables


def _broadcast_strides(shape: tuple[int, ...], stored: tuple[int, ...]) -> list[int]:
    """Strides into the stored table, zero along every axis on which the term does not depend."""
    return [math.prod(stored[index + 1 :]) if size > 1 else 0 for index, size in enumerate(shape)]


def _addresses(start: int, sizes: Sequence[int], strides: Sequence[int]) -> Integers:
    addresses = np.array([start], dtype=np.int64)
    for size, stride in zip(sizes, strides, strict=True):
        addresses = np.add.outer(addresses, stride * np.arange(size)).ravel()
    return addresses
