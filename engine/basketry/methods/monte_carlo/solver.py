"""Refines whichever of the paths, the steps and the policy holds the error up, until the tolerance is met."""

import math
from dataclasses import replace
from typing import Any

from basketry.execution import Estimate, Resources, Round, Rounds, Solve, together
from basketry.methods.monte_carlo.blocks import REPLICATES, Sums, summed
from basketry.methods.monte_carlo.errors import Verdict, judged, settled
from basketry.methods.monte_carlo.events import is_american
from basketry.methods.monte_carlo.layout import EFFORTS, Layout, first_layout, rotation_for
from basketry.methods.monte_carlo.parity import has_bounded_opposite
from basketry.methods.monte_carlo.scores import by_likelihood_ratios
from basketry.methods.monte_carlo.tasks import sampling_round, survey_round, training_round
from basketry.methods.monte_carlo.traits import is_rough
from basketry.methods.monte_carlo.workload import workload
from basketry.problem import Problem

MOST_SECONDS = 600.0
"""Of modelled work on one thread, after which a solve with no time limit gives up."""
MOST_DATES = 1024
MOST_STEPS = 2**15

_MOST_POINTS = 2**29
_MOST_BRANCHES = 4096
# A round longer than this grows gently, so that a time limit wastes little.
_LONG_ROUND = 5.0
# A tolerance that would take this many times the budget gets only a long round or two.
_HOPELESS = 100.0


def _once(work: Round, best: Estimate | None = None) -> Rounds[Any]:
    return (yield work.after(best))


def _sampled(problem: Problem, layout: Layout, best: Estimate | None) -> Rounds[tuple[Layout, Sums]]:
    """Trains a policy if one is needed, and samples afresh."""
    if problem.product.has_decisions and not layout.policies:
        layout = replace(layout, policies=(yield from _once(training_round(problem, layout), best)))
    return layout, (yield from _once(sampling_round(problem, layout, range(layout.points)), best))


def solve(problem: Problem, resources: Resources) -> Solve:
    if problem.maturity == 0:
        return settled(problem, first_layout(problem))
    estimate = yield from _priced(problem)
    scoring = by_likelihood_ratios(problem, estimate.layout, estimate.price, estimate.error or 0.0)
    return replace(estimate, greeks=(yield from together([scoring], estimate))[0])


def _pilot(problem: Problem, layout: Layout) -> Rounds[tuple[Layout, Sums]]:
    openings: list[Rounds[Any]] = [_once(survey_round(problem, layout)), _sampled(problem, layout, None)]
    [(tails, widths)], (layout, sums) = yield from together(openings)
    return replace(layout, tails=tails, widths=widths), sums


def _better_pilot(problem: Problem) -> Rounds[tuple[Layout, Sums]]:
    """Where the unseen tail alone exceeds the tolerance, the opposite option gets a pilot too."""
    first = replace(first_layout(problem), rotation=rotation_for(problem))
    layout, sums = yield from _pilot(problem, first)
    has_heavy_tail = layout.tails.beyond(REPLICATES * layout.points) > problem.tolerance
    if problem.pinned or not (has_heavy_tail and has_bounded_opposite(problem)):
        return layout, sums
    rival = yield from _pilot(problem, replace(first, by_parity=True))
    return min((layout, sums), rival, key=lambda pilot: judged(problem, *pilot).error)


def _priced(problem: Problem) -> Solve:
    layout, sums = yield from _better_pilot(problem)
    verdict = best = judged(problem, layout, sums)
    spent = workload(problem, layout).seconds(layout)
    while not problem.pinned and problem.tolerance < verdict.error < math.inf:
        finer = _refined(problem, layout, verdict)
        extends = finer.points > layout.points
        work = workload(problem, finer)
        spent += work.sampling_seconds(finer) - work.sampling_seconds(layout) if extends else work.seconds(finer)
        if finer is layout or spent > (4 * _LONG_ROUND if _is_hopeless(problem, layout, verdict) else MOST_SECONDS):
            return replace(best.estimate, warnings=(*best.estimate.warnings, _shortfall(problem, best)))
        if extends:
            more = sampling_round(problem, finer, range(layout.points, finer.points))
            layout, sums = finer, summed([sums, (yield from _once(more, best.estimate))])
        else:
            layout, sums = yield from _sampled(problem, finer, best.estimate)
        verdict = judged(problem, layout, sums)
        # More paths supersede fewer even when the error grows: they have met something that the fewer missed.
        if verdict.error < best.error or (extends and best.estimate.layout.counts == layout.counts):
            best = verdict
    return verdict.estimate


