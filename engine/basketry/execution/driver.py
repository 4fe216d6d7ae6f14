"""Feeds a solve's rounds to a runner. Deadlines, progress and memory refusals are handled here, once."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from basketry.execution.control import Control, Progress
from basketry.execution.estimate import Estimate
from basketry.execution.rounds import Round, Rounds, completed_by
from basketry.execution.runner import Assignment, Runner, Tally
from basketry.schema.refusal import Refusal

Value = TypeVar("Value")


class TooLarge(Refusal):
    """A task would not fit a worker."""


def require_memory(needed: float, available: float) -> None:
    if needed > available:
        raise TooLarge(
            ("method",),
            f"One task would need {needed / 1e9:.3g} GB of memory and a worker has {available / 1e9:.3g} GB for it. "
            "Lower the resolution, loosen the tolerance, or give the workers more memory.",
            "too_large",
        )


@dataclass
class Driver:
    runner: Runner
    control: Control
    label: str
    separate: bool = False
    expected_seconds: float = 0.0
    """The planned work on one thread, against which progress is measured."""
    tolerance: float = math.inf
    tally: Tally = field(default_factory=Tally)
    best: Estimate | None = None
    """The latest estimate, which outlives an interruption."""
    _seconds_done: float = 0.0
    _fraction: float = 0.0

    def drive(self, solve: Rounds[Value]) -> Value:
        return completed_by(solve, partial(self._run, memory=self.runner.resources().memory))

    def _run(self, work: Round, memory: float) -> object:
        self.best = work.estimate or self.best
        require_memory(max((task.memory for task in work.tasks), default=0), memory)
        if not work.tasks:
            return work.reduce([])
        seconds = sum(task.seconds for task in work.tasks)
        # A solve may outrun its plan, so the work is also taken to grow as the error shrinks, with room for more.
        shortfall = (self.best.error or 0.0) / self.tolerance if self.best else 0.0
        horizon = max(
            self.expected_seconds, self._seconds_done * shortfall, 1.25 * (self._seconds_done + seconds), 1e-9
        )
        start = self._seconds_done / horizon if work.progress is None else work.progress
        span = seconds / horizon if work.progress is None else 0.0
        self._report(start)
        label = work.label or self.label
        assignment = Assignment(
            label, self.control, self.tally, self.separate, lambda done: self._report(start + span * done)
        )
        outcome = self.runner.run(work, assignment)
        self._seconds_done += seconds
        self.tally.components += sum(task.components for task in work.tasks)
        return outcome

    def _report(self, fraction: float) -> None:
        if self.control.on_progress is not None:
            self._fraction = max(self._fraction, min(fraction, 0.99))
            price, error = (self.best.price, self.best.error) if self.best else (None, None)
            self.control.on_progress(Progress(self._fraction, price, error))
