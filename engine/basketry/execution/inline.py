"""Runs a whole solve inside one task."""

from typing import Any, TypeVar

from basketry.execution.interruption import checkpoint
from basketry.execution.rounds import Round, Rounds, completed_by

Value = TypeVar("Value")


class _OutOfPatience(Exception):
    pass


def _run_here(work: Round) -> Any:
    checkpoint()
    return work.reduce([task.function(*task.arguments) for task in work.tasks])


def finish(solve: Rounds[Value]) -> Value:
    """The solve's value, however long it takes."""
    return completed_by(solve, _run_here)


def run_inline(solve: Rounds[Value], patience: float) -> tuple[Value, int] | None:
    """The solve's value and its number of components, or None once its planned work exceeds `patience` seconds."""
    components = 0

    def run(work: Round) -> Any:
        nonlocal patience, components
        patience -= sum(task.seconds for task in work.tasks)
        if patience < 0:
            raise _OutOfPatience
        components += sum(task.components for task in work.tasks)
        return _run_here(work)

    try:
        return completed_by(solve, run), components
    except _OutOfPatience:
        return None
