"""Projects recorded rounds to more cores than there are, as Reisinger and Wittum's Table 7 does.

Unlike theirs it charges all that is serial: planning, packing, pickling and reducing at their own CPU times, and
Dask's measured cost for each task and round. It knows nothing of a network, or of cores that share their memory.
"""

import heapq
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count, islice
from typing import Any

from basketry.execution import Control, Resources, Round, Runner, Tally, Task
from basketry.execution.dask_graph import MOST_PAIRS, Graph
from basketry.execution.dask_worker import Rank
from basketry.execution.rounds import Feed
from basketry.execution.runner import Assignment
from benchmarks.marks import timed
from benchmarks.recording import RESOURCES, RecordedRound
from benchmarks.stand_ins import StandIns, stand_in

# An estimate of what placing a reduction costs, or else collecting its inputs. It shows only on hundreds of workers.
_PAIR_SECONDS = 5e-7


@dataclass(frozen=True)
class Overhead:
    scheduler: float
    """Seconds that the scheduler and its client spend on each task, one task after another."""
    worker: float
    round: float

    @classmethod
    def measured(cls, cluster: StandIns) -> "Overhead":
        def empty_round(tasks: int) -> None:
            work = Round([Task("empty", stand_in, (0.0, 0), 10.0)] * tasks, len)
            cluster.runner.run(work, Assignment("benchmark", Control(), Tally()))

        empty_round(512)
        here, there = time.process_time(), cluster.cpu_seconds()
        for _ in range(4):
            empty_round(512)
        here, there = time.process_time() - here, cluster.cpu_seconds() - there
        return cls(here / 2048, there / 2048, timed(lambda: empty_round(2))[0])


class VirtualCluster:
    """Runs stand-in tasks by only keeping a clock. Half of the scheduler's cost comes before a task, half after."""

    def __init__(self, workers: int, overhead: Overhead) -> None:
        self.clock = 0.0
        self._workers, self._overhead = workers, overhead

    def resources(self) -> Resources:
        return replace(RESOURCES, workers=self._workers)

    def wait(self, seconds: float) -> None:
        self.clock += seconds

    def run(self, work: Round, assignment: Assignment) -> Any:
        free = [self.clock] * self._workers
        if work.feed:
            return self._feed(work.feed, assignment, free)
        with self._charged():
            graph = Graph(work, assignment, Rank.LONG, self._workers, jump_queue=False)
        waves, groups, ends = graph.waves(), iter(graph.groups), []
        while nodes := self._sent(waves):
            ends += [self._end_of([work.tasks[each] for each in group], free) for group in islice(groups, nodes)]
        for end in sorted(ends):
            self.clock = max(self.clock, end) + self._overhead.scheduler / 2
        self.clock += self._overhead.round
        if work.reduce is not list:
            self.clock += work.reduce.args[0] + _PAIR_SECONDS * min(graph.pairs, MOST_PAIRS)
        assignment.tally.tasks += len(ends)
        return None

    def _feed(self, feed: Feed, assignment: Assignment, free: list[float]) -> None:
        running: list[tuple[float, int, Task]] = []
        numbers = count()
        while True:
            while len(running) < 2 * self._workers and (task := feed.take()):
                self._sent(Graph(Round([task], feed=feed), assignment, Rank.LONG, 1, jump_queue=False).waves())
                heapq.heappush(running, (self._end_of([task], free) + self._overhead.round, next(numbers), task))
            if not running:
                return
            end, _, task = heapq.heappop(running)
            # A feed's tasks are sent and fetched in small lots, which costs about as much again.
            self.clock = max(self.clock, end) + 1.5 * self._overhead.scheduler
            assignment.tally.tasks += 1
            feed.give(task, None)

    def _sent(self, waves: Iterator[dict]) -> int:
        with self._charged():
            nodes = len(next(waves, ()))
        self.clock += nodes * self._overhead.scheduler / 2
        return nodes

    def _end_of(self, batch: Sequence[Task], free: list[float]) -> float:
        """On the worker that is free first."""
        end = max(free[0], self.clock) + self._overhead.worker + sum(task.arguments[0] for task in batch)
        heapq.heapreplace(free, end)
        return end

    @contextmanager
    def _charged(self) -> Iterator[None]:
        started = time.thread_time()
        yield
        self.clock += time.thread_time() - started


def _play(rounds: Sequence[tuple[RecordedRound, Round]], runner: Runner, wait: Callable[[float], None]) -> None:
    for recorded, work in rounds:
        wait(recorded.planning)
        if work.tasks:
            runner.run(work, Assignment("benchmark", Control(), Tally(), recorded.separate))


def projected(rounds: Sequence[RecordedRound], workers: int, overhead: Overhead, speed: float = 1.0) -> float:
    """`speed` is what a worker's threads make of each task."""
    cluster = VirtualCluster(workers, overhead)
    _play([(each, each.as_round(speed)) for each in rounds], cluster, cluster.wait)
    return cluster.clock


def replayed(rounds: Sequence[RecordedRound], runner: Runner) -> float:
    ready = [(each, each.as_round()) for each in rounds]
    return timed(lambda: _play(ready, runner, time.sleep), 1e-9, warm=False)[0]
