"""Brownian increments by bisection, so that the best Sobol dimensions set the broad shape of each path."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.simulation.sobol import MOST_DIMENSIONS, sobol_normals
from basketry.simulation.streams import Keys, random_normals, subkeys


@dataclass(frozen=True, eq=False)
class Draws:
    """Names a block of paths: points `first` to `first + count` of each scrambling in `keys`, side by side."""

    keys: Keys
    first: int
    count: int

    @property
    def size(self) -> int:
        return self.keys.size * self.count

    def normals(self, node: int, width: int) -> Array:
        """The `node`th group of `width` dimensions; pseudo-random where Sobol dimensions run out."""
        dimensions = range(node * width, (node + 1) * width)
        if dimensions.stop <= MOST_DIMENSIONS:
            return sobol_normals(self.keys, dimensions, self.first, self.count)
        key = subkeys(subkeys(self.keys[:1], MOST_DIMENSIONS + node), self.first)[0]
        return random_normals(key, width, self.size)


@kernel
def _split(whole: Array, share: float, deviation: float, normals: Array) -> None:
    """Leaves the earlier part of the increment in `normals`, and the later in `whole`."""
    for index in range(whole.size):
        earlier = share * whole[index] + deviation * normals[index]
        normals[index] = earlier
        whole[index] -= earlier


def brownian_increments(times: Sequence[float], draws: Draws, width: int, ends: Array | None = None) -> Iterator[Array]:
    """Independent increments for each step between `times` in turn, as arrays of `width` rows by paths.

    `ends` are the standard normals of the whole period, by default the draws' first dimensions.
    Only a logarithmic number of steps is held at once.
    """
    if len(times) < 2:
        return
    whole = (draws.normals(0, width) if ends is None else ends) * math.sqrt(times[-1] - times[0])
    pending = [(1, 0, len(times) - 1, np.ascontiguousarray(whole))]
    while pending:
        node, start, end, increment = pending.pop()
        if end - start == 1:
            yield increment
            continue
        middle = (start + end) // 2
        share = (times[middle] - times[start]) / (times[end] - times[start])
        deviation = math.sqrt(share * (times[end] - times[middle]))
        earlier = draws.normals(node, width)
        _split(increment.reshape(-1), share, deviation, earlier.reshape(-1))
        pending += [(2 * node + 1, middle, end, increment), (2 * node, start, middle, earlier)]
