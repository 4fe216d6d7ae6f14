"""Runs the chosen method, and under `auto` turns to others when it overruns its forecast or falls short.

Turns are taken by planned work, never by the clock, so the same method wins on every machine.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from basketry.execution import Estimate, Resources, Round, Solve
from basketry.execution.driver import TooLarge, require_memory
from basketry.execution.rounds import amended
from basketry.methods.choice import Candidate, ranked
from basketry.methods.registry import method_named
from basketry.problem import Problem

# The running method keeps its turn until it looks this many times as costly as a rival, since its work is sunk.
_LOYALTY = 2.0
_LEAST_OVERRUN_SECONDS = 0.05


def under_name(name: str, solve: Solve, resources: Resources) -> Solve:
    """Puts the method's name on a solve's rounds and estimates, and refuses a round that would not fit."""

    def named(estimate: Estimate) -> Estimate:
        return replace(estimate, settings={"name": name, **estimate.settings})

    def label(work: Round) -> Round:
        require_memory(max((task.memory for task in work.tasks), default=0), resources.memory)
        return replace(work, label=name, estimate=work.estimate and named(work.estimate))

    return named((yield from amended(solve, label)))


class _Entrant:
    def __init__(self, candidate: Candidate, problem: Problem, resources: Resources) -> None:
        self.candidate = candidate
        self.upcoming: Round | None = None
        self.latest: Estimate | None = None
        self.is_done = False
        self._planned = 0.0
        self._solve = under_name(candidate.name, method_named(candidate.name).solve(problem, resources), resources)

    @property
    def stake(self) -> float:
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


def _narrowest(entrants: Iterable[_Entrant]) -> Estimate | None:
    estimates = [entrant.latest for entrant in entrants if entrant.latest]
    return min(estimates, key=lambda each: math.inf if each.error is None else each.error, default=None)


def contest(problem: Problem, resources: Resources, first: Candidate) -> Solve:
    """The first estimate to meet the tolerance, or else the one with the narrowest bar."""
    current = _Entrant(first, problem, resources)
    entrants, has_rivals, too_large = [current], problem.settings.name != "auto", None
    while True:
        try:
            current.advance(current.upcoming and (yield current.upcoming.after(_narrowest(entrants))))
        except TooLarge as refusal:
            current.latest, current.is_done, too_large = None, True, refusal
        else:
            if current.is_done and current.latest and current.latest.meets(problem.tolerance):
                return current.latest
        overrun = current.stake > max(_LOYALTY * first.seconds, _LEAST_OVERRUN_SECONDS)
        if not has_rivals and (current.is_done or overrun):
            rivals = (each for each in ranked(problem) if each.name != first.name)
            entrants, has_rivals = [current, *(_Entrant(each, problem, resources) for each in rivals)], True
        if not (running := [entrant for entrant in entrants if not entrant.is_done]):
            break
        stakes = [entrant.stake / (_LOYALTY if entrant is current else 1) for entrant in running]
        current = running[stakes.index(min(stakes))]
    if best := _narrowest(entrants):
        return best
    assert too_large is not None
    raise too_large