def replay(problem: Problem, layout: Layout, resources: Resources) -> Solve:
    if problem.maturity == 0:
        return settled(problem, layout)
    smoothed = bool(layout.widths)
    sums = yield sampling_round(problem, layout, range(layout.points), smoothed)
    return judged(problem, layout, sums, smoothed).estimate


def _growth_needed(problem: Problem, verdict: Verdict, target: float) -> float:
    """The factor of paths that would fit the noise into what the other errors leave of `target`."""
    room = max(target - verdict.gap - verdict.bias, 0.3 * target)
    return min(verdict.noise / room, 1e30) ** (2.0 if problem.product.has_decisions else 1.4)


def _is_hopeless(problem: Problem, layout: Layout, verdict: Verdict) -> bool:
    seconds = workload(problem, layout).sampling_seconds(layout)
    return seconds * _growth_needed(problem, verdict, problem.tolerance) > _HOPELESS * MOST_SECONDS


def _refined(problem: Problem, layout: Layout, verdict: Verdict) -> Layout:
    """With more points, or else with a finer grid or a better policy. The same layout if nothing would help."""
    # Aiming at most so far ahead keeps the sources in balance when the tolerance is out of reach.
    target = max(problem.tolerance, verdict.error / 5)
    seconds = workload(problem, layout).sampling_seconds(layout)
    growth = _growth_needed(problem, verdict, target)
    finer, crowded = layout, verdict.gap + verdict.bias > 0.65 * target
    if crowded and 2 * verdict.bias > verdict.gap:
        finer = _with_more_steps(problem, finer, verdict.bias / target)
    if problem.product.has_decisions:
        trained_more = _with_better_policy(finer)
        pays = seconds * growth > 5 * workload(problem, trained_more).seconds(trained_more)
        if pays or verdict.gap > 0.35 * target or (crowded and 2 * verdict.gap > verdict.bias):
            finer = trained_more
    if finer is not layout:
        return replace(finer, policies=(), points=max(layout.points // 4, first_layout(problem).points))
    if verdict.noise < 0.1 * verdict.error and verdict.gap + verdict.bias > problem.tolerance:
        return layout
    doublings = min(math.ceil(math.log2(max(growth, 2))), 4, max(int(math.log2(_LONG_ROUND / seconds)), 1))
    return replace(layout, points=layout.points << doublings) if layout.points < _MOST_POINTS else layout


def _with_more_steps(problem: Problem, layout: Layout, excess: float) -> Layout:
    room = (MOST_DATES if is_american(problem.product) else MOST_STEPS) // layout.steps
    factor = min(4 if excess > (1.0 if is_rough(problem) else 1.6) else 2, room)
    return replace(layout, counts=tuple(factor * count for count in layout.counts)) if factor > 1 else layout


def _with_better_policy(layout: Layout) -> Layout:
    if layout.branches >= _MOST_BRANCHES:
        return layout
    branches = min(layout.branches * (4 if layout.rung == 0 else 2), _MOST_BRANCHES)
    return replace(layout, rung=min(layout.rung + 1, len(EFFORTS) - 1), branches=branches)


def _shortfall(problem: Problem, verdict: Verdict) -> str:
    grid = "the spacing of the exercise dates" if is_american(problem.product) else "the time step"
    causes = {"sampling": verdict.noise, "the gap between the bounds": verdict.gap, grid: verdict.bias}
    return (
        f"Monte Carlo stopped short of the tolerance; most of the error is from {max(causes, key=causes.__getitem__)}. "
        "Loosen the tolerance, or pin paths and steps for a longer run."
    )
