"""Steps whose axes are independent and normal, as sums over neighbouring nodes.

They are the periodic convolutions that `symbol` describes. While the kernels are short, summing them takes a fraction
of the time of a transform.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from basketry.execution import checkpoint
from basketry.methods.fourier.lattice import Shape
from basketry.methods.fourier.symbol import STENCIL_RADIUS, matched_weights
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.numerics.lanes import LANES, everywhere, load, store

# In deviations. A payoff that grows moves the weight a step's deviation further.
_REACH = 7.0
# With fewer nodes between neighbours, a line is first unrolled into a buffer.
_SHORTEST_RUN = 2 * LANES


class Taps(NamedTuple):
    lowest: int
    """The neighbour that the first weight is for."""
    weights: Array

    def mirrored(self) -> "Taps":
        return Taps(1 - self.lowest - len(self.weights), self.weights[::-1].copy())


@lru_cache(maxsize=256)
def normal_taps(mean: float, variance: float, growth: float) -> Taps:
    """In cells. The values grow by up to exp(`growth`) a cell."""
    if variance < 1.0:
        return Taps(round(mean) - STENCIL_RADIUS, matched_weights(mean, variance, 1)[:, 0].copy())
    radius = math.ceil(_REACH * math.sqrt(variance) + growth * variance + abs(mean - round(mean)))
    offsets = round(mean) - mean + np.arange(-radius, radius + 1)
    return Taps(round(mean) - radius, np.exp(-(offsets**2) / (2 * variance)) / math.sqrt(math.tau * variance))


@kernel(inline=True)
def _two_sums(
    out: Array, targets: tuple[int, int], values: Array, sources: tuple[int, int], starts: Integers, weights: Array
) -> None:
    """Two at once, since each is a chain that waits for its last addition."""
    one = other = everywhere(0.0)
    for tap in range(len(weights)):
        one = one + weights[tap] * load(values, sources[0] + starts[tap])
        other = other + weights[tap] * load(values, sources[1] + starts[tap])
    store(out, targets[0], one)
    store(out, targets[1], other)


@kernel
def _across_runs(out: Array, values: Array, nodes: int, stride: int, first: int, count: int, weights: Array) -> None:
    starts = np.empty(len(weights), np.int64)
    for place in range(len(values) // (nodes * stride) * count):
        line, node = place // count, (first + place % count) % nodes
        for tap in range(len(weights)):
            starts[tap], node = (line * nodes + node) * stride, node + 1 if node + 1 < nodes else 0
        for run in range(0, stride, 2 * LANES):
            one, other = min(run, stride - LANES), min(run + LANES, stride - LANES)
            _two_sums(out, (place * stride + one, place * stride + other), values, (one, other), starts, weights)


@kernel
def _along_lines(out: Array, values: Array, nodes: int, stride: int, first: int, count: int, weights: Array) -> None:
    """Several lines are unrolled before any is read, since a load that spans fresh stores has to wait for them."""
    period, length, width = nodes * stride, count * stride, (count + len(weights) - 1) * stride
    lines, batch, starts = len(values) // period, max(2048 // width, 1), np.empty(len(weights), np.int64)
    for tap in range(len(weights)):
        starts[tap] = tap * stride
    unrolled, source = np.zeros(batch * width + LANES), first % nodes * stride
    for head in range(0, lines, batch):
        size = min(batch, lines - head)
        for line in range(size):
            done, skipped = 0, source
            while done < width:
                piece, origin = min(period - skipped, width - done), (head + line) * period + skipped
                if origin + piece + LANES <= len(values):
                    for run in range(0, piece, LANES):
                        store(unrolled, line * width + done + run, load(values, origin + run))
                else:
                    for run in range(piece):
                        unrolled[line * width + done + run] = values[origin + run]
                done, skipped = done + piece, 0
        # In rising order, so that what a line writes past its end is written over.
        line = run = 0
        while line < size:
            next_line, next_run = (line, run + LANES) if run + LANES < length else (line + 1, 0)
            paired, along = (next_line, next_run) if next_line < size else (line, run)
            targets = (head + line) * length + run, (head + paired) * length + along
            _two_sums(out, targets, unrolled, (line * width + run, paired * width + along), starts, weights)
            line, run = (next_line, next_run + LANES) if next_run + LANES < length else (next_line + 1, 0)


def convolved(out: Array, values: Array, axis: int, taps: Taps, first: int, count: int) -> Array:
    """Along one axis, for `count` nodes from `first` on. The result lies in `out`, which `buffers` made."""
    shape, stride = values.shape, math.prod(values.shape[axis + 1 :])
    sweep = _across_runs if stride >= _SHORTEST_RUN else _along_lines
    sweep(out, values.ravel(), shape[axis], stride, first + taps.lowest, count, taps.weights)
    return out[: values.size // shape[axis] * count].reshape(*shape[:axis], count, *shape[axis + 1 :])


def buffers(count: int, points: int) -> list[Array]:
    """Worth keeping: fresh memory costs more than the sums that fill it."""
    return list(np.empty((count, points + LANES)))


def stepped(
    work: list[Array], values: Array, taps: Sequence[Taps], firsts: Sequence[int], shape: Shape, discount: float
) -> Array:
    """The discounted means of `values`, on the window of this `shape` whose first node is their node `firsts`.

    The two buffers `work` take turns. The result lies in the one that is then first, as `values` may now.
    """
    checkpoint()
    for axis, each in enumerate([taps[0]._replace(weights=discount * taps[0].weights), *taps[1:]]):
        values = convolved(work[1], values, axis, each, firsts[axis], shape[axis])
        work.reverse()
    return values
