"""The control variate: the martingale that a fit defines along a path, one step at a time."""

import numpy as np
from numba import prange

from basketry.arrays import Array
from basketry.jit import kernel
from basketry.methods.bsde.control import LOG_EXTREME, LOG_PRODUCT, SUM, Control, Hedge, empty_hedge, evaluate
from basketry.vector_math import exp

_LANES = 128
"""Paths worked on at once: few enough for their rows to stay in the cache."""
_PATHS_A_THREAD = 4 * _LANES


@kernel(parallel=True)
def hedge_step(
    control: Control, node: int, root: Array, log_spots: Array, deviations: Array, normals: Array, out: Array
) -> None:
    """Fills the rows of `out` with the spots, then the fit's value, its hedge and the martingale's change.

    The step from `node` has these `deviations` (one column if all paths agree) and standard `normals`, whose
    correlation is `root @ root.T`.
    """
    paths = log_spots.shape[1]
    for part in prange((paths + _PATHS_A_THREAD - 1) // _PATHS_A_THREAD):
        first = part * _PATHS_A_THREAD
        _hedge_part(
            control, node, root, log_spots, deviations, normals, out, first, min(first + _PATHS_A_THREAD, paths)
        )


@kernel
def _hedge_part(
    control: Control,
    node: int,
    root: Array,
    log_spots: Array,
    deviations: Array,
    normals: Array,
    out: Array,
    first: int,
    last: int,
) -> None:
    assets = len(log_spots)
    hedge, work, sums = empty_hedge(control, _LANES), np.zeros((4, assets, _LANES)), np.empty((4, _LANES))
    logs, spots, sizes, shocks = work[0], work[1], work[2], work[3]
    change = np.empty(_LANES)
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
        for index in range(len(control.kinds)):
            _add_curvature(control, index, node, hedge, root, sizes, shocks, sums, change)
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
def _add_curvature(
    control: Control,
    index: int,
    node: int,
    hedge: Hedge,
    root: Array,
    deviations: Array,
    shocks: Array,
    sums: Array,
    change: Array,
) -> None:
    """The second and third Hermite terms of one level's spline. Each has mean zero whatever the fit."""
    assets, paths = shocks.shape
    shares, curve, kind = hedge.shares[index], hedge.curves[index], control.kinds[index]
    move, variance, loading, ridge = sums[0], sums[1], sums[2], sums[3]
    # A level's Hessian is own x diag(shares) - joint x outer(shares, shares).
    own = 1.0 / control.temperatures[index, node] if kind == LOG_EXTREME else 1.0 * (kind != LOG_PRODUCT)
    joint = 0.0 if kind == SUM else own
    for path in range(paths):
        move[path] = variance[path] = ridge[path] = 0.0
    for asset in range(assets):
        for path in range(paths):
            move[path] += shares[asset, path] * shocks[asset, path]
            ridge[path] += shares[asset, path] * (shocks[asset, path] ** 2 - deviations[asset, path] ** 2)
    for motion in range(assets):
        for path in range(paths):
            loading[path] = 0.0
        for asset in range(assets):
            entry = root[asset, motion]
            if entry != 0.0:
                for path in range(paths):
                    loading[path] += entry * shares[asset, path] * deviations[asset, path]
        for path in range(paths):
            variance[path] += loading[path] ** 2
    for path in range(paths):
        slope, excess = curve[1, path], move[path] ** 2 - variance[path]
        second = (own - 1.0) * slope * ridge[path] + (curve[2, path] - joint * slope) * excess
        third = curve[3, path] * move[path] * (excess - 2.0 * variance[path])
        change[path] += second / 2.0 + third / 6.0
