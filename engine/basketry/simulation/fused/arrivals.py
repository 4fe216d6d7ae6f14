"""Merton's jumps, each with its own time, so that grids of any fineness share them. A step takes those within it."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from basketry.models.correlation import symmetric_root
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.problem import Merton
from basketry.simulation.fused.arrays import Arrivals
from basketry.simulation.jumps import poisson_counts
from basketry.simulation.streams import fill_path_normals
from basketry.simulation.transitions import DRIFT

NO_ARRIVALS = Arrivals(np.zeros(0), np.zeros(0, np.int64), np.zeros((0, 1)))
_FIRST_DRAW = 1 << 44
_RANK_STRIDE = np.uint32(0x9E3779B9)


def drawn_arrivals(jumps: Merton, horizon: float, totals: Array, seeds: NDArray[np.uint32]) -> Arrivals:
    """The normals of `totals` give each path's count and summed sizes, so that Sobol points reach those."""
    counts = poisson_counts(jumps.intensity * horizon, totals[0]).astype(np.int64)
    paths = np.repeat(np.arange(len(counts)), counts)
    own = seeds.take(paths, axis=1)
    own[1] += (np.arange(len(paths)) - (np.cumsum(counts) - counts)[paths]).astype(np.uint32) * _RANK_STRIDE
    normals = np.empty((len(totals), len(paths)))
    for draw, row in enumerate(normals):
        fill_path_normals(own, _FIRST_DRAW + draw, row, len(paths))
    for row, total in zip(normals[1:], totals[1:], strict=True):
        row += (total * np.sqrt(counts) - np.bincount(paths, row, len(counts)))[paths] / counts[paths]
    order = np.argsort(normals[0], kind="stable")
    sizes = jumps.mean + normals[1:].T[order] @ symmetric_root(jumps.covariance)
    return Arrivals(horizon * ndtr(normals[0, order]), paths[order], sizes)


def of_paths(arrivals: Arrivals, paths: Integers) -> Arrivals:
    """Of these rising `paths` alone, numbered afresh."""
    kept = np.isin(arrivals.paths, paths)
    return Arrivals(arrivals.times[kept], np.searchsorted(paths, arrivals.paths[kept]), arrivals.sizes[kept])


@kernel
def add_jumps(arrivals: Arrivals, start: float, end: float, columns: Integers, terms: Array) -> None:
    """To the drifts of the living paths, whose `columns` rise."""
    for jump in range(np.searchsorted(arrivals.times, start), np.searchsorted(arrivals.times, end)):
        column = arrivals.paths[jump]
        if columns[0] <= column <= columns[-1]:
            p = np.searchsorted(columns, column)
            for i in range(len(terms) if columns[p] == column else 0):
                terms[i, DRIFT, p] += arrivals.sizes[jump, i]


def count_scores(arrivals: Arrivals, times: Array, means: Array, values: Array) -> Array:
    """By group and step: the derivative of the summed `values` by the step's mean count, as a likelihood ratio."""
    groups, paths = values.shape
    places = arrivals.paths // paths * len(means) + np.searchsorted(times, arrivals.times, side="right") - 1
    sums = np.bincount(places, values.ravel()[arrivals.paths], groups * len(means)).reshape(groups, -1)
    return sums / means - values.sum(axis=1, keepdims=True)
