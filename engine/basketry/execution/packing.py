"""Packs a round's tasks into as many Dask tasks as the cluster can use. No packing changes a digit."""

import math
from collections.abc import Sequence

from basketry.execution.rounds import Task

# What a scheduler and its client spend on each Dask task, one task after another.
_DISPATCH_SECONDS = 0.0005
# With the worker's part it is about 2 ms, so tasks far cheaper than this share one.
BATCH_SECONDS = 0.02
# A pinned run shows each of these as a task, up to a number that a scheduler takes in a few seconds.
_SEPARATE_KINDS, _MOST_SEPARATE_TASKS = frozenset(["grid", "partition", "component"]), 2048
# A batch keeps other work of its rank waiting, and is done again if its worker dies.
_LONGEST_BATCH_SECONDS = 0.4


def batch_seconds(waiting: float, workers: int, dispatch: float = _DISPATCH_SECONDS) -> float:
    """How long the next batch should be, with so many seconds of work still to be handed out.

    Batches shrink with the work, so that the workers end together (guided self-scheduling). They stay long enough for
    the scheduler to keep all the workers fed, or as many as are worth starting: batches that start a dispatch
    apart and end together form a triangle, whose longest side is sqrt(2 x waiting x dispatch).
    """
    feeding = workers * dispatch
    shortest = max(min(feeding, math.sqrt(2 * waiting * dispatch)), BATCH_SECONDS)
    return min(max(waiting / (2 * workers), shortest), max(_LONGEST_BATCH_SECONDS, 16 * feeding))


def batches(tasks: Sequence[Task], separate: bool, workers: int = 1) -> list[list[int]]:
    """Groups the tasks' positions, largest first (Benk and Pflueger, II.B)."""
    order = sorted(range(len(tasks)), key=lambda position: -tasks[position].seconds)
    if separate and len(tasks) <= _MOST_SEPARATE_TASKS and any(task.kind in _SEPARATE_KINDS for task in tasks):
        return [[position] for position in order]
    groups: list[list[int]] = []
    waiting, room = sum(task.seconds for task in tasks), -math.inf
    for position in order:
        seconds = tasks[position].seconds
        if not seconds / 2 <= room:
            groups.append([])
            room = batch_seconds(max(0.0, waiting), workers)
        groups[-1].append(position)
        waiting, room = waiting - seconds, room - seconds
    return groups
