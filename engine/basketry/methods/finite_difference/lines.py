"""Tridiagonal solves along one axis of a grid, vectorised across bundles of lines.

`shape` is (nodes on a line, stride between them, stride between their coefficients, gap between the three tables), and
`origins[line]` is where a line's coefficients begin in `tables`. A bundle's work array has a row for each position on
the line, which holds the lanes of each of the fields below.
"""

import numpy as np
from numba import prange

from basketry.methods.finite_difference.free_boundary import excess_beside_boundary
from basketry.numerics.arrays import Array, Integers, signed
from basketry.numerics.jit import kernel
from basketry.numerics.lanes import (
    LANES,
    any_positive,
    everywhere,
    if_greater,
    lane_of,
    larger,
    load,
    read,
    store,
    write,
)

LineShape = tuple[int, int, int, int]

LOWER, MIDDLE, UPPER, PIVOT, VALUE, BACK_PIVOT, BACK_VALUE, SUPPORT, BOUND = (field * LANES for field in range(9))
SOLVING_ROW, PROJECTING_ROW = VALUE + LANES, BOUND + LANES
# Fixed, so that no digit depends on the number of threads.
LINES_PER_CHUNK = 16 * LANES
# Added to right-hand sides, so that tails decay to this and not to slow subnormal numbers.
TINY = 1e-200


@kernel
def _locate(starts: Integers, bands: Integers, origins: Integers, line: int, shape: LineShape) -> tuple[bool, bool]:
    """Finds the first node and first coefficient of each line in a bundle; spare lanes repeat the last line.

    Returns whether the lines are adjacent, and whether their coefficients differ from those of the last bundle.
    """
    length, stride, _, _ = shape
    outer, inner, lanes = line // stride, line % stride, min(LANES, len(origins) - line)
    adjacent, changed = lanes == LANES and inner + LANES <= stride, False
    for lane in range(LANES):
        origin = origins[line + min(lane, lanes - 1)]
        changed |= bands[lane] != origin
        starts[lane], bands[lane] = outer * length * stride + inner, origin
        if lane + 1 < lanes:
            outer, inner = (outer, inner + 1) if inner + 1 < stride else (outer + 1, 0)
    return adjacent, changed


@kernel
def _load_bands(work: Array, size: int, tables: Array, bands: Integers, shape: LineShape, scale: float) -> None:
    """The bands of I - scale A, into rows of `size`."""
    length, _, step, gap = shape
    adjacent = True
    for lane in range(LANES):
        adjacent &= bands[lane] == bands[0] + lane
    for position in range(length):
        row, table = position * size, position * step
        store(work, row + LOWER, -scale * read(tables, bands, adjacent, table))
        store(work, row + MIDDLE, 1.0 - scale * read(tables, bands, adjacent, table + gap))
        store(work, row + UPPER, -scale * read(tables, bands, adjacent, table + 2 * gap))


