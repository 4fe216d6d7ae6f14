"""What happens at a continuously watched barrier between two nodes of a path."""

import math
from typing import NamedTuple

import numpy as np

from basketry.numerics.arrays import Array
from basketry.problem import Barrier, Model, Option, RandomClock
from basketry.simulation import Step

_TINY = 1e-300


class Crossing(NamedTuple):
    survival: Array
    """The chance that the step missed the barrier, given its ends."""
    cash: Array | float
    """What a knock-out pays in the step, weighted by its chance and discounted to the step's start."""


def distance(barrier: Barrier, market: Array) -> Array:
    """In log spot; positive until the barrier is hit."""
    gap = market[barrier.asset] - math.log(barrier.level)
    return -gap if barrier.is_up else gap


def crossing(option: Option, model: Model, before: Array, market: Array, shocks: Array, step: Step) -> Crossing:
    """`before` is the distance at the step's start. The diffusion is a Brownian bridge; jumps follow it."""
    barrier, pure_jump = option.barrier, isinstance(model.jumps, RandomClock)
    assert barrier is not None
    diffused = market[: model.size] if model.jumps is None else market[: model.size] - shocks[len(model.motions) :]
    start, end = np.maximum(before, 0.0), distance(barrier, market if pure_jump else diffused)
    untouched = -np.expm1(-2.0 * start * np.maximum(end, 0.0) / (step.variances[barrier.asset] + _TINY))
    survival = untouched if model.jumps is None else untouched * (distance(barrier, market) > 0)
    exercisable = option.american and not pure_jump
    if barrier.knocks_in or not (barrier.rebate or exercisable):
        return Crossing(survival, 0.0)
    # The holder of an American option takes the payoff an instant before the touch, if it beats the rebate.
    at_touch = np.maximum(_payoff_at_touch(option, model, diffused, step), barrier.rebate) if exercisable else None
    elapsed = start / (start + np.abs(end) + _TINY)
    touched = (1 - untouched) * np.exp(-step.interest * elapsed) * (barrier.rebate if at_touch is None else at_touch)
    return Crossing(survival, touched + (untouched - survival) * np.exp(-step.interest) * barrier.rebate)


def _payoff_at_touch(option: Option, model: Model, log_spots: Array, step: Step) -> Array:
    """With the watched asset moved to the barrier, and the others along their regression on it."""
    assert option.barrier is not None
    watched = option.barrier.asset
    move = math.log(option.barrier.level) - log_spots[watched]
    spots = []
    for asset, row in enumerate(log_spots):
        ratio = (step.variances[asset] + 1e-20) / (step.variances[watched] + 1e-20)
        spots.append(np.exp(row + model.correlation[asset, watched] * np.sqrt(ratio) * move))
    return option.payoff(0.0, spots)
