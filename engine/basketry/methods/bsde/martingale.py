"""The control variate: the martingale that a fit defines along a path, one step at a time.

A step's change is the fit's expansion in Hermite polynomials of the step's shocks. Every term has mean zero
whatever the fit, so a poor fit costs variance and never bias.
"""

import math

import numpy as np
from numba import prange

from basketry.methods.bsde.control import (
    LOG_EXTREME,
    LOG_PRODUCT,
    SUM,
    ControlVariate,
    Hedge,
    aligned_rows,
    empty_hedge,
    evaluate,
)
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp

_LANES = 256
"""Paths worked on at once: few enough for their rows to stay in the cache."""
_PATHS_A_THREAD = 4 * _LANES


@kernel(parallel=True)
def hedge_step(
    control: ControlVariate,
    node: int,
    correlation: Array,
    log_spots: Array,
    deviations: Array,
    normals: Array,
    out: Array,
) -> None:
    """Fills the rows of `out` with the spots, then the fit's value, its hedge and the martingale's change.

    The step from `node` has these `deviations` (one column if all paths agree) and standard `normals`, with
    this `correlation`.
    """
    paths = log_spots.shape[1]
    for part in prange((paths + _PATHS_A_THREAD - 1) // _PATHS_A_THREAD):
        first = part * _PATHS_A_THREAD
        _hedge_part(
            control, node, correlation, log_spots, deviations, normals, out, first, min(first + _PATHS_A_THREAD, paths)
        )


@kernel
def _hedge_part(
    control: ControlVariate,
    node: int,
    correlation: Array,
    log_spots: Array,
    deviations: Array,
    normals: Array,
    out: Array,
    first: int,
    last: int,
) -> None:
    assets = len(log_spots)
    hedge, sums = empty_hedge(control, _LANES), aligned_rows(6, _LANES)
    work = aligned_rows(6 * assets, _LANES).reshape((6, assets, _LANES))
    logs, spots, sizes, shocks, change = work[0], work[1], work[2], work[3], sums[5]
    for start in range(first, last, _LANES):
        offset, count = np.uint64(start), np.uint64(min(_LANES, last - start))
        for asset in range(assets):
            for lane in range(count):
                logs[asset, lane] = log_spots[asset, offset + lane]
                sizes[asset, lane] = deviations[asset, 0]
            if deviations.shape[1] > 1:
                for lane in range(count):
                    sizes[asset, lane] = deviations[asset, offset + lane]
            for lane in range(count):
                shocks[asset, lane] = sizes[asset, lane] * normals[asset, offset + lane]
            for lane in range(_LANES):
                spots[asset, lane] = exp(logs[asset, lane])
        evaluate(control, node, logs, spots, hedge)
        _first_order(hedge.gradient, sizes, shocks, change)
        _add_polynomial_curvature(control, node, hedge, correlation, sizes, shocks, work[4:], sums[0], change)
        for index in range(len(control.kinds)):
            _add_level_curvature(control, index, node, hedge, correlation, sizes, shocks, sums, change)
        for lane in range(count):
            out[assets, offset + lane] = hedge.value[lane]
            out[assets + 1, offset + lane] = 0.0
            out[assets + 2, offset + lane] = change[lane]
        for asset in range(assets):
            for lane in range(count):
                out[asset, offset + lane] = spots[asset, lane]
            for lane in range(count):
                out[assets + 1, offset + lane] += hedge.gradient[asset, lane]


@kernel
def _first_order(gradient: Array, deviations: Array, shocks: Array, change: Array) -> None:
    """The gain of the fit's delta hedge, over that of the forwards."""
    for path in range(len(change)):
        change[path] = 0.0
    for asset in range(len(gradient)):
        for path in range(len(change)):
            growth = exp(shocks[asset, path] - 0.5 * deviations[asset, path] ** 2)
            change[path] += gradient[asset, path] * (growth - 1.0)


@kernel
def _add_polynomial_curvature(
    control: ControlVariate,
    node: int,
    hedge: Hedge,
    correlation: Array,
    deviations: Array,
    shocks: Array,
    work: Array,
    hessian: Array,
    change: Array,
) -> None:
    """The second Hermite terms of the polynomials."""
    cube, stretches, monomials, envelope = hedge.cube, hedge.stretches, hedge.monomials, hedge.envelope[0]
    gradient, moves, sizes, paths = hedge.polynomial_gradient, work[0], work[1], len(change)
    for asset in range(len(cube)):
        scale = 3.0 / control.widths[asset]
        for path in range(paths):
            moves[asset, path] = stretches[asset, path] * shocks[asset, path]
            sizes[asset, path] = stretches[asset, path] * deviations[asset, path]
        for path in range(paths):
            # The cube's own bend, less the bend of the returns that the first order holds.
            bend = -scale * cube[asset, path] * math.sqrt(max(1.0 - cube[asset, path] ** 2, 0.0)) - 1.0
            excess = moves[asset, path] * shocks[asset, path] - sizes[asset, path] * deviations[asset, path]
            change[path] += 0.5 * gradient[asset, path] * bend * excess
    bends, coefficients = control.bends, control.coefficients
    for path in range(paths):
        hessian[path] = 0.0
    for term in range(len(bends)):
        first, second, row, rest = bends[term, 0], bends[term, 1], bends[term, 2], bends[term, 3]
        plain, enveloped = bends[term, 4] * coefficients[0, node, row], bends[term, 4] * coefficients[1, node, row]
        for path in range(paths):
            hessian[path] += (plain + enveloped * envelope[path]) * monomials[rest, path]
        if term + 1 == len(bends) or bends[term + 1, 0] != first or bends[term + 1, 1] != second:
            linked = correlation[first, second]
            for path in range(paths):
                excess = moves[first, path] * moves[second, path] - linked * sizes[first, path] * sizes[second, path]
                change[path] += hessian[path] * excess
                hessian[path] = 0.0


@kernel
def _add_level_curvature(
    control: ControlVariate,
    index: int,
    node: int,
    hedge: Hedge,
    correlation: Array,
    deviations: Array,
    shocks: Array,
    sums: Array,
    change: Array,
) -> None:
    """The second and third Hermite terms in one level and, for the first, the envelope's mixed term."""
    assets, paths = shocks.shape
    shares, curve, kind = hedge.shares[index], hedge.curves[index], control.kinds[index]
    inner, stretches, envelope = hedge.inner_gradient, hedge.stretches, hedge.envelope
    move, variance, covariance, ridge, mixed = sums[0], sums[1], sums[2], sums[3], sums[4]
    # A level's Hessian is own x diag(shares) - joint x outer(shares, shares).
    own = 1.0 / control.temperatures[index, node] if kind == LOG_EXTREME else 1.0 * (kind != LOG_PRODUCT)
    joint = 0.0 if kind == SUM else own
    for path in range(paths):
        move[path] = variance[path] = ridge[path] = mixed[path] = 0.0
    for asset in range(assets):
        for path in range(paths):
            move[path] += shares[asset, path] * shocks[asset, path]
            ridge[path] += shares[asset, path] * (shocks[asset, path] ** 2 - deviations[asset, path] ** 2)
    for asset in range(assets):
        for path in range(paths):
            covariance[path] = 0.0
        for other in range(assets):
            linked = correlation[asset, other]
            if linked != 0.0:
                for path in range(paths):
                    covariance[path] += linked * shares[other, path] * deviations[other, path]
        for path in range(paths):
            covariance[path] *= deviations[asset, path]
            variance[path] += shares[asset, path] * covariance[path]
        if index == 0:
            for path in range(paths):
                excess = shocks[asset, path] * move[path] - covariance[path]
                mixed[path] += inner[asset, path] * stretches[asset, path] * excess
    for path in range(paths):
        slope, excess = curve[1, path], move[path] ** 2 - variance[path]
        second = (own - 1.0) * slope * ridge[path] + (curve[2, path] - joint * slope) * excess
        third = curve[3, path] * move[path] * (excess - 2.0 * variance[path])
        change[path] += second / 2.0 + third / 6.0 + envelope[1, path] * mixed[path]
