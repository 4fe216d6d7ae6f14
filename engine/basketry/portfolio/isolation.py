"""Lets solves share rounds without sharing their failures."""

import os
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from basketry.execution import Estimate, Interrupted, Round, Solve
from basketry.execution.packing import batches
from basketry.execution.rounds import Reduction
from basketry.schema.result import Work


class _Outcome(NamedTuple):
    value: Any
    failure: Exception | None
    workers: frozenset[tuple[str, int]]


def _guarded(function: Callable[..., Any], *arguments: Any) -> _Outcome:
    here = frozenset([(socket.gethostname(), os.getpid())])
    try:
        return _Outcome(function(*arguments), None, here)
    except Interrupted:
        raise
    except Exception as failure:
        return _Outcome(None, failure, here)


@dataclass(frozen=True)
class _GuardedReduction:
    reduce: Reduction

    def __call__(self, outcomes: list[_Outcome]) -> _Outcome:
        failed = next((outcome for outcome in outcomes if outcome.failure is not None), None)
        reduced = failed or _guarded(self.reduce, [outcome.value for outcome in outcomes])
        return reduced._replace(workers=frozenset().union(*(outcome.workers for outcome in outcomes)))


@dataclass
class Account:
    """What one cell's solve has done so far. It outlives an interruption."""

    best: Estimate | None = None
    components: int = 0
    tasks: int = 0
    workers: set[tuple[str, int]] = field(default_factory=set)
    started: float = field(default_factory=time.perf_counter)

    def work(self) -> Work:
        seconds = time.perf_counter() - self.started
        return Work(components=self.components, tasks=self.tasks, workers=len(self.workers), seconds=seconds)


def isolated(solve: Solve, account: Account) -> Solve:
    """The same solve, except that a task's exception is raised here, and not by the round that it shares."""
    value = None
    while True:
        try:
            work = solve.send(value)
        except StopIteration as end:
            return end.value
        account.best = work.estimate or account.best
        tasks = [replace(task, function=_guarded, arguments=(task.function, *task.arguments)) for task in work.tasks]
        value, failure, workers = yield Round(tasks, _GuardedReduction(work.reduce))
        account.components += sum(task.components for task in tasks)
        account.tasks += len(batches(tasks, separate=False))
        account.workers |= workers
        if failure is not None:
            raise failure
