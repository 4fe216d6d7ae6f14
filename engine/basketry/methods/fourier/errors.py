"""From Taylor coefficients and the signed parts of its error to an estimate."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from basketry.execution import Estimate, Sensitivity
from basketry.methods.fourier.lattice import pillars_of
from basketry.methods.fourier.payoff import claim_of
from basketry.methods.fourier.tails import ChernoffTails
from basketry.numerics.arrays import Array
from basketry.problem import Option, Problem
from basketry.problem.greek_scales import natural_scale

OWN_GREEKS = frozenset({"delta", "gamma"})
# A tail that begins this many deviations out changes about this many times faster than the price.
_TAIL_STEEPNESS = 5.0
_ROUNDING = 1e-14


def tail_residuals(
    problem: Problem, tails: ChernoffTails, loss: float, with_greeks: bool, chained: tuple[str, ...] = ()
) -> Array:
    """What the tails, rounding and exercise between the dates add to the error of each Taylor coefficient."""
    loss += pillars_of(problem).unseen if claim_of(problem).american else 0.0
    scales = np.ones(1)
    if with_greeks:
        slopes = _TAIL_STEEPNESS / (problem.model.spots * np.maximum(tails.increments[-1].deviations, 0.01))
        scales = np.concatenate([scales, slopes, np.outer(slopes, slopes).ravel()])
    for name in chained:
        scale = _TAIL_STEEPNESS**2 * natural_scale(problem, name, problem.maturity)
        scales = np.append(scales, np.broadcast_to(scale, problem.greek_shape(name)))
    return (loss + _ROUNDING * tails.size) * scales[None]


def _ceiling(problem: Problem) -> float:
    """A digital is worth at most its amount, paid on the best date."""
    claim, model = claim_of(problem), problem.model
    if not isinstance(claim, Option) or claim.digital is None or claim.digital <= 0:
        return np.inf
    times = np.array([0.0, *model.breakpoints(claim.maturity), claim.maturity])
    return claim.digital * float(model.discount(times).max())


def estimate_from(
    problem: Problem,
    taylor: Array,
    sources: Sequence[Array],
    settings: Mapping[str, Any],
    layout: Any,
    chained: tuple[str, ...] = (),
) -> Estimate:
    """Each source has rows of signed residuals. Their norm is its error, and they add up. The tails come last."""
    claim = claim_of(problem)
    errors = np.sum([np.linalg.norm(source, axis=0) for source in sources], axis=0)
    price, error = float(taylor[0]), float(errors[0])
    # Two sources usually dominate, and their sum is up to this much more than their joint norm.
    residuals = np.sqrt(2) * np.concatenate([source[:, 0] for source in sources])
    if claim.exercisable_today:
        now, ceiling = float(claim.payoff(0.0, problem.model.spots)), _ceiling(problem)
        if now >= min(price, ceiling):
            # The Greeks of holding on are not those of exercising, so they are left to replays.
            gain = min(price + error, ceiling) - now
            doubt = max(gain, _ROUNDING * abs(now), float(np.linalg.norm(sources[-1][:, 0])) * (now == 0))
            return Estimate(now, doubt, settings, layout=layout, residuals=residuals * (gain > 0))
    greeks, first = {}, 1
    for name in ("delta", "gamma", *chained) if len(taylor) > 1 else ():
        shape = problem.greek_shape(name)
        place = slice(first, first := first + math.prod(shape))
        if not np.isnan(errors[place]).any():
            greeks[name] = Sensitivity(taylor[place].reshape(shape), errors[place].reshape(shape))
    if claim.american and "theta" in greeks:  # it comes from the equation, so shares any doubt of gamma
        moves = problem.model.spots * problem.model.spot_volatilities()
        inherited = moves @ np.abs(greeks["gamma"].error * problem.model.asset_correlation) @ moves / 2
        greeks["theta"] = Sensitivity(greeks["theta"].value, np.maximum(greeks["theta"].error, inherited))
    floor = 0.0 if claim.is_nonnegative else -np.inf
    return Estimate(max(price, floor), error, settings, greeks=greeks, layout=layout, residuals=residuals)
