"""Draws a batch's noise, and runs it through the kernels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from basketry.execution import checkpoint
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.problem import Merton
from basketry.simulation.bridge import Draws
from basketry.simulation.fused.arrays import (
    MEAN_JUMPS,
    History,
    Noise,
    PathCoefficients,
    PathPlan,
    empty_block,
    empty_history,
)
from basketry.simulation.fused.arrivals import NO_ARRIVALS, count_scores, drawn_arrivals, of_paths
from basketry.simulation.fused.forward import run_forward
from basketry.simulation.fused.reverse import run_backward
from basketry.simulation.sobol import sobol_normals
from basketry.simulation.streams import fill_path_normals, subkeys

# Later Sobol dimensions cost three times as much as pseudo-random numbers, and gain nothing.
_MOST_SOBOL_DIMENSIONS = 96
_SEED_STREAM, _KNOT_DRAWS, _SPARE_DRAW = 1 << 41, 1 << 42, 1 << 43
_BLOCK_NUMBERS, _HISTORY_BYTES = 2**15, 6e7


def selected(noise: Noise, paths: Integers) -> Noise:
    knots, seeds = noise.knots.take(paths, axis=2), noise.seeds.take(paths, axis=1)
    return Noise(knots, seeds, noise.likelihoods[paths], of_paths(noise.arrivals, paths))


def spare_uniforms(noise: Noise) -> Array:
    """One for each path, independent of its moves."""
    normals = np.empty(noise.seeds.shape[1])
    fill_path_normals(noise.seeds, _SPARE_DRAW, normals, normals.size)
    return ndtr(normals)


class Tilt(NamedTuple):
    """A drift of the Brownian motions up to a knot, which the paths' likelihoods make up for (Girsanov)."""

    until: float
    drifts: Array
    scores: Array
    """The inverse of the correlation times the `drifts`."""


