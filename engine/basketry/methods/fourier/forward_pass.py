"""The Greeks of early exercise, from carrying the masses of the paths that still wait forward through the dates.

A step's part in them is the product of its masses and values, differentiated as the masses shift.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import combinations_with_replacement, pairwise
from typing import cast

import numpy as np

from basketry.methods.fourier.dates import LatticeDate
from basketry.methods.fourier.direct import Taps, buffers, convolved, stepped
from basketry.methods.fourier.lattice import Lattice
from basketry.methods.fourier.payoff import claim_of
from basketry.methods.fourier.sampling import Sampler
from basketry.methods.fourier.symbol import STENCIL_RADIUS, matched_weights
from basketry.methods.lognormal_greeks import Exposures
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.problem import Problem

_LARGEST_TAPE = 2e8
_SLOPE = Taps(-STENCIL_RADIUS, matched_weights(0.0, 0.0, 2)[:, 1].copy())


def tape_bytes(points: Sequence[float]) -> float:
    """Given the size of the window on each date. 0 if that would be too many to record."""
    needed = 8 * (sum(points) + 16 * points[-1])
    return needed if needed <= _LARGEST_TAPE else 0.0


def blank_tape(dates: list[LatticeDate]) -> list[Array]:
    """An array for each date's values; none unless every step is summed directly."""
    points = [math.prod(date.shape) for date in dates]
    if not (len(dates) > 1 and all(date.taps for date in dates) and tape_bytes(points)):
        return []
    parts = np.split(np.empty(sum(points)), np.cumsum(points[:-1]))
    return [part.reshape(date.shape) for part, date in zip(parts, dates, strict=True)]


@kernel
def _stop(masses: Array, values: Array, payoffs: Array) -> None:
    for node in range(len(masses)):
        masses[node] = 0.0 if values[node] <= payoffs[node] != 0 else masses[node]


def _moments(work: list[Array], masses: Array, values: Array) -> Array:
    """As [[value, gradient], [gradient, -Hessian]], with the Hessian summed by parts."""
    lefts, rights = (
        [array, *(convolved(work[2 * axis + side], array, axis, _SLOPE, 0, n) for axis, n in enumerate(array.shape))]
        for side, array in enumerate((masses, values))
    )
    sums = np.empty((len(lefts), len(lefts)))
    for row, column in combinations_with_replacement(range(len(lefts)), 2):
        sums[row, column] = sums[column, row] = np.vdot(lefts[row], rights[column])
    return sums


def _step_moments(problem: Problem, lattice: Lattice, dates: list[LatticeDate], tape: list[Array]) -> Array:
    """Of every step but the first."""
    first, claim, sums = dates[0], claim_of(problem), []
    turns, work = buffers(2, lattice.points), buffers(2 * len(first.shape), lattice.points)
    by_axis = (
        np.bincount((lowest - start + np.arange(len(weights))) % nodes, weights, nodes)
        for (lowest, weights), start, nodes in zip(cast(list[Taps], first.taps), first.start, first.shape, strict=True)
    )
    masses = first.discount * reduce(np.multiply.outer, by_axis).astype(np.float64)
    sampler = Sampler(claim, lattice, first.shape)
    for (before, date), (values, later) in zip(pairwise(dates), pairwise(tape), strict=True):
        payoffs = work[0][: masses.size]
        payoffs[:] = 0.0
        sampler.pay(payoffs, before.time, before.corner, early=True, escrow=before.escrow)
        _stop(masses.ravel(), values.ravel(), payoffs)
        if before.shape != date.shape:
            below = before.start - date.start
            masses = np.pad(masses, np.column_stack([below, np.subtract(date.shape, before.shape) - below]))
            sampler = Sampler(claim, lattice, date.shape)
        mirrored = [each.mirrored() for each in cast(list[Taps], date.taps)]
        masses = stepped(turns, masses, mirrored, [0] * masses.ndim, date.shape, date.discount)
        sums.append(_moments(work, masses, later))
    return np.array(sums)


def exposures(
    problem: Problem, lattice: Lattice, dates: list[LatticeDate], tape: list[Array], taylor: Array
) -> Exposures:
    """Today's `taylor` coefficients give those of the first step."""
    spots, size, reader = problem.model.risky_spots, problem.model.size, lattice.reader
    delta, gamma = taylor[1 : size + 1] * spots, taylor[size + 1 :].reshape(size, size) * np.outer(spots, spots)
    sums, edges = _step_moments(problem, lattice, dates, tape), np.array([0.0, *(date.time for date in dates)])
    growth, lengths = sums[:, 0, 1:] @ reader, np.diff(edges)
    bends = -reader.T @ np.tensordot(lengths[1:], sums[:, 1:, 1:], 1) @ reader
    accrued = lengths[0] * gamma + bends - np.diag(lengths[1:] @ growth)
    growth, values = np.vstack([delta, growth]), np.append(taylor[0], sums[:, 0, 0])
    return Exposures(delta[None], gamma[None], edges, growth[None], values[None], taylor[:1], accrued[None])