@kernel
def _factorise(work: Array, size: int, backward: bool) -> None:
    """The reciprocal pivots of an elimination from the first row, or from the last."""
    behind, ahead, pivots = (UPPER, LOWER, BACK_PIVOT) if backward else (LOWER, UPPER, PIVOT)
    first, step = (len(work) - size, -size) if backward else (0, size)
    carried = everywhere(0.0)
    for position in range(len(work) // size):
        row = first + position * step
        pivot = 1.0 / (load(work, row + MIDDLE) - load(work, row + behind) * carried)
        store(work, row + pivots, pivot)
        carried = load(work, row + ahead) * pivot


@kernel
def _solve_chunk(
    target: Array,
    source: Array,
    diagonal: Array,
    tables: Array,
    origins: Integers,
    shape: LineShape,
    scale: float,
    add: bool,
    first: int,
) -> None:
    length, stride, _, _ = shape
    size = signed(SOLVING_ROW)
    work, starts, bands = np.empty(length * size), np.empty(LANES, np.int64), np.full(LANES, -1)
    for line in range(first, min(first + LINES_PER_CHUNK, len(origins)), LANES):
        adjacent, changed = _locate(starts, bands, origins, line, shape)
        if changed:
            _load_bands(work, size, tables, bands, shape, scale)
        for position in range(length if len(diagonal) else 0):
            store(work, position * size + MIDDLE, read(diagonal, starts, adjacent, position * stride))
        if changed or len(diagonal):
            _factorise(work, size, False)
        value = everywhere(0.0)
        for position in range(length):
            row, right = position * size, read(source, starts, adjacent, position * stride) + TINY
            value = (right - load(work, row + LOWER) * value) * load(work, row + PIVOT)
            store(work, row + VALUE, value)
        for position in range(length - 1, -1, -1):
            row, offset = position * size, position * stride
            value = load(work, row + VALUE) - load(work, row + UPPER) * load(work, row + PIVOT) * value
            write(target, starts, adjacent, offset, read(target, starts, adjacent, offset) + value if add else value)


@kernel(parallel=True)
def solve_lines(
    target: Array,
    source: Array,
    diagonal: Array,
    tables: Array,
    origins: Integers,
    shape: LineShape,
    scale: float,
    add: bool,
) -> None:
    """Solves (I - scale A) x = source on every line, into or onto `target`. A `diagonal` replaces the matrix's own."""
    length, stride, step, gap = shape
    for chunk in prange((len(origins) + LINES_PER_CHUNK - 1) // LINES_PER_CHUNK):
        first = signed(chunk) * LINES_PER_CHUNK
        _solve_chunk(target, source, diagonal, tables, origins, (length, stride, step, gap), scale, add, first)


@kernel(inline=True)
def _placed(work: Array, node: int, step: int, excess: float, lean: float, lag: float) -> float:
    """`step` leads into the exercised nodes, of which the first bears only a part of the support."""
    nearer, further = node + 2 * step, node + 4 * step
    near = -work[nearer + SUPPORT] / (lag * (work[nearer + LOWER] + work[nearer + UPPER]))
    far = -work[further + SUPPORT] / (lag * (work[further + LOWER] + work[further + UPPER]))
    peclet = 2 * (work[node + LOWER] - work[node + UPPER]) / (work[node + LOWER] + work[node + UPPER])
    return (
        excess_beside_boundary(excess, lean, near, far, 2, peclet if step > 0 else -peclet)
        if abs(peclet) < 2
        else excess
    )


@kernel
def _sweep_above_bound(work: Array, backward: bool, lag: float) -> None:
    """Brennan and Schwartz's sweep: eliminate from one end, and keep to the bound on the way back.

    With a positive `lag`, the support's duration over the solve's, it places the boundary between nodes, and raises
    the bound at the node beside it to the value found.
    """
    size, length = PROJECTING_ROW, len(work) // PROJECTING_ROW
    behind, ahead, pivots, values = (UPPER, LOWER, BACK_PIVOT, BACK_VALUE) if backward else (LOWER, UPPER, PIVOT, VALUE)
    first, step = (len(work) - size, -size) if backward else (0, size)
    value = everywhere(0.0)
    for position in range(length):
        row = first + position * step
        value = (TINY - load(work, row + SUPPORT) - load(work, row + behind) * value) * load(work, row + pivots)
        store(work, row + values, value)
    zero = touching = everywhere(0.0)
    for position in range(length - 1, -1, -1):
        row = first + position * step
        lean, bound = zero - load(work, row + ahead) * load(work, row + pivots), load(work, row + BOUND)
        free = load(work, row + values) + lean * value
        value = larger(bound, free)
        store(work, row + values, value)
        if lag > 0 and 0 < position < length - 5:
            push = touching * load(work, row + 2 * step + SUPPORT)
            coupling = zero - load(work, row + behind) - load(work, row + ahead)
            near = if_greater(push, zero, (free - bound) * coupling + 1.3 * lean * push, zero)
            if any_positive(near):
                for lane in range(LANES):
                    if lane_of(near, lane) > 0:
                        excess = _placed(
                            work, row + lane, step, lane_of(free - bound, lane), lag * lane_of(lean, lane), lag
                        )
                        if excess != lane_of(free - bound, lane) and excess > 0:
                            work[row + values + lane] = work[row + BOUND + lane] = lane_of(bound, lane) + excess
                value = load(work, row + values)
        touching = if_greater(value, bound, zero, everywhere(1.0))


@kernel
def _settle(
    values: Array, support: Array, work: Array, starts: Integers, adjacent: bool, stride: int, duration: float
) -> None:
    """Moves each line by the larger of its two sweeps, and finds the support that holds it where it touches."""
    zero, length = everywhere(0.0), len(work) // PROJECTING_ROW
    previous, change = zero, larger(load(work, VALUE), load(work, BACK_VALUE))
    for position in range(length):
        row, offset = position * PROJECTING_ROW, position * stride
        ahead = min(position + 1, length - 1) * PROJECTING_ROW
        following = larger(load(work, ahead + VALUE), load(work, ahead + BACK_VALUE))
        push = load(work, row + SUPPORT) + load(work, row + MIDDLE) * change
        push = push + load(work, row + LOWER) * previous + load(work, row + UPPER) * following
        write(support, starts, adjacent, offset, larger(zero, push) * (1 / duration))
        write(values, starts, adjacent, offset, read(values, starts, adjacent, offset) + change)
        previous, change = change, following


@kernel
def _project_chunk(
    values: Array,
    support: Array,
    obstacle: Array,
    tables: Array,
    origins: Integers,
    shape: LineShape,
    scale: float,
    duration: float,
    sides: tuple[bool, bool],
    raises: bool,
    first: int,
) -> None:
    length, stride, _, _ = shape
    size = signed(PROJECTING_ROW)
    work, starts, bands = np.empty(length * size), np.empty(LANES, np.int64), np.full(LANES, -1)
    for line in range(first, min(first + LINES_PER_CHUNK, len(origins)), LANES):
        adjacent, changed = _locate(starts, bands, origins, line, shape)
        if changed:
            _load_bands(work, size, tables, bands, shape, scale)
        for position in range(length):
            store(work, position * size + SUPPORT, duration * read(support, starts, adjacent, position * stride))
            floor, value = (
                read(obstacle, starts, adjacent, position * stride),
                read(values, starts, adjacent, position * stride),
            )
            store(work, position * size + BOUND, floor - value)
        for sweep in range(2):
            if changed:
                _factorise(work, size, sweep == 1)
            _sweep_above_bound(work, sweep == 1, duration / scale * sides[1 - sweep])
        for position in range(length if raises else 0):
            value = read(values, starts, adjacent, position * stride)
            write(obstacle, starts, adjacent, position * stride, value + load(work, position * size + BOUND))
        _settle(values, support, work, starts, adjacent, stride, duration)


@kernel(parallel=True)
def project_lines(
    values: Array,
    support: Array,
    obstacle: Array,
    tables: Array,
    origins: Integers,
    shape: LineShape,
    scale: float,
    duration: float,
    sides: tuple[bool, bool],
    raises: bool,
) -> None:
    """Solves (I - scale A) change = duration x (new support - support) on every line, keeping above `obstacle`.

    The new support is nonnegative, and zero wherever the values exceed the obstacle. A Brennan-Schwartz sweep is
    exact on one side of the contact set, so the larger of one from each end is exact on both. `sides` says whether to
    place a boundary between nodes, as `free_boundary.py` describes, where exercise lies below it and where above.
    If it `raises`, the obstacle is raised beside those boundaries, so that the next axis does not undo that.
    """
    (length, stride, step, gap), (low, high) = shape, sides
    for chunk in prange((len(origins) + LINES_PER_CHUNK - 1) // LINES_PER_CHUNK):
        first = signed(chunk) * LINES_PER_CHUNK
        _project_chunk(
            values,
            support,
            obstacle,
            tables,
            origins,
            (length, stride, step, gap),
            scale,
            duration,
            (low, high),
            raises,
            first,
        )
