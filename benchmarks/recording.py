"""Records a solve's rounds with their CPU times, so that they can be played on clusters of any size."""

import pickle
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from basketry.execution import Resources, Round, Task
from basketry.execution.runner import Assignment
from basketry.execution.threads import using_threads
from benchmarks.stand_ins import stand_in

RESOURCES = Resources(8e9)


class RecordedRound(NamedTuple):
    planning: float
    """The caller's seconds since the round before."""
    tasks: list[Task]
    """Stand-ins, with the forecasts of the real ones. The first argument of each is its true time."""
    reducing: float | None
    """None if the outcome is just the outputs."""
    separate: bool

    def as_round(self, speed: float = 1.0) -> Round:
        tasks = [replace(task, arguments=(task.arguments[0] / speed, *task.arguments[1:])) for task in self.tasks]
        return Round(tasks, list if self.reducing is None else partial(stand_in, self.reducing, 0))


def _cpu_timed(action: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started, value = time.process_time(), action(*arguments)
    return time.process_time() - started, value


@dataclass
class Recorder:
    """A runner on one thread here.

    With `sample`, it runs only so many of a round's tasks of each kind, spread over their sizes. Each of the others
    borrows the output of the nearest in size, and its ratio of time to forecast. The price then means nothing.
    """

    sample: int | None = None
    rounds: list[RecordedRound] = field(default_factory=list)
    longest: Task | None = None
    _idle_since: float = field(default_factory=time.process_time)

    def resources(self) -> Resources:
        return RESOURCES

    def run(self, work: Round, assignment: Assignment | None = None) -> Any:
        planning, models = self.idle_seconds(), self._models(work.tasks)
        with using_threads(1):
            runs = {each: _cpu_timed(work.tasks[each].function, *work.tasks[each].arguments) for each in set(models)}
            reducing, outcome = _cpu_timed(work.reduce, [runs[each][1] for each in models])
        sizes, tasks = {each: len(pickle.dumps(output)) for each, (_, output) in runs.items()}, []
        for task, model in zip(work.tasks, models, strict=True):
            seconds = runs[model][0] * (task.seconds / work.tasks[model].seconds if self.sample else 1)
            tasks.append(replace(task, function=stand_in, arguments=(seconds, sizes[model], *task.arguments)))
        self.longest = max(filter(None, [self.longest, *work.tasks]), key=lambda task: task.seconds, default=None)
        separate = assignment is not None and assignment.separate
        self.rounds.append(RecordedRound(planning, tasks, None if work.reduce is list else reducing, separate))
        self._idle_since = time.process_time()
        return outcome

    def idle_seconds(self) -> float:
        return time.process_time() - self._idle_since

    def _models(self, tasks: Sequence[Task]) -> list[int]:
        """For each task, the position of the one that is run for it."""
        models = list(range(len(tasks)))
        for kind in {task.kind for task in tasks} if self.sample else ():
            alike = sorted((n for n, task in enumerate(tasks) if task.kind == kind), key=lambda n: tasks[n].seconds)
            for part in np.array_split(alike, min(self.sample, len(alike))):
                for position in part:
                    models[position] = part[len(part) // 2]
        return models


def seconds_of(rounds: Sequence[RecordedRound]) -> float:
    """On one core."""
    return sum(each.planning + sum(task.arguments[0] for task in each.tasks) + (each.reducing or 0) for each in rounds)
