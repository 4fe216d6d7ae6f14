"""Greeks that a method's solve does not give, from replays of its layout on shifted problems."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice
from typing import cast

import numpy as np

from basketry.execution import Estimate, Rounds, Sensitivity, Solve, together
from basketry.numerics.arrays import Array
from basketry.numerics.replicates import SURE_HITS
from basketry.problem import Payoff, Problem
from basketry.problem.greek_scales import natural_scale
from basketry.problem.resolve import notional
from basketry.risk.stencils import Stencil, stencils

# Bounds the shifted problems held at once; a hundred assets have ten thousand of them.
_STENCILS_AT_ONCE = 256


def _combined(stencil: Stencil, estimates: list[Estimate]) -> tuple[float, float]:
    weights, prices = np.array(stencil.weights), np.array([each.price for each in estimates])
    if len({len(each.residuals) for each in estimates}) == 1 and len(estimates[0].residuals):
        numerical = np.linalg.norm(weights @ np.array([each.residuals for each in estimates]))
    else:
        numerical = np.abs(weights) @ np.array([each.error or 0.0 for each in estimates])
    numerical = np.hypot(numerical, SURE_HITS * stencil.kink / estimates[0].settings.get("paths", np.inf))
    numerical = np.hypot(numerical, stencil.least_error(float(weights @ prices)))
    numerical += _beside_boundary(stencil, estimates)
    rounding = 4 * np.finfo(float).eps * np.abs(weights) @ np.abs(prices)
    return float(weights @ prices), float(numerical + abs(np.array(stencil.truncation) @ prices) + rounding)


def _exercise_value(problem: Problem) -> float:
    """Of an American claim, today."""
    claim = problem.product
    is_alive = isinstance(claim, Payoff) and claim.american and not (problem.barrier and problem.barrier.knocks_in)
    return float(cast(Payoff, claim).payoff(0.0, problem.model.spots)) if is_alive else 0.0


def _beside_boundary(stencil: Stencil, estimates: list[Estimate]) -> float:
    """The time value's part of a difference is all in doubt if, at one of its points, the bar allows exercise."""
    if min(exercised := [_exercise_value(each) for each in stencil.problems], default=0.0) <= 0:
        return 0.0
    waiting = np.maximum([each.price for each in estimates] - np.array(exercised), 1e-300)
    bars = np.array([(each.error or 0.0) + 1e-13 * each.price for each in estimates])
    return float((np.minimum(2 * bars, waiting) / waiting).max() ** 2 * abs(waiting @ np.array(stencil.weights)))


def _unsure_exercise(problem: Problem, estimate: Estimate, greek: str) -> Array | float:
    """Where a method exercises at once but its bar allows waiting, every replay agrees, and may be wrong.

    Beside the boundary the time value is a parabola whose curvature the carry sets, so the bar bounds its slope.
    """
    # Unlike a gap between bounds, a grid's bar is never quite zero, so it says nothing of gamma.
    now = 0.0 if greek == "gamma" else _exercise_value(problem)
    lower, upper = estimate.bounds or (now, now + (estimate.error or 0.0) * (now > 0))
    if not (problem.product.american and estimate.price <= lower < upper):
        return 0.0
    model = problem.model
    curvature = 2 * model.largest_rate * problem.maturity * notional(model, problem.product)
    size = curvature if greek == "gamma" else math.sqrt(2 * curvature * (upper - lower))
    return size * natural_scale(problem, greek, problem.maturity)


def _unbucketed(problem: Problem) -> dict[str, str]:
    """The bucketed Greeks that are just their totals, since the market has no pillars or quotes."""
    twins = {} if problem.model.rate_pillars else {"rho_buckets": "rho"}
    return twins if any(asset.buckets.ndim for asset in problem.model.assets) else twins | {"vega_buckets": "vega"}


def with_greeks(problem: Problem, estimate: Estimate, replay: Callable[[Problem], Solve]) -> Rounds[Estimate]:
    """Adds the Greeks that the problem asks for and the estimate lacks."""
    missing = problem.greeks - estimate.greeks.keys()
    if missing and (twins := {name: whole for name, whole in _unbucketed(problem).items() if name in missing}):
        wanted = replace(problem, greeks=problem.greeks - twins.keys() | set(twins.values()))
        greeks = (yield from with_greeks(wanted, estimate, replay)).greeks
        return replace(estimate, greeks={**greeks, **{name: greeks[whole] for name, whole in twins.items()}})
    if not missing:
        return estimate
    shape = {greek: problem.greek_shape(greek) for greek in missing}
    values: Mapping[str, Array] = {greek: np.zeros(shape[greek]) for greek in missing}
    errors: Mapping[str, Array] = {greek: np.zeros(shape[greek]) for greek in missing}
    remaining = stencils(replace(problem, greeks=frozenset()), missing)
    known: dict[Problem, Estimate] = {}
    unresolved = 0.0
    while group := list(islice(remaining, _STENCILS_AT_ONCE)):
        needed = dict.fromkeys(shifted for stencil in group for shifted in stencil.problems)
        known = {shifted: known[shifted] for shifted in needed if shifted in known}
        fresh = [shifted for shifted in needed if shifted not in known]
        known.update(zip(fresh, (yield from together([replay(each) for each in fresh], estimate)), strict=True))
        unresolved = max(unresolved, *(each.unresolved for each in known.values()))
        for stencil in group:
            value, error = _combined(stencil, [known[shifted] for shifted in stencil.problems])
            for entry in {stencil.entry, stencil.entry[::-1]}:
                values[stencil.greek][entry], errors[stencil.greek][entry] = value, error
    bumped = {}
    for greek in missing:
        unseen = unresolved and unresolved * natural_scale(problem, greek, problem.maturity)
        doubt = np.hypot(errors[greek], unseen) + _unsure_exercise(problem, estimate, greek)
        bumped[greek] = Sensitivity(values[greek], doubt)
    return replace(estimate, greeks={**estimate.greeks, **bumped})
