"""Runs a small solve inside one task, where a round trip for each round would cost more than the work."""

from typing import TypeVar

from basketry.execution import Estimate, Resources, Rounds, checkpoint
from basketry.methods.choice import Candidate
from basketry.pricing.solving import solved
from basketry.problem import Problem

Value = TypeVar("Value")

SMALL_SECONDS = 0.03
_PATIENCE_SECONDS = 0.2


def run_inline(solve: Rounds[Value], patience: float = _PATIENCE_SECONDS) -> tuple[Value, int] | None:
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


def solve_whole(problem: Problem, resources: Resources, first: Candidate) -> tuple[Estimate, int] | None:
    return run_inline(solved(problem, resources, first))
