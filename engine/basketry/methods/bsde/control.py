"""Kernels that evaluate a fit and its derivatives on a block of paths.

Blocks hold an asset a row and a path a column. Gradients are taken in the log spots.
"""

import math
from typing import NamedTuple

import numpy as np

from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp, log

SUM, LOG_SUM, LOG_PRODUCT, LOG_EXTREME = range(4)


class ControlVariate(NamedTuple):
    """A fit on a time grid: a polynomial, another times an envelope in the first level, and a spline in each level."""

    centres: Array
    widths: Array
    tree: Integers
    bends: Integers
    stems: int
    coefficients: Array
    """By polynomial, node and monomial."""
    kinds: Integers
    weights: Array
    """By level and asset."""
    temperatures: Array
    """By level and node."""
    origins: Array
    spacings: Array
    splines: Array
    """By level, node and knot."""
    envelope: Array
    """By node and knot."""


class Hedge(NamedTuple):
    """The fit and its derivatives on a block, with room to work them out."""

    value: Array
    gradient: Array
    shares: Array
    """The gradient of each level."""
    curves: Array
    """What each level adds to the value, and its first three derivatives in that level."""
    cube: Array
    monomials: Array
    horner: Array
    levels: Array
    envelope: Array
    stretches: Array
    """The cube's slope in each log spot."""
    polynomial_gradient: Array
    """Of both polynomials with the envelope held, in the cube."""
    inner_gradient: Array
    """Of the polynomial under the envelope, in the cube."""


