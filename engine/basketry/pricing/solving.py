"""One problem as rounds: the chosen method, others if it falls short, then the Greeks."""

import math
from collections.abc import Iterator
from dataclasses import replace

from basketry.execution import Estimate, Resources, Round, Solve
from basketry.execution.driver import TooLarge, require_memory
from basketry.execution.rounds import amended
from basketry.methods.choice import Candidate, first_choice, ranked
from basketry.methods.registry import INTRINSIC, method_named
from basketry.pricing.greeks import with_greeks
from basketry.problem import Problem


def _named(name: str, estimate: Estimate) -> Estimate:
    return replace(estimate, settings={"name": name, **estimate.settings})


def _better(incumbent: Estimate | None, challenger: Estimate | None) -> Estimate | None:
    def width(estimate: Estimate) -> float:
        return math.inf if estimate.error is None else estimate.error

    if incumbent is None or challenger is None:
        return incumbent or challenger
    return challenger if width(challenger) < width(incumbent) else incumbent


def _attempt(name: str, solve: Solve, resources: Resources, incumbent: Estimate | None = None) -> Solve:
    def label(work: Round) -> Round:
        require_memory(max((task.memory for task in work.tasks), default=0), resources.memory)
        return replace(work, label=name, estimate=_better(incumbent, work.estimate and _named(name, work.estimate)))

    return _named(name, (yield from amended(solve, label)))


def _candidates(problem: Problem, first: Candidate) -> Iterator[Candidate]:
    yield first
    if problem.settings.name == "auto":
        yield from (each for each in ranked(problem) if each.name != first.name)


def replayed(problem: Problem, base: Estimate, resources: Resources) -> Solve:
    """Prices a shifted problem on the grids or random numbers of `base`."""
    name = INTRINSIC if problem.is_settled else base.settings["name"]
    return _attempt(name, method_named(name).replay(problem, base.layout, resources), resources)


def completed(problem: Problem, estimate: Estimate, resources: Resources) -> Solve:
    """Adds the Greeks that the estimate's own solve did not give."""
    name = estimate.settings["name"]
    replay = method_named(name).replay
    greeks = with_greeks(problem, estimate, lambda shifted: replay(shifted, estimate.layout, resources))
    return _attempt(name, greeks, resources)


def solved(problem: Problem, resources: Resources, first: Candidate | None = None) -> Solve:
    """The estimate's settings hold the name of the method that gave it."""
    best, too_large = None, None
    for candidate in _candidates(problem, first or first_choice(problem)):
        solve = method_named(candidate.name).solve(problem, resources)
        try:
            best = _better(best, (yield from _attempt(candidate.name, solve, resources, best)))
        except TooLarge as refusal:
            too_large = refusal
        if best is not None and best.meets(problem.tolerance):
            break
    if best is None:
        assert too_large is not None
        raise too_large
    return (yield from completed(problem, best, resources))
