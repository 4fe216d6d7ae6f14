"""Axes for a correlation that is all but singular.

On the assets' own axes, a kink along which they all move stays narrower than any affordable cell. So one asset keeps
its axis, and each other one has its log spot less what those before it explain. These are uncorrelated, and each gets
cells to the scale of its own deviation, however small.
"""

import math

import numpy as np

from basketry.methods.finite_difference.axes import Extent
from basketry.methods.finite_difference.dynamics import Dynamics
from basketry.methods.finite_difference.spread import LEAST_DEVIATION, REACH, Spread, exact_spread
from basketry.methods.finite_difference.state_axes import is_continuous
from basketry.numerics.arrays import Array
from basketry.problem import Problem, Script

_MOST_CASH = 0.5  # of a spot that has fallen three deviations: the floor at zero is then out of reach


def suits_shear(problem: Problem, dynamics: Dynamics) -> bool:
    """Whether the correlation is singular, and the direction that hardly diffuses stays the same throughout."""
    product, model = problem.product, problem.model
    if not (dynamics.is_singular and model.is_black_scholes and dynamics.is_steady) or problem.pinned:
        return False
    if product.barrier and (product.american or dynamics.falls):
        return False
    events = product.timeline.events if isinstance(product, Script) else ()
    cash = [sum(fall.amount for fall in asset.dividends.falls) for asset in model.assets]
    lowest = model.spots * np.exp(-3 * model.spot_volatilities() * math.sqrt(problem.maturity))
    return bool((_MOST_CASH * lowest >= cash).all()) and not any(
        is_continuous(state) for event in events for state in event.state_out
    )


def sheared(
    problem: Problem, dynamics: Dynamics, plain: tuple[Extent, ...], velocity: Array
) -> tuple[tuple[Extent, ...], Array, Array]:
    """The extents, rotation and velocity that replace those of the assets' own axes."""
    spread, size = exact_spread(dynamics, problem.maturity), len(dynamics.assets)
    covariance, barrier = spread.covariance, problem.barrier
    base = dynamics.assets.index(barrier.asset) if barrier else int(covariance.diagonal().argmax())
    rotation, pivot, left = np.eye(size), base, list(range(size))
    while len(left) > 1:  # Cholesky's elimination, the largest remaining variance first
        left.remove(pivot)
        shared = rotation @ covariance @ rotation[pivot]
        if shared[pivot] > 1e-14 * covariance.trace():
            rotation[left] -= np.outer(shared[left] / shared[pivot], rotation[pivot])
        pivot = max(left, key=lambda row: rotation[row] @ covariance @ rotation[row])
    extents, velocity = list(plain), velocity.copy()
    strays = _strays(dynamics, spread, rotation, base)
    for row in set(range(size)) - {base}:
        direction, centre = rotation[row], float(rotation[row] @ dynamics.log_spots)
        variance = float(direction @ covariance @ direction)
        deviation = max(math.sqrt(max(variance, 0.0)), LEAST_DEVIATION)
        reach = REACH * deviation + deviation**2 / 2 + strays[row]
        extents[row] = Extent(
            centre - reach, centre + reach, centre, math.hypot(deviation, strays[row] / 2), logarithmic=True
        )
        # With no diffusion to speak of, the axis has to follow its whole drift.
        velocity[row] = (direction @ (spread.carry - covariance.diagonal() / 2) + variance / 2) / problem.maturity
    return tuple(extents), rotation, velocity


def _strays(dynamics: Dynamics, spread: Spread, rotation: Array, base: int) -> list[float]:
    """How far dividends can move each coordinate, as the assets range together over their reach."""
    loadings = spread.covariance[base] / math.sqrt(max(spread.covariance[base, base], 1e-300))
    log_spots = dynamics.log_spots[:, np.newaxis] + np.outer(loadings, np.linspace(-REACH, REACH, 7))
    moved, strays = np.zeros(log_spots.shape), np.zeros(len(rotation))
    for time in sorted(dynamics.falls):
        for row, change in enumerate(dynamics.fallen_by(time, log_spots + moved)):
            moved[row] += change
        strays = np.maximum(strays, np.abs(rotation @ moved).max(axis=1))
    return strays.tolist()
