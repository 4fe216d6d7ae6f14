"""Refines a timeline's grids until the changes between levels, and the tails, meet the tolerance."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from basketry.execution import Estimate, Resources, Round, Rounds, Sensitivity, Solve, Task
from basketry.methods.fourier.timeline.induction import StepMoments, step_moments
from basketry.methods.fourier.timeline.plan import TimelinePlan, plan_of
from basketry.methods.fourier.timeline.scope import LEVELS_COMPARED, GridWork, likely_level, limit, own_greeks
from basketry.methods.fourier.timeline.windows import GaussianWalk, Window, reach_for, tail_loss, walk_of, windows_at
from basketry.methods.lognormal_greeks import SPOT_GREEKS, Exposures, greek_variants
from basketry.numerics.arrays import Array
from basketry.problem import Problem, Script
from basketry.problem.greek_scales import is_poor
from basketry.schema.refusal import Refusal
from basketry.scripting import Choice

# Rows of weights on the three levels, coarsest first: the value, then its errors. Triggers converge faster than any
# power, so the last change is ample, and the one before guards against its vanishing by luck.
_WITH_TRIGGERS = np.array([[0.0, 0.0, 1.0], [0.0, -1.0, 1.0], [-0.15, 0.15, 0.0]])
# A right's kink converges at the fourth order, which leaves about as much as the last change.
_WITH_RIGHTS = np.array([[0.0, 0.0, 1.0], [0.0, -2.0, 2.0], [-0.7, 0.7, 0.0]])
_TILT_WEIGHT = 0.3
# A tail changes about this many times faster, for each deviation, than the price.
_TAIL_STEEPNESS = 5.0
_HIGHEST_LEVEL = 24
_PATIENCE = 1.0
# A Greek with a larger error than this share of it gets a finer grid, while that is this cheap.
_POOR_SHARE, _CHEAP_SECONDS = 0.02, 0.02


@dataclass(frozen=True, eq=False)
class TimelineLayout:
    walk: GaussianWalk
    reach: float
    levels: dict[int, list[Window]]
    """Coarsest first."""


def _exposures(problem: Problem, walk: GaussianWalk, edges: Array, moments: StepMoments) -> Exposures:
    """Each of `moments` has a first axis of variants."""
    place = np.eye(problem.model.size)[walk.assets]
    values, gradients, hessians = moments
    gammas = place.T @ (hessians - gradients[..., None] * np.eye(len(place))) @ place
    edges, growth = edges[: values.shape[1] + 1], gradients @ place
    accrued = np.einsum("k,vkij->vij", np.diff(edges), gammas)
    return Exposures(growth[:, 0], gammas[:, 0], edges, growth, values, values[:, 0], accrued)


def _tail_moments(walk: GaussianWalk, loss: float, steps: int) -> StepMoments:
    """The sizes that go with a loss in the tails. The first axis has one variant."""
    slopes = _TAIL_STEEPNESS / np.sqrt(walk.covariances.sum(axis=0).diagonal())
    parts = (np.ones(()), slopes, np.outer(slopes, slopes))
    return StepMoments(*(loss * np.broadcast_to(part, (1, steps, *part.shape)) for part in parts))


def _estimate(problem: Problem, layout: TimelineLayout, solved: list[StepMoments]) -> Estimate:
    plan, walk, steps = cast(TimelinePlan, plan_of(problem)), walk_of(problem), min(len(each.values) for each in solved)
    today = cast(Script, problem.product).timeline.events[0]
    cash, survival, exercise, allowed = map(float, today.terms(problem.model.spots, ()))
    rows = survival * (_WITH_RIGHTS if any(len(each.strikes) for each in plan.maps) else _WITH_TRIGGERS)
    tails = _tail_moments(walk, abs(survival) * tail_loss(plan, walk, layout.reach), steps)
    by_level = (np.array([each[:steps] for each in part]) for part in zip(*solved, strict=True))
    moments = StepMoments(*(np.vstack([np.tensordot(rows, a, 1), b]) for a, b in zip(by_level, tails, strict=True)))
    # A change in the price may vanish by luck, but not together with that in its slopes.
    tilts = _TILT_WEIGHT * moments.gradients[1, 0] * np.sqrt(walk.covariances[0].diagonal())
    changes, loss = np.append(moments.values[1:-1, 0], tilts), float(moments.values[-1, 0])
    price, error = cash + float(moments.values[0, 0]), float(np.linalg.norm(changes)) + loss
    settings = {"grid": "full", "points": list(layout.levels[max(layout.levels)][-1].shape)}
    estimate = Estimate(price, error, settings, layout=layout, residuals=np.append(changes, loss))
    if allowed and (exercise < price if today.choice is Choice.ISSUER else exercise > price):
        return replace(estimate, price=exercise)
    if not (wanted := problem.greeks & own_greeks(problem, steps == len(plan.maps))):
        return estimate
    variants = greek_variants(problem, _exposures(problem, walk, np.append(0.0, plan.times), moments))
    return replace(estimate, greeks={name: _sensitivity(variants[name]) for name in wanted})


def _sensitivity(variants: Array) -> Sensitivity:
    """One entry's changes may cancel by luck, so none is trusted beyond the entries' typical relative error."""
    value, error = variants[0], np.abs(variants[1:]).sum(axis=0)
    typical = np.linalg.norm(error) / max(float(np.linalg.norm(value)), 1e-300)
    return Sensitivity(value, np.maximum(error, min(typical, 1.0) * np.abs(value)))


def _solved(
    problem: Problem, layout: TimelineLayout, levels: list[int], best: Estimate | None = None
) -> Rounds[list[StepMoments]]:
    plan, walk, tasks = cast(TimelinePlan, plan_of(problem)), walk_of(problem), []
    for level in levels:
        work = GridWork.at(plan, walk, level, layout.reach)
        records = bool(problem.greeks & own_greeks(problem, work.can_record) - SPOT_GREEKS)
        costs = (work.seconds * (1 + records), work.memory + records * work.recorded)
        tasks.append(Task("grid", step_moments, (plan, walk, layout.levels[level], records), *costs))
    return (yield Round(tasks, estimate=best))


def solve(problem: Problem, resources: Resources) -> Solve:
    plan, walk = cast(TimelinePlan, plan_of(problem)), walk_of(problem)
    level, reach = likely_level(plan, walk, problem.tolerance), reach_for(plan, walk, problem.tolerance)
    # A long first round would leave a time limit nothing to return.
    while level >= LEVELS_COMPARED and GridWork.at(plan, walk, level, reach).seconds > _PATIENCE:
        level -= 1
    layout, solved, best = TimelineLayout(walk, reach, {}), list[StepMoments](), None
    fresh = list(range(level + 1 - LEVELS_COMPARED, level + 1))
    while True:
        levels = {**layout.levels, **{each: windows_at(plan, walk, each, reach) for each in fresh}}
        layout = replace(layout, levels=dict(list(levels.items())[-LEVELS_COMPARED:]))
        solved += yield from _solved(problem, layout, fresh, best)
        best, fresh = _estimate(problem, layout, solved[-LEVELS_COMPARED:]), [fresh[-1] + 1]
        work = GridWork.at(plan, walk, fresh[0], reach)
        helps_greeks = work.seconds < _CHEAP_SECONDS and any(
            is_poor(problem, name, greek, _POOR_SHARE, problem.maturity) for name, greek in best.greeks.items()
        )
        is_done = best.meets(max(problem.tolerance, 2 * best.residuals[-1])) and not helps_greeks
        if is_done or not np.isfinite(best.price):
            return best
        if fresh[0] > _HIGHEST_LEVEL or not work.is_affordable or work.memory > resources.memory:
            return best


def _is_near(walk: GaussianWalk, anchor: GaussianWalk) -> bool:
    """Whether the anchor's windows still hold and resolve the paths."""
    if walk.assets != anchor.assets or walk.means.shape != anchor.means.shape:
        return False
    (low, high), (own_low, own_high) = anchor.ranges(1.0, False), walk.ranges(1.0, False)
    is_placed = (np.abs([own_low - low, own_high - high]) <= 0.08 * (high - low)).all()
    return bool(is_placed and (np.abs(walk.resolutions / anchor.resolutions - 1) < 0.1).all())


def replay(problem: Problem, layout: TimelineLayout, resources: Resources) -> Solve:
    """A large shift is solved afresh."""
    if obstacle := limit(problem):
        raise Refusal(obstacle.location, f"The method fourier cannot price {obstacle.reason}.", "unsupported")
    if not _is_near(walk_of(problem), layout.walk):
        return (yield from solve(problem, resources))
    return _estimate(problem, layout, (yield from _solved(problem, layout, list(layout.levels))))
