"""Cuts the sampling into tasks and blocks whose sizes depend on the problem alone."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeVar

import numba
import numpy as np

from basketry.numerics.arrays import Array
from basketry.simulation import Draws, stream_key, subkeys

Item = TypeVar("Item")
Output = TypeVar("Output")

REPLICATES = 32
"""Independent scramblings, whose spread gives the sampling error."""

_BLOCK_NUMBERS = 2**16
_SHORT_TASK, _LONG_TASK = 0.1, 1.0


class Stream(IntEnum):
    """What a seed's random numbers are for."""

    VALUATION = 0
    TRAINING = 1
    PROBE = 2


def power_of_two_below(number: float) -> int:
    return 1 << max(int(number).bit_length() - 1, 0)


def block_size(rows: int) -> int:
    """Paths enough to hide the interpreter, and few enough to stay in cache."""
    return min(max(power_of_two_below(_BLOCK_NUMBERS / rows), 512), 8192)


def draws_of(seed: int, stream: Stream, first: int, count: int, replicates: range = range(1)) -> Draws:
    return Draws(subkeys(np.array([stream_key(seed, stream)]), replicates.start, len(replicates)), first, count)


@dataclass(frozen=True)
class Batch:
    """A run of points from each of some replicates."""

    replicates: range
    points: range

    @property
    def size(self) -> int:
        return len(self.replicates) * len(self.points)

    def draws(self, seed: int) -> Draws:
        return draws_of(seed, Stream.VALUATION, self.points.start, len(self.points), self.replicates)

    def split(self, paths: int) -> list["Batch"]:
        """Into parts of at most so many paths: whole replicates where they fit."""
        together = max(1, paths // len(self.points))
        return [
            Batch(self.replicates[start : start + together], self.points[first : first + paths])
            for start in range(0, len(self.replicates), together)
            for first in range(0, len(self.points), paths)
        ]


def task_batches(points: range, seconds_per_path: float, fewest_paths: int) -> list[Batch]:
    """A few hundred tasks, unless they would be very short or very long."""
    whole = Batch(range(REPLICATES), points)
    seconds = min(max(whole.size * seconds_per_path / 256, _SHORT_TASK), _LONG_TASK)
    return whole.split(max(power_of_two_below(seconds / seconds_per_path), fewest_paths))


@dataclass(frozen=True, eq=False)
class Sums:
    """What is kept of the paths' values. The first row's extremes and squares tell of rare events."""

    totals: Array
    """A row for each quantity, and a column for each replicate."""
    squares: float
    lowest: float
    highest: float
    unbounded: bool = False
    """The value falls somewhere as the value that follows rises, so the dual bound does not hold."""

    @classmethod
    def of(cls, values: Array, batch: Batch, unbounded: bool = False) -> "Sums":
        totals, lead = np.zeros((len(values), REPLICATES)), values[0]
        totals[:, batch.replicates] = values.reshape(len(values), len(batch.replicates), -1).sum(axis=2)
        return cls(totals, float(lead @ lead), float(lead.min()), float(lead.max()), unbounded)


def summed(parts: Sequence[Sums]) -> Sums:
    return Sums(
        np.sum([part.totals for part in parts], axis=0),
        sum(part.squares for part in parts),
        min(part.lowest for part in parts),
        max(part.highest for part in parts),
        any(part.unbounded for part in parts),
    )


def threaded(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    """Maps in order over the task's share of threads. Kernels and NumPy release the interpreter's lock."""
    threads = min(numba.get_num_threads(), len(items))
    if threads <= 1:
        return [function(item) for item in items]
    context = copy_context()  # carries the deadline and NumPy's error state
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda item: context.copy().run(function, item), items))
