"""What happens at a continuously watched barrier between two nodes of a path."""

from typing import NamedTuple

import numpy as np

from basketry.numerics.arrays import Array
from basketry.problem import Barrier, Model, Option, RandomClock
from basketry.simulation import Step
from basketry.simulation.touch import bridge_survival, log_level

_TINY = 1e-300


class Crossing(NamedTuple):
    survival: Array
    """The chance that the step missed the barrier, given its ends."""
    cash: Array | float
    """What a knock-out pays in the step, weighted by its chance and discounted to the step's start."""


def distance(barrier: Barrier, log_spots: Array) -> Array:
    """To the nearer level; positive until the barrier is hit."""
    lower, upper = map(log_level, barrier.levels)
    return np.minimum(log_spots[barrier.asset] - lower, upper - log_spots[barrier.asset])


def crossing(option: Option, model: Model, before: Array, diffused: Array, after: Array, step: Step) -> Crossing:
    """From the log spots at the step's start, after its diffusion, which is a Brownian bridge, and after its jumps."""
    barrier = option.barrier
    assert barrier is not None
    asset, (lower, upper) = barrier.asset, map(log_level, barrier.levels)
    untouched = bridge_survival(before[asset], diffused[asset], step.variances[asset], lower, upper)
    survival = untouched if model.jumps is None else untouched * (distance(barrier, after) > 0)
    exercisable = option.american and not isinstance(model.jumps, RandomClock)
    if barrier.knocks_in or not (barrier.rebate or exercisable):
        return Crossing(survival, 0.0)
    # The holder of an American option takes the payoff an instant before the touch, if it beats the rebate.
    nearer = np.where(before[asset] + diffused[asset] < lower + upper, lower, upper)
    at_touch = (
        np.maximum(_payoff_at_touch(option, model, diffused, nearer, step), barrier.rebate) if exercisable else None
    )
    start = np.maximum(distance(barrier, before), 0.0)
    elapsed = start / (start + np.abs(distance(barrier, diffused)) + _TINY)
    touched = (1 - untouched) * np.exp(-step.interest * elapsed) * (barrier.rebate if at_touch is None else at_touch)
    return Crossing(survival, touched + (untouched - survival) * np.exp(-step.interest) * barrier.rebate)


def _payoff_at_touch(option: Option, model: Model, log_spots: Array, level: Array, step: Step) -> Array:
    """With the watched asset moved to the barrier, and the others along their regression on it."""
    assert option.barrier is not None
    watched = option.barrier.asset
    move = level - log_spots[watched]
    spots = []
    for asset, row in enumerate(log_spots):
        ratio = (step.variances[asset] + 1e-20) / (step.variances[watched] + 1e-20)
        spots.append(np.exp(row + model.correlation[asset, watched] * np.sqrt(ratio) * move))
    return option.payoff(0.0, spots)
