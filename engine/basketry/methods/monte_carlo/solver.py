"""Refines whichever of the paths, the steps and the policy holds the error up, until the tolerance is met."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from basketry.execution import Estimate, Resources, Round, Rounds, Solve, together
from basketry.execution.inline import finish
from basketry.market import surface
from basketry.methods.interface import sample_problem
from basketry.methods.monte_carlo.blocks import REPLICATES, Sums, summed
from basketry.methods.monte_carlo.errors import (
    ErrorBudget,
    allowed_seconds,
    error_budget,
    shortfall_warning,
    unseen_value,
)
from basketry.methods.monte_carlo.layout import TRAINING_SIZES, SamplingLayout, first_layout, first_seed, rotation_for
from basketry.methods.monte_carlo.likelihood_ratio import by_likelihood_ratios
from basketry.methods.monte_carlo.multilevel.solver import (
    MultilevelLayout,
    is_multilevel,
    replay_multilevel,
    solve_multilevel,
)
from basketry.methods.monte_carlo.one_touch import as_one_touch
from basketry.methods.monte_carlo.parity import has_bounded_opposite
from basketry.methods.monte_carlo.scheme import has_one_direction, is_rough
from basketry.methods.monte_carlo.tasks import residual_survey_round, sampling_round, survey_round, training_round
from basketry.methods.monte_carlo.workload import workload
from basketry.problem import Problem
from basketry.simulation import fill_normals, stream_key

MOST_DATES = 1024
MOST_STEPS = 2**15

_MOST_POINTS = 2**29
_MOST_BRANCHES = 4096
# A round longer than this only doubles the paths, so that a tighter tolerance passes through a looser one's result.
_LONG_ROUND = 0.5
# Of the tolerance. Where the payoff's tails would take more, a policy's own are surveyed.
_UNSEEN_SHARE = 0.5
_SECONDS_FOR_BUMPS = 8.0


def _once(work: Round, best: Estimate | None = None) -> Rounds[Any]:
    return (yield work.after(best))


def _with_residual_tails(problem: Problem, layout: SamplingLayout, best: Estimate | None) -> Rounds[SamplingLayout]:
    if problem.pinned or unseen_value(problem, layout) <= _UNSEEN_SHARE * problem.tolerance:
        return layout
    return replace(layout, residual_tails=(yield from _once(residual_survey_round(problem, layout), best)))


def _sampled(problem: Problem, layout: SamplingLayout, best: Estimate | None) -> Rounds[tuple[SamplingLayout, Sums]]:
    """Trains a policy if one is needed, and samples afresh."""
    if problem.product.has_decisions and not layout.policies:
        layout = replace(layout, policies=(yield from _once(training_round(problem, layout), best)))
        layout = yield from _with_residual_tails(problem, layout, best)
    return layout, (yield from _once(sampling_round(problem, layout, range(layout.points)), best))


def solve(problem: Problem, resources: Resources) -> Solve:
    problem = as_one_touch(problem)
    if is_multilevel(problem) and (fused := (yield from solve_multilevel(problem, first_seed(problem)))):
        return fused
    estimate = yield from _priced(problem)
    scoring = by_likelihood_ratios(problem, estimate.layout, estimate.price, estimate.error or 0.0)
    greeks = (yield from together([scoring], estimate))[0]
    return replace(estimate, greeks=greeks, bump_layout=_bump_layout(problem, estimate.layout))


def _bump_layout(problem: Problem, layout: SamplingLayout) -> SamplingLayout:
    """With rights, the martingale leaves differences so little noise that a share of the paths will do."""
    if problem.pinned or not problem.product.has_decisions:
        return layout
    shapes = map(problem.greek_shape, problem.greeks)
    replays, work = sum(math.prod(shape) * (2 if len(shape) < 2 else 1) for shape in shapes), workload(problem, layout)
    allowed, fewest = max(2 * work.seconds(layout), _SECONDS_FOR_BUMPS), first_layout(problem).points
    while layout.points > fewest and replays * work.sampling_seconds(layout) > allowed:
        layout = replace(layout, points=layout.points // 2)
    return layout


def _pilot(problem: Problem, layout: SamplingLayout) -> Rounds[tuple[SamplingLayout, Sums]]:
    openings: list[Rounds[Any]] = [_once(survey_round(problem, layout)), _sampled(problem, layout, None)]
    [(tails, widths)], (layout, sums) = yield from together(openings)
    layout = replace(layout, tails=tails, widths=widths)
    if layout.policies:
        layout = yield from _with_residual_tails(problem, layout, error_budget(problem, layout, sums).estimate)
    return layout, sums


def _better_pilot(problem: Problem) -> Rounds[tuple[SamplingLayout, Sums]]:
    """Where the unseen tail alone exceeds the tolerance, the opposite option gets a pilot too."""
    first = replace(first_layout(problem), rotation=rotation_for(problem))
    layout, sums = yield from _pilot(problem, first)
    has_heavy_tail = layout.tails.beyond(REPLICATES * layout.points) > problem.tolerance
    if problem.pinned or not (has_heavy_tail and has_bounded_opposite(problem)):
        return layout, sums
    rival = yield from _pilot(problem, replace(first, by_parity=True))
    return min((layout, sums), rival, key=lambda pilot: error_budget(problem, *pilot).error)


def _priced(problem: Problem) -> Solve:
    layout, sums = yield from _better_pilot(problem)
    budget = best = error_budget(problem, layout, sums)
    spent = workload(problem, layout).seconds(layout)
    while not problem.pinned and problem.tolerance < budget.error < math.inf:
        finer = _refined(problem, layout, budget)
        extends = finer.points > layout.points
        work = workload(problem, finer)
        spent += work.sampling_seconds(finer) - work.sampling_seconds(layout) if extends else work.seconds(finer)
        if finer is layout or spent > allowed_seconds(_needed_seconds(problem, layout, budget)):
            return replace(best.estimate, warnings=(*best.estimate.warnings, _shortfall(problem, best)))
        if extends:
            more = sampling_round(problem, finer, range(layout.points, finer.points))
            layout, sums = finer, summed([sums, (yield from _once(more, best.estimate))])
        else:
            layout, sums = yield from _sampled(problem, finer, best.estimate)
        budget = error_budget(problem, layout, sums)
        # More paths supersede fewer even when the error grows: they have met something that the fewer missed.
        if budget.error < best.error or (extends and best.estimate.layout.counts == layout.counts):
            best = budget
    return budget.estimate


def replay(problem: Problem, layout: SamplingLayout | MultilevelLayout, resources: Resources) -> Solve:
    if isinstance(layout, MultilevelLayout) or not layout.policies:
        problem = as_one_touch(problem)
        if problem.product.has_decisions:  # the shift has left a digital with a reason to wait, or in the money
            return (yield from solve(problem, resources))
    if isinstance(layout, MultilevelLayout):
        fused = (yield from replay_multilevel(problem, layout)) if is_multilevel(problem) else None
        return fused or (yield from solve(problem, resources))
    smoothed = bool(layout.widths)
    sums = yield sampling_round(problem, layout, range(layout.points), smoothed)
    return replace(error_budget(problem, layout, sums, smoothed).estimate, bump_layout=_bump_layout(problem, layout))


def _growth_needed(problem: Problem, budget: ErrorBudget, target: float) -> float:
    """The factor of paths that would fit the noise into what the other errors leave of `target`."""
    room = max(target - budget.gap - budget.bias, 0.3 * target)
    return min(budget.noise / room, 1e30) ** (2.0 if problem.product.has_decisions else 1.4)


def _needed_seconds(problem: Problem, layout: SamplingLayout, budget: ErrorBudget) -> float:
    seconds = workload(problem, layout).sampling_seconds(layout)
    return seconds * _growth_needed(problem, budget, problem.tolerance)


def _refined(problem: Problem, layout: SamplingLayout, budget: ErrorBudget) -> SamplingLayout:
    """With more points, or else with a finer grid or a better policy. The same layout if nothing would help."""
    # Aiming at most so far ahead keeps the sources in balance when the tolerance is out of reach.
    target = max(problem.tolerance, budget.error / 5)
    seconds = workload(problem, layout).sampling_seconds(layout)
    growth = _growth_needed(problem, budget, target)
    finer, crowded = layout, budget.gap + budget.bias > 0.65 * target
    waits = _paths_come_first(problem, layout, budget)
    if crowded and 2 * budget.bias > budget.gap and not waits:
        finer = _with_more_steps(problem, finer, budget.bias / target)
    if problem.product.has_decisions:
        trained_more = _with_better_policy(problem, finer)
        pays = seconds * growth > 3 * workload(problem, trained_more).seconds(trained_more)
        if pays or budget.gap > 0.35 * target or (crowded and 2 * budget.gap > budget.bias and not waits):
            finer = trained_more
    if finer is not layout:
        return replace(
            finer, policies=(), residual_tails=None, points=max(layout.points // 4, first_layout(problem).points)
        )
    if budget.noise < 0.1 * budget.error and budget.gap + budget.bias > problem.tolerance:
        return layout
    doublings = min(math.ceil(math.log2(max(growth, 2))), 4, max(int(math.log2(_LONG_ROUND / seconds)), 1))
    return replace(layout, points=layout.points << doublings) if layout.points < _MOST_POINTS else layout


def _paths_come_first(problem: Problem, layout: SamplingLayout, budget: ErrorBudget) -> bool:
    """A finer grid needs new policies. Twice the paths may do without it, or cheaply show that the bias is noise."""
    if not problem.product.has_decisions:
        return False
    work = workload(problem, layout)
    is_unclear = budget.noise > budget.bias and work.sampling_seconds(layout) < work.grids * work.training_seconds
    return is_unclear or budget.error - (1 - math.sqrt(0.5)) * budget.noise < problem.tolerance


def _with_more_steps(problem: Problem, layout: SamplingLayout, excess: float) -> SamplingLayout:
    room = (MOST_DATES if problem.product.american else MOST_STEPS) // layout.steps
    factor = min(4 if excess > (1.0 if is_rough(problem) else 1.6) else 2, room)
    return replace(layout, counts=tuple(factor * count for count in layout.counts)) if factor > 1 else layout


def _with_better_policy(problem: Problem, layout: SamplingLayout) -> SamplingLayout:
    if layout.branches >= _MOST_BRANCHES:
        return layout
    branches = min(layout.branches * (2 if layout.training or has_one_direction(problem) else 4), _MOST_BRANCHES)
    return replace(layout, training=min(layout.training + 1, len(TRAINING_SIZES) - 1), branches=branches)


def _shortfall(problem: Problem, budget: ErrorBudget) -> str:
    grid = "the spacing of the exercise dates" if problem.product.american else "the time step"
    causes = {"sampling": budget.noise, "the gap between the bounds": budget.gap, grid: budget.bias}
    return shortfall_warning(max(causes, key=causes.__getitem__))


def warm() -> None:
    """A Bermudan option under Heston and a rough local volatility, then a note's delta, meet every kernel."""
    heston = {"type": "heston", "initial": 0.04, "mean": 0.04, "speed": 1.0, "volatility": 0.3, "correlation": 0.0}
    zigzag = {"type": "local", "times": [0.0], "spots": [0.6, 0.8, 1.0, 1.2, 1.4, 1.6], "values": [[0.2, 0.3] * 3]}
    assets = [{"name": "A", "spot": 1.0, "volatility": heston}, {"name": "B", "spot": 1.0, "volatility": zigzag}]
    market = {"rate": 0.0, "assets": assets, "correlation": 0.0}
    contract = {"type": "option", "right": "call", "on": "max", "strike": 1.0, "maturity": 1.0, "exercise": [0.5]}
    method = {"name": "monte_carlo", "paths": 64, "steps": 8}
    finish(solve(sample_problem(market, contract, method=method), Resources(math.inf)))
    note = {"type": "autocallable", "observations": [0.1], "autocall": 1.0, "coupon": 0.1}
    problem = sample_problem({"rate": 0.0, "assets": assets[1:]}, note, greeks=["delta"], tolerance=100.0)
    finish(solve(problem, Resources(math.inf)))
    surface.warm()
    fill_normals(stream_key(0), 0, np.empty(1))
