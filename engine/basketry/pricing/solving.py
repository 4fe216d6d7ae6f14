"""One problem as rounds: its price, a note's statistics, then its Greeks."""

from dataclasses import replace

from basketry.execution import Estimate, Resources, Round, Solve
from basketry.methods.monte_carlo.statistics import statistics_task
from basketry.methods.registry import INTRINSIC, method_named
from basketry.pricing.choice import Candidate, first_choice
from basketry.pricing.fallback import under_name, with_fallback
from basketry.problem import Problem
from basketry.risk.bumps import with_greeks


def replayed(problem: Problem, base: Estimate, resources: Resources) -> Solve:
    """Prices a shifted problem on the grids or random numbers of `base`, unless `auto` now needs another method."""
    name = INTRINSIC if problem.is_settled else base.settings["name"]
    if problem.settings.name == "auto" and method_named(name).objection(problem):
        return with_fallback(problem, resources, first_choice(problem))
    return under_name(name, method_named(name).replay(problem, base.layout, resources), resources)


def completed(problem: Problem, estimate: Estimate, resources: Resources) -> Solve:
    """Adds the Greeks that the estimate's own solve did not give."""
    if problem.greeks <= estimate.greeks.keys():
        return estimate
    name = estimate.settings["name"]
    replay, layout = method_named(name).replay, estimate.bump_layout or estimate.layout
    greeks = with_greeks(problem, estimate, lambda shifted: replay(shifted, layout, resources))
    return (yield from under_name(name, greeks, resources))


def with_statistics(problem: Problem, estimate: Estimate) -> Solve:
    if not (task := statistics_task(problem)):
        return estimate
    (statistics,) = yield Round([task], estimate=estimate, label=estimate.settings["name"])
    return replace(estimate, statistics=statistics)


def solved(problem: Problem, resources: Resources, first: Candidate | None = None) -> Solve:
    """The estimate's settings hold the name of the method that gave it."""
    estimate = yield from with_fallback(problem, resources, first or first_choice(problem))
    return (yield from completed(problem, (yield from with_statistics(problem, estimate)), resources))
