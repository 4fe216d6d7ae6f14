"""Turns a round into a Dask graph: its batches, largest first, then the reduction."""

import math
import time
import uuid
from collections.abc import Iterable, Iterator
from itertools import accumulate

from dask.task_spec import Task as Node
from dask.task_spec import TaskRef

from basketry.execution.dask_worker import Parcel, Rank, run_batch, run_collection, run_reduction
from basketry.execution.packing import batches
from basketry.execution.rounds import Round
from basketry.execution.runner import Assignment

Key = tuple[str, int]

# Beyond this many batches, sending them takes long enough to be worth overlapping, a wave at a time.
_WIDE, _WAVE = 128, 64
# To place a task, Dask weighs each input against each worker that holds one. This many pairs take a tenth of a second.
MOST_PAIRS = 200_000


class Graph:
    """`jump_queue` sends the tasks straight to the workers, where lower ranks can give way to them."""

    def __init__(self, work: Round, assignment: Assignment, rank: Rank, slots: int, jump_queue: bool) -> None:
        self._work, self._label, self._rank, self._slots = work, assignment.label, rank, slots
        # Dask merges tasks of equal key, even across requests. The digit ends the name that the dashboard shows.
        self._token = f"0{uuid.uuid4().hex}"
        self.groups = (
            [[n] for n in range(len(work.tasks))] if work.feed else batches(work.tasks, assignment.separate, slots)
        )
        """The positions of each batch's tasks in the round."""
        self.seconds = [sum(work.tasks[position].seconds for position in group) for group in self.groups]
        """Each batch's estimated time."""
        self.reduced = work.reduce is not list
        """Whether the last node gives the outcome. If not, the outcome is just the batches' outputs."""
        # The scheduler holds back large families of tasks, which it knows by the first part of their keys.
        self._keys = [
            (self._name(work.tasks[group[0]].kind) + (f"-{number}" if jump_queue else ""), number)
            for number, group in enumerate(self.groups)
        ]
        # A batch is due when it would start if its round had the cluster to itself, so rounds of one rank take turns.
        self._top = rank.ceiling - time.time()
        self._ahead = dict(zip(self._keys, accumulate([0.0, *self.seconds]), strict=False))

    @property
    def pairs(self) -> int:
        return len(self.groups) * min(len(self.groups), self._slots)

    def priorities(self, keys: Iterable[Key]) -> dict[Key, float]:
        return {key: self._top - self._ahead.get(key, 0.0) / self._slots for key in keys}

    def waves(self) -> Iterator[dict[Key, Node]]:
        """The nodes in order. Workers start on a wide round's first batches while the rest are pickled and sent."""
        count = len(self._keys)
        first = self._slots if count > max(_WIDE, 2 * self._slots) else 0
        for start in range(0, first, _WAVE):
            yield self._batches(range(start, min(start + _WAVE, first)))
        yield self._batches(range(first, count)) | (self._reduction() if self.reduced and count > 1 else {})

    def _name(self, kind: str) -> str:
        return f"{self._label}-{kind}-{self._token}"

    def _batches(self, numbers: range) -> dict[Key, Node]:
        tasks, nodes = self._work.tasks, {}
        reduction = self._reducer() if self.reduced and len(self.groups) == 1 else None
        for number in numbers:
            calls = Parcel([(tasks[position].function, tasks[position].arguments) for position in self.groups[number]])
            nodes[self._keys[number]] = Node(self._keys[number], run_batch, self._rank, calls, reduction)
        return nodes

    def _reducer(self) -> Parcel:
        return Parcel((self.groups, self._work.reduce))

    def _reduction(self) -> dict[Key, Node]:
        """On hundreds of workers, outputs are collected in parts as they come. On fewer, the hop costs more."""
        inputs, nodes = self._keys, {}
        if self.pairs > MOST_PAIRS:
            size = math.isqrt(len(inputs))
            for start in range(0, len(inputs), size):
                key = self._name("collect"), start
                nodes[key] = Node(key, run_collection, *map(TaskRef, inputs[start : start + size]))
            inputs = list(nodes)
        key = self._name("reduce"), 0
        return nodes | {key: Node(key, run_reduction, self._rank, self._reducer(), *map(TaskRef, inputs))}
