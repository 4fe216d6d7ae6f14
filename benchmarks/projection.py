"""Projects a run to more cores than there are, by dealing its measured tasks out to them.

This follows Reisinger and Wittum's Table 7. Unlike theirs, it also charges Dask's measured cost for each task and
each round, and everything done between rounds. Each task has one core.
"""

import heapq
import time
from dataclasses import dataclass, field
from typing import Any

from basketry import Request
from basketry.execution import Control, Resources, Round, Runner, Tally, Task
from basketry.execution.packing import batches
from basketry.execution.runner import Assignment
from basketry.execution.threads import using_threads
from basketry.pricing import run_request
from benchmarks.marks import timed


@dataclass(frozen=True)
class Overhead:
    task: float
    """Seconds that the scheduler and its client spend on each task, one task after another."""
    round: float

    @classmethod
    def measured(cls, runner: Runner) -> "Overhead":
        def empty_round(tasks: int) -> float:
            work = Round([Task("empty", abs, (0,), 1.0)] * tasks, sum)
            return timed(lambda: runner.run(work, Assignment("benchmark", Control(), Tally())), seconds=3)[0]

        narrow, wide = empty_round(2), empty_round(202)
        return cls((wide - narrow) / 200, narrow)


@dataclass
class Recorder:
    """Runs rounds on one thread here, and keeps the time of each Dask task that they would make."""

    offered: Resources
    rounds: list[list[float]] = field(default_factory=list)
    seconds: float = 0.0
    price: float = 0.0

    def resources(self) -> Resources:
        return self.offered

    def run(self, work: Round, assignment: Assignment) -> Any:
        outputs, times = {}, []
        with using_threads(1):
            for group in batches(work.tasks, assignment.separate):
                started = time.perf_counter()
                outputs |= {each: work.tasks[each].function(*work.tasks[each].arguments) for each in group}
                times.append(time.perf_counter() - started)
            self.rounds.append(times)
            return work.reduce([outputs[position] for position in range(len(outputs))])

    @property
    def serial(self) -> float:
        """Planning and reducing, which no number of workers shortens."""
        return self.seconds - sum(map(sum, self.rounds))

    def projected(self, cores: int, overhead: Overhead) -> float:
        return self.serial + sum(_makespan(tasks, cores, overhead) for tasks in self.rounds)

    def floors(self, overhead: Overhead) -> list[tuple[str, float]]:
        """Times that no number of cores could beat, the highest first."""
        floors = {
            "the longest task of each round": sum(map(max, self.rounds)),
            "the scheduler": sum(len(tasks) * overhead.task + overhead.round for tasks in self.rounds),
            "planning and reducing": self.serial,
        }
        return sorted(floors.items(), key=lambda item: -item[1])


def recorded(case: Request, resources: Resources) -> Recorder:
    recorder = Recorder(resources)
    result = run_request(case, recorder, Control())
    recorder.seconds, recorder.price = result.work.seconds, result.price
    return recorder


def _makespan(tasks: list[float], cores: int, overhead: Overhead) -> float:
    """Each task goes to the core that is free first, no sooner than the scheduler gets to it."""
    free = [0.0] * cores
    for position, seconds in enumerate(tasks):
        heapq.heapreplace(free, max(free[0], position * overhead.task) + seconds)
    return max(free) + overhead.round