@kernel
def aligned_rows(rows: int, paths: int) -> Array:
    """Zeros that start on a cache line, which wide vector loads need for full speed."""
    room = np.zeros(rows * paths + 8)
    first = (8 - np.int64(room.ctypes.data) // 8 % 8) % 8
    return room[first : first + rows * paths].reshape((rows, paths))


@kernel
def empty_hedge(control: ControlVariate, paths: int) -> Hedge:
    levels, assets = control.weights.shape
    return Hedge(
        aligned_rows(1, paths)[0],
        aligned_rows(assets, paths),
        aligned_rows(levels * assets, paths).reshape((levels, assets, paths)),
        aligned_rows(levels * 4, paths).reshape((levels, 4, paths)),
        aligned_rows(assets, paths),
        aligned_rows(control.stems, paths),
        aligned_rows(control.stems, paths),
        aligned_rows(1, paths)[0],
        aligned_rows(4, paths),
        aligned_rows(assets, paths),
        aligned_rows(assets, paths),
        aligned_rows(assets, paths),
    )


@kernel
def evaluate(control: ControlVariate, node: int, log_spots: Array, spots: Array, hedge: Hedge) -> None:
    """Fills `hedge` at one node of the grid."""
    value, gradient, shares, curves, levels = hedge.value, hedge.gradient, hedge.shares, hedge.curves, hedge.levels
    for index in range(len(control.kinds)):
        kind, temperature = control.kinds[index], control.temperatures[index, node]
        level(kind, control.weights[index], temperature, log_spots, spots, levels, shares[index])
        origin, spacing = control.origins[index], control.spacings[index]
        _spline(control.splines[index, node], origin, spacing, levels, curves[index])
        if index == 0:
            _spline(control.envelope[node], origin, spacing, levels, hedge.envelope)
    _polynomials(control, node, log_spots, hedge)
    for index in range(len(control.kinds)):
        for path in range(len(value)):
            value[path] += curves[index, 0, path]
        for asset in range(len(gradient)):
            for path in range(len(value)):
                gradient[asset, path] += curves[index, 1, path] * shares[index, asset, path]


@kernel
def _polynomials(control: ControlVariate, node: int, log_spots: Array, hedge: Hedge) -> None:
    """Starts the value and the gradient, and adds the enveloped polynomial to the first level's curve."""
    cube, stretches, monomials, horner = hedge.cube, hedge.stretches, hedge.monomials, hedge.horner
    value, gradient, curves, envelope = hedge.value, hedge.gradient, hedge.curves, hedge.envelope
    inner, both = hedge.inner_gradient, hedge.polynomial_gradient
    assets, paths = cube.shape
    for asset in range(assets):
        centre, scale = control.centres[asset], 1.0 / control.widths[asset]
        for path in range(paths):
            distance = (log_spots[asset, path] - centre) * scale
            shrink = 1.0 / math.sqrt(1.0 + distance * distance)
            cube[asset, path], stretches[asset, path], inner[asset, path] = distance * shrink, scale * shrink**3, 0.0
    for path in range(paths):
        monomials[0, path] = 1.0
    for term in range(1, control.stems):
        row, parent, asset = control.tree[term, 0], control.tree[term, 1], control.tree[term, 2]
        for path in range(paths):
            monomials[row, path] = monomials[parent, path] * cube[asset, path]
    _horner(control.tree, control.coefficients[1, node], cube, monomials, horner, inner)
    for order in range(4):
        for path in range(paths):
            curves[0, order, path] += horner[0, path] * envelope[order, path]
    for asset in range(assets):
        for path in range(paths):
            both[asset, path] = inner[asset, path] * envelope[0, path]
    _horner(control.tree, control.coefficients[0, node], cube, monomials, horner, both)
    for path in range(paths):
        value[path] = horner[0, path]
    for asset in range(assets):
        for path in range(paths):
            gradient[asset, path] = both[asset, path] * stretches[asset, path]


@kernel
def _horner(tree: Integers, coefficients: Array, cube: Array, monomials: Array, sums: Array, gradient: Array) -> None:
    """Horner's rule up the tree leaves the value in the first row of `sums`, and adds to the gradient on the way."""
    stems, paths = sums.shape
    for row in range(stems):
        coefficient = coefficients[row]
        for path in range(paths):
            sums[row, path] = coefficient
    for row in range(stems, len(tree)):
        parent, asset, coefficient = tree[row, 1], tree[row, 2], coefficients[row]
        if coefficient == 0.0:
            continue
        for path in range(paths):
            sums[parent, path] += coefficient * cube[asset, path]
            gradient[asset, path] += coefficient * monomials[parent, path]
    for term in range(stems - 1, 0, -1):
        row, parent, asset = tree[term, 0], tree[term, 1], tree[term, 2]
        for path in range(paths):
            sums[parent, path] += sums[row, path] * cube[asset, path]
        for path in range(paths):
            gradient[asset, path] += sums[row, path] * monomials[parent, path]


@kernel
def level(
    kind: int,
    weights: Array,
    temperature: float,
    log_spots: Array,
    spots: Array,
    levels: Array,
    shares: Array,
) -> None:
    """One summary of the spots, and its gradient. A negative temperature softens the minimum."""
    assets, paths = shares.shape
    if kind == LOG_EXTREME:
        _soft_extreme(weights, temperature, log_spots, levels, shares)
        return
    for path in range(paths):
        levels[path] = 0.0
    for asset in range(assets):
        weight = weights[asset]
        if kind == LOG_PRODUCT:
            for path in range(paths):
                shares[asset, path] = weight
                levels[path] += weight * log_spots[asset, path]
        else:
            for path in range(paths):
                shares[asset, path] = weight * spots[asset, path]
                levels[path] += shares[asset, path]
    if kind == LOG_SUM:
        for path in range(paths):
            levels[path] = 1.0 / levels[path]
        for asset in range(assets):
            for path in range(paths):
                shares[asset, path] *= levels[path]
        for path in range(paths):
            levels[path] = -log(levels[path])


@kernel
def _soft_extreme(weights: Array, temperature: float, log_spots: Array, levels: Array, shares: Array) -> None:
    assets, paths = shares.shape
    totals = np.zeros(paths)
    for path in range(paths):
        levels[path] = -math.inf
    for asset in range(assets):
        offset = log(weights[asset])
        for path in range(paths):
            shares[asset, path] = (log_spots[asset, path] + offset) / temperature
            levels[path] = max(levels[path], shares[asset, path])
    for asset in range(assets):
        for path in range(paths):
            # Stopping short of underflow avoids denormal numbers, which are slow.
            shares[asset, path] = exp(max(shares[asset, path] - levels[path], -60.0))
            totals[path] += shares[asset, path]
    for path in range(paths):
        levels[path] = temperature * (levels[path] + log(totals[path]))
        totals[path] = 1.0 / totals[path]
    for asset in range(assets):
        for path in range(paths):
            shares[asset, path] *= totals[path]


@kernel
def _spline(knots: Array, origin: float, spacing: float, levels: Array, curve: Array) -> None:
    """A uniform cubic B-spline, straight beyond its ends, and three derivatives."""
    last, scale = len(knots) - 3.0, 1.0 / spacing
    for path in range(len(levels)):
        position = (levels[path] - origin) * scale
        inside = min(position, last) if position > 1.0 else 1.0
        cell = np.uint32(inside)
        offset = inside - cell
        before, here = knots[cell - np.uint32(1)], knots[cell]
        after, beyond = knots[cell + np.uint32(1)], knots[cell + np.uint32(2)]
        first, second = 0.5 * (after - before), before - 2.0 * here + after
        third = beyond - before + 3.0 * (here - after)
        slope = first + offset * (second + 0.5 * offset * third)
        rise = offset * (first + offset * (0.5 * second + offset * third / 6.0))
        curve[0, path] = here + second / 6.0 + rise + slope * (position - inside)
        curved = scale * scale if position == inside else 0.0
        curve[1, path] = slope * scale
        curve[2, path] = (second + offset * third) * curved
        curve[3, path] = third * curved * scale