@dataclass(frozen=True, eq=False)
class Skeleton:
    """The times between which Sobol points give the Brownian increments, by bisection."""

    times: Array
    mixing: Array
    """A root of the correlation whose first columns matter most."""
    jumps: Merton | None
    tilt: Tilt | None = None

    @cached_property
    def _bisections(self) -> Integers:
        order, pending = [], [(0, len(self.times) - 1)]
        for start, end in pending:
            if end - start > 1:
                order.append((start, (start + end) // 2, end))
                pending += [(start, (start + end) // 2), ((start + end) // 2, end)]
        return np.array(order, np.int64).reshape(-1, 3)

    def noise(self, draws: Draws, ends: Array | None = None) -> Noise:
        """`ends` replace the normals of the whole period."""
        motions, intervals = len(self.mixing), len(self.times) - 1
        seeds = (
            subkeys(subkeys(draws.keys, _SEED_STREAM), draws.first, draws.count).view(np.uint32).reshape(-1, 2).T.copy()
        )
        quasi = motions * min(intervals, max(_MOST_SOBOL_DIMENSIONS // motions, 1))
        totals = range(motions, motions + (1 + len(self.jumps.mean) if self.jumps else 0))
        normals, arrivals = sobol_normals(draws.keys, range(quasi + len(totals)), draws.first, draws.count), NO_ARRIVALS
        if ends is not None:
            normals[: len(ends)] = ends
        if self.jumps:
            arrivals = drawn_arrivals(self.jumps, self.times[-1], normals[totals], seeds)
            normals = np.delete(normals, totals, axis=0)
        knots = np.empty((intervals, motions, draws.size))
        _bisect(self.times, self._bisections, normals, seeds, knots)
        knots = self.mixing @ knots if motions > 1 else knots * self.mixing
        return Noise(knots, seeds, self._tilted(knots, self.tilt) if self.tilt else np.ones(draws.size), arrivals)

    def _tilted(self, knots: Array, tilt: Tilt) -> Array:
        """Changes the `knots`, and returns their likelihoods."""
        count = int(np.abs(self.times - tilt.until).argmin())
        logs = -tilt.scores @ knots[:count].sum(axis=0) - self.times[count] * (tilt.scores @ tilt.drifts) / 2
        knots[:count] += np.outer(np.diff(self.times)[:count], tilt.drifts)[..., None]
        return np.exp(logs)


@kernel
def _bisect(times: Array, bisections: Integers, normals: Array, seeds: NDArray[np.uint32], knots: Array) -> None:
    """The increment over a span of intervals waits in the first of them until it is split."""
    assets, paths = knots.shape[1], knots.shape[2]
    spare = np.empty(paths)
    for i in range(assets):
        scale = math.sqrt(times[-1])
        for p in range(paths):
            knots[0, i, p] = scale * normals[i, p]
        for turn in range(len(bisections)):
            start, middle, end = bisections[turn, 0], bisections[turn, 1], bisections[turn, 2]
            row = (turn + 1) * assets + i
            share = (times[middle] - times[start]) / (times[end] - times[start])
            deviation, whole, later = math.sqrt(share * (times[end] - times[middle])), knots[start, i], knots[middle, i]
            if row >= len(normals):
                fill_path_normals(seeds, _KNOT_DRAWS + row, spare, paths)
            drawn = spare if row >= len(normals) else normals[row]
            for p in range(paths):
                earlier = share * whole[p] + deviation * drawn[p]
                later[p], whole[p] = whole[p] - earlier, earlier


def block_paths(plan: PathPlan, keeps_history: bool = False) -> int:
    """Enough to hide each loop's start, and few enough for the cache and for a history's memory."""
    assets, nodes = len(plan.root), len(plan.structure.nodes)
    most = _BLOCK_NUMBERS / (10 * assets + plan.tape.rows)
    if keeps_history:
        most = min(most, _HISTORY_BYTES / (8 * nodes * (2 * assets + plan.structure.states + 2)))
    return min(max(1 << int(math.log2(max(most, 1))), 8 if keeps_history else 32), 512)


def path_values(plan: PathPlan, noise: Noise) -> Array:
    values, size = np.zeros(noise.knots.shape[2]), block_paths(plan)
    block, history = empty_block(plan, size), empty_history(plan, size, 0)
    for first in range(0, len(values), size):
        checkpoint()
        run_forward(plan, noise, first, block, history, True, values)
    return values


def histories(plan: PathPlan, noise: Noise) -> Iterator[History]:
    """Of each block in turn, in one reused array, with no path dropped. A last node has the final state."""
    values, size = np.zeros(noise.knots.shape[2]), min(block_paths(plan, True), noise.knots.shape[2])
    block, history = empty_block(plan, size), empty_history(plan, size, len(plan.structure.nodes) + 1)
    for first in range(0, len(values), size):
        checkpoint()
        run_forward(plan, noise, first, block, history, False, values)
        yield history


def adjoints(plan: PathPlan, noise: Noise, groups: int, baseline: float) -> tuple[Array, Array]:
    """For each of so many equal groups of paths, the summed adjoints of the coefficients, and the `moments`.

    A `baseline` near the price quietens the likelihood ratios of jumps.
    """
    paths, assets, nodes = noise.knots.shape[2] // groups, len(plan.coefficients.start), len(plan.structure.nodes)
    size, values = math.gcd(block_paths(plan, True), paths), np.zeros(noise.knots.shape[2])
    block, history = empty_block(plan, size), empty_history(plan, size, nodes + 1)
    totals, moments = np.zeros((groups, plan.coefficients.vector.size)), np.zeros((groups, 2, assets, len(plan.root)))
    for first in range(0, len(values), size):
        checkpoint()
        run_forward(plan, noise, first, block, history, True, values)
        total = PathCoefficients.over(totals[first // paths], nodes, assets)
        run_backward(plan, noise, block, history, total, moments[first // paths])
    if (means := plan.coefficients.by_node[1:, MEAN_JUMPS]).all():
        scores = count_scores(noise.arrivals, plan.structure.times, means, (values - baseline).reshape(groups, -1))
        for vector, score in zip(totals, scores, strict=True):
            PathCoefficients.over(vector, nodes, assets).by_node[1:, MEAN_JUMPS] = score
    return totals, moments
