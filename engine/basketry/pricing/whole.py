"""Runs a small solve inside one task, where a round trip for each round would cost more than the work."""

from basketry.execution import Estimate, Resources
from basketry.execution.inline import run_inline
from basketry.pricing.choice import Candidate
from basketry.pricing.solving import solved
from basketry.problem import Problem

SMALL_SECONDS = 0.03
_PATIENCE_SECONDS = 0.2


def solve_whole(problem: Problem, resources: Resources, first: Candidate) -> tuple[Estimate, int] | None:
    """None if the solve turned out too long for one task."""
    return run_inline(solved(problem, resources, first), _PATIENCE_SECONDS)
