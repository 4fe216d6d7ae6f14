"""The bias of the time grid, from the values on three grids with steps h, 2h and 4h.

`change` is the first value less the second. The `surplus`, half the difference between the two values extrapolated at
first order, tells the order: it is 0 at the first, and 0.29 of `change` at 1/2.
"""

import math
from typing import NamedTuple

import numpy as np

from basketry.methods.monte_carlo.scheme import (
    STILL_VOLATILITY,
    fewest_steps,
    is_rough,
    needs_coarser_grids,
    steps_exactly,
)
from basketry.numerics import richardson
from basketry.numerics.arrays import Array
from basketry.numerics.replicates import standard_error
from basketry.problem import Problem
from basketry.problem.resolve import notional
from basketry.simulation.leverage import largest_miss
from basketry.simulation.rough import rounded_step

_ROUGH_ORDER = 0.48  # a little below the 1/2 of a barrier watched on dates (Broadie, Glasserman and Kou, 1997)


class GridError(NamedTuple):
    """The true value less the fine grid's lies between `lows - below` and `highs + above`."""

    lows: Array | float = 0.0
    highs: Array | float = 0.0
    """By replicate, so that their noise counts as sampling error."""
    below: float = 0.0
    above: float = 0.0
    change: float = 0.0
    certain: float = 0.0
    """The part of the error bar that only more steps can remove."""
    doubtful: float = 0.0
    """The part that may be noise."""


class _Trend(NamedTuple):
    change: float
    earlier: float
    surplus: float


def _shrunk(replicates: Array, multiple: float) -> float:
    """The mean, moved towards 0 by its noise."""
    mean = float(replicates.mean())
    return math.copysign(max(abs(mean) - multiple * standard_error(replicates), 0.0), mean)


def grid_error(problem: Problem, steps: int, values: Array, used_today: bool, spread: float) -> GridError:
    """`values` has a row of replicates for each grid. `used_today` says that it pays to exercise at once.

    `spread` is the deviation of a path's value.
    """
    if not needs_coarser_grids(problem):
        return GridError()
    change, earlier = values[0] - values[1], values[1] - values[2]
    surplus = np.diff(richardson.tableau(values[2::-1], [1.0])[1], axis=0)[0] / 2
    seen = _Trend(float(change.mean()), float(earlier.mean()), _shrunk(surplus, 1.0))
    sure = _Trend(_shrunk(change, 2.0), _shrunk(earlier, 2.0), _shrunk(surplus, 3.0))
    miss = largest_miss(problem.model, problem.maturity, rounded_step(problem.maturity / steps))
    floor = _date_floor(problem, steps) + miss * spread
    # A pinned grid may be too coarse to show the scheme's order.
    rough = is_rough(problem) or 2 * steps <= fewest_steps(problem)
    if not (problem.product.american and steps_exactly(problem)):
        margin, certain = (_step_margin(problem, trend, rough, used_today) + floor for trend in (seen, sure))
        return GridError(change, change, margin, margin, seen.change, certain, margin - certain)
    # More dates can only add value, so the lower bound stands.
    factor = 3.0 if rough else 1.25
    remainder, certain = (_date_remainder(trend, factor, rough, used_today) + floor for trend in (seen, sure))
    # The price lies about halfway up the remainder. Exercise today takes up all but its second-order part instead.
    taken = 1.0 if used_today else factor / 2
    doubtful = remainder - certain - taken * (max(seen.change, 0.0) - max(sure.change, 0.0))
    certain += (abs(sure.surplus) if used_today else 0.0) - taken * max(sure.change, 0.0)
    above = remainder - factor * seen.change
    return GridError(0.0, factor * change, 0.0, above, factor * seen.change / 2, certain, max(doubtful, 0.0))


def _step_margin(problem: Problem, trend: _Trend, rough: bool, used_today: bool) -> float:
    """About the value extrapolated at first order."""
    size = max(abs(trend.change), abs(trend.earlier) / 2)
    if rough:
        return richardson.remainder(size, _ROUGH_ORDER)
    # An American claim's dates take the allowance of `_date_remainder` for a departure from first order.
    dated = min(size, size / 2 * (not used_today) + 5 * abs(trend.surplus))
    return max(dated if problem.product.american else size / 2, 2 * abs(trend.surplus))


def _date_remainder(trend: _Trend, factor: float, rough: bool, used_today: bool) -> float:
    """At most what exercise at any time adds to exercise on the fine grid's dates."""
    if rough:
        return factor * max(trend.change, trend.earlier / 2, 0.0) + 2 * max(trend.surplus, 0.0)
    # Where it pays to exercise today, waiting loses just the carry until the first date, which is of first order.
    first_order = max(trend.change, 0.0) if used_today else factor * max(trend.change, trend.earlier / 2, 0.0)
    return first_order + 5 * max(trend.surplus, 0.0)


def _date_floor(problem: Problem, steps: int) -> float:
    """What the best time to exercise gains on the nearest date by drift alone. All three grids may share that date."""
    model = problem.model
    if not problem.product.american or model.spot_volatilities().min() >= STILL_VOLATILITY:
        return 0.0
    drift = 2 * model.largest_rate * problem.maturity / steps
    return notional(model, problem.product) * (
        drift if problem.barrier or problem.product.is_discontinuous else drift**2 / 8
    )
