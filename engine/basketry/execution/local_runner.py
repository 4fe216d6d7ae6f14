"""Runs rounds in the calling thread."""

import time
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

from numba.core import event

from basketry.execution.control import Control
from basketry.execution.interruption import interruptible
from basketry.execution.memory import memory_limit
from basketry.execution.packing import batches
from basketry.execution.rounds import Round
from basketry.execution.runner import Assignment, Resources
from basketry.execution.threads import using_threads


class _StopClockWhileCompiling(event.Listener):
    """A first run compiles its kernels, which should not use up the request's time limit."""

    def __init__(self, control: Control) -> None:
        self._control = control
        self._starts: list[float] = []

    def __enter__(self) -> None:
        event.register("numba:compile", self)

    def __exit__(self, *failure: object) -> None:
        event.unregister("numba:compile", self)

    def on_start(self, _: event.Event) -> None:
        self._starts.append(time.monotonic())

    def on_end(self, _: event.Event) -> None:
        started = self._starts.pop() if self._starts else time.monotonic()
        if not self._starts and self._control.deadline is not None:
            self._control.deadline += time.monotonic() - started


def clock_stopped_while_compiling(control: Control) -> AbstractContextManager[Any]:
    return _StopClockWhileCompiling(control)


@dataclass(frozen=True)
class LocalRunner:
    threads: int | None = None
    """None leaves numba as the caller has set it."""
    memory: float = field(default_factory=lambda: memory_limit() / 2)

    def resources(self) -> Resources:
        return Resources(self.memory)

    def run(self, work: Round, assignment: Assignment) -> Any:
        outputs = []
        total, done = sum(task.seconds for task in work.tasks) or 1.0, 0.0
        compiling = clock_stopped_while_compiling(assignment.control)
        with using_threads(self.threads), interruptible(assignment.control.check), compiling:
            while work.feed and (fed := work.feed.take()):
                assignment.control.check()
                assignment.tally.tasks += 1
                assignment.tally.workers.add("local")
                work.feed.give(fed, fed.function(*fed.arguments))
            for task in work.tasks:
                assignment.control.check()
                outputs.append(task.function(*task.arguments))
                done += task.seconds
                assignment.on_advance(done / total)
            assignment.tally.tasks += len(batches(work.tasks, assignment.separate))
            assignment.tally.workers.add("local")
            return work.reduce(outputs)
