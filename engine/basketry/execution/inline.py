"""Runs a whole solve inside one task."""

import math
from typing import TypeVar

from basketry.execution.interruption import checkpoint
from basketry.execution.rounds import Rounds

Value = TypeVar("Value")


def run_inline(solve: Rounds[Value], patience: float) -> tuple[Value, int] | None:
    """The solve's value and its number of components, or None once its planned work exceeds `patience` seconds."""
    outcome, components = None, 0
    while True:
        try:
            work = solve.send(outcome)
        except StopIteration as end:
            return end.value, components
        patience -= sum(task.seconds for task in work.tasks)
        if patience < 0:
            return None
        checkpoint()
        outcome = work.reduce([task.function(*task.arguments) for task in work.tasks])
        components += sum(task.components for task in work.tasks)


def finish(solve: Rounds[Value]) -> Value:
    """The solve's value, however long it takes."""
    finished = run_inline(solve, math.inf)
    assert finished is not None
    return finished[0]
