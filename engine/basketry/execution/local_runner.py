"""Runs rounds in the calling thread."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numba

from basketry.execution.interruption import interruptible
from basketry.execution.rounds import Round
from basketry.execution.runner import Assignment, Resources, batches
from basketry.execution.threads import using_threads


@cache
def _half_of_memory() -> float:
    from distributed.system import MEMORY_LIMIT  # slow to import; it knows about cgroups

    return MEMORY_LIMIT / 2


@dataclass(frozen=True)
class LocalRunner:
    threads: int = field(default_factory=numba.get_num_threads)
    memory: float = field(default_factory=_half_of_memory)

    def resources(self) -> Resources:
        return Resources(self.memory)

    def run(self, work: Round, assignment: Assignment) -> Any:
        outputs = []
        total, done = sum(task.seconds for task in work.tasks) or 1.0, 0.0
        with using_threads(self.threads), interruptible(assignment.control.check):
            for task in work.tasks:
                assignment.control.check()
                outputs.append(task.function(*task.arguments))
                done += task.seconds
                assignment.on_advance(done / total)
            assignment.tally.tasks += len(batches(work.tasks, assignment.separate))
            assignment.tally.workers.add("local")
            return work.reduce(outputs)
