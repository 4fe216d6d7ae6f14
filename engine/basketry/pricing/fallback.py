"""Runs the chosen method, and under `auto` turns to others when it overruns its forecast or falls short.

Turns are taken by planned work, never by the clock, so the same method wins on every machine.
"""

import math
from collections.abc import Iterable
from typing import Any

from basketry.execution import Estimate, Resources, Round, Solve
from basketry.execution.driver import TooLarge, require_memory
from basketry.execution.rounds import amended
from basketry.methods.registry import method_named
from basketry.pricing.choice import Candidate, ranked
from basketry.problem import Problem

# The running method keeps its turn until it looks this many times as costly as a rival, since its work is sunk.
_SWITCHING_FACTOR = 2.0
_LEAST_OVERRUN_SECONDS = 0.05


def under_name(name: str, solve: Solve, resources: Resources) -> Solve:
    """Puts the method's name on a solve's rounds and estimates, and refuses a round that would not fit."""

    def named(estimate: Estimate) -> Estimate:
        return estimate.but(settings={"name": name, **estimate.settings})

    def label(work: Round) -> Round:
        require_memory(max((task.memory for task in work.tasks), default=0), resources.memory)
        return Round(work.tasks, work.reduce, work.estimate and named(work.estimate), work.progress, name)

    return named((yield from amended(solve, label)))


class _Attempt:
    def __init__(self, candidate: Candidate, problem: Problem, resources: Resources) -> None:
        self.candidate = candidate
        self.upcoming: Round | None = None
        self.latest: Estimate | None = None
        self.is_done = False
        self._planned = 0.0
        self._solve = under_name(candidate.name, method_named(candidate.name).solve(problem, resources), resources)

    @property
    def expected_seconds(self) -> float:
        """The least work that its answer now seems to need, Greeks included."""
        return max(self.candidate.cost.seconds, self._planned) * self.candidate.solves

    def advance(self, outcome: Any) -> None:
        try:
            self.upcoming = self._solve.send(outcome)
        except StopIteration as end:
            self.latest, self.is_done = end.value, True
        else:
            self.latest = self.upcoming.estimate or self.latest
            self._planned += sum(task.seconds for task in self.upcoming.tasks)


def _narrowest(attempts: Iterable[_Attempt]) -> Estimate | None:
    estimates = [attempt.latest for attempt in attempts if attempt.latest]
    return min(estimates, key=lambda each: math.inf if each.error is None else each.error, default=None)


def with_fallback(problem: Problem, resources: Resources, first: Candidate) -> Solve:
    """The first estimate to meet the tolerance, or else the one with the narrowest bar."""
    current = _Attempt(first, problem, resources)
    attempts, has_alternatives, too_large = [current], problem.settings.name != "auto", None
    while True:
        try:
            current.advance(current.upcoming and (yield current.upcoming.after(_narrowest(attempts))))
        except TooLarge as refusal:
            current.latest, current.is_done, too_large = None, True, refusal
        else:
            if current.is_done and current.latest and current.latest.meets(problem.tolerance):
                return current.latest
        overrun = current.expected_seconds > max(_SWITCHING_FACTOR * first.seconds, _LEAST_OVERRUN_SECONDS)
        if not has_alternatives and (current.is_done or overrun):
            alternatives = (each for each in ranked(problem) if each.name != first.name)
            attempts, has_alternatives = [current, *(_Attempt(each, problem, resources) for each in alternatives)], True
        if not (running := [attempt for attempt in attempts if not attempt.is_done]):
            break
        costs = [attempt.expected_seconds / (_SWITCHING_FACTOR if attempt is current else 1) for attempt in running]
        current = running[costs.index(min(costs))]
    if best := _narrowest(attempts):
        return best
    assert too_large is not None
    raise too_large
