"""How far the diffusions spread, and the extent of an axis that covers them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basketry.market.dividends import Fall
from basketry.methods.finite_difference.axes import Extent
from basketry.methods.finite_difference.dynamics import Dynamics, Variable
from basketry.methods.finite_difference.pilot import TYPICAL, Pilot, centre_and_deviation
from basketry.numerics.arrays import Array
from basketry.problem import FactorProcess

# In standard deviations at maturity. An asset's axis stays fine over the first of them.
REACH = 4.5
LEAST_DEVIATION = 1e-4


class Spread(NamedTuple):
    """How the log spots move from today to maturity, dividends aside."""

    carry: Array  # the log of forward over spot, at maturity
    wander: Array  # how far the forward strays from a steady growth on the way
    covariance: Array
    narrowing: Array  # the deviation of the bulk of the paths, over the standard deviation
    lengthening: Array  # the reach of the tails, over a normal distribution's


def exact_spread(dynamics: Dynamics, maturity: float) -> Spread:
    model, assets = dynamics.model, list(dynamics.assets)
    times = np.array([*model.breakpoints(maturity), maturity])
    growth = np.array([model.carries[asset].integral(times) for asset in assets]).T
    wander = np.abs(growth - np.outer(times / maturity, growth[-1])).max(axis=0)
    ones = np.ones(len(assets))
    return Spread(growth[-1], wander, model.covariance(0.0, maturity)[np.ix_(assets, assets)], ones, ones)


def observed_spread(dynamics: Dynamics, pilot: Pilot) -> Spread:
    moves = pilot.levels[:, len(dynamics.variables) :] + pilot.fallen - dynamics.log_spots[:, np.newaxis]
    middles, bulk = np.array([centre_and_deviation(move) for move in moves[-1]]).T[:, :, np.newaxis]
    # A few runaway paths, such as those that a local volatility takes to zero, must not set the scale.
    covariance = np.atleast_2d(np.cov(np.clip(moves[-1, :, TYPICAL], middles - 8 * bulk, middles + 8 * bulk)))
    deviations = np.maximum(np.sqrt(np.diag(covariance)), LEAST_DEVIATION)
    # A skewed model's mean log return says little of its forward, so rates and yields are read directly.
    count, growth = len(dynamics.variables), np.zeros((len(pilot.times), len(deviations)))
    means = pilot.levels[:, :, TYPICAL].mean(axis=2)
    for step in range(0, len(growth) - 1, stride := max(len(growth) // 6, 1)):
        last = min(step + stride, len(growth) - 1)
        middle = means[(step + last) // 2].tolist()
        drifts, diffusions, _ = dynamics.motion(pilot.times[step], pilot.times[last], middle[:count], middle[count:])
        rates = np.array(drifts[count:]) + np.array(diffusions[count:]) ** 2 / 2
        growth[step : last + 1] = growth[step] + np.outer(pilot.times[step : last + 1] - pilot.times[step], rates)
    wander = np.abs(growth - np.outer(pilot.times / pilot.times[-1], growth[-1])).max(axis=0)
    tails = np.abs(moves - growth[:, :, np.newaxis]).max(axis=(0, 2)) / (5.5 * deviations + deviations**2)
    return Spread(growth[-1], wander, covariance, np.clip(bulk[:, 0] / deviations, 0.3, 1.0), np.clip(tails, 1.0, 1.6))


def asset_extent(spread: Spread, direction: Array, centre: float, drift: float) -> Extent:
    """Around `centre` along a combination of log spots, whose forward moves by `drift` on the grid."""
    deviation = max(math.sqrt(max(float(direction @ spread.covariance @ direction), 0.0)), LEAST_DEVIATION)
    involved = direction != 0
    # Each log lags its forward by half its own variance, even in a mix whose variances cancel.
    lag = max(abs(float(direction @ spread.covariance.diagonal())) - deviation**2, 0.0) / 2
    shift = abs(drift) + lag + float(np.abs(direction) @ spread.wander)
    reach = REACH * deviation * spread.lengthening[involved].max() + deviation**2 / 2 + shift
    width = math.hypot(deviation * spread.narrowing[involved].min(), shift)
    return Extent(centre - min(reach, 100.0), centre + min(reach, 100.0), centre, width, logarithmic=True)


def with_dividends(extent: Extent, falls: Sequence[Fall], velocity: float) -> Extent:
    """Lowered by all that they take. If cash can wipe the spot out, to well below the smallest amount."""
    log_kept = sum(math.log(fall.kept) for fall in falls)
    amounts = [fall.amount * math.exp(-velocity * fall.time) for fall in falls if fall.amount]
    lowest = math.exp(extent.low + max(log_kept, -30.0))
    low = math.log(max(lowest - sum(amounts), 0.3 * min([lowest, *amounts])))
    typical = min(-log_kept - math.log(max(1 - sum(amounts) * math.exp(-extent.centre), 0.3)), 3.0)
    return replace(extent, low=low, width=math.hypot(extent.width, typical))


def variable_extent(variable: Variable, samples: Array) -> Extent:
    """From a variable's pilot paths, by time and path."""
    low, high, floor = float(samples.min()), float(samples.max()), variable.floor
    slack = max((high - low) / 10, 1e-4 * max(abs(variable.initial), 1e-2))
    floored = low - 2 * slack < floor
    if floored:
        samples = np.sqrt(samples - floor)
    start = float(samples[0, 0])
    middle, deviation = centre_and_deviation(samples[len(samples) // 2])
    width = max(1.5 * math.hypot(deviation, (middle - start) / 2), float(np.ptp(samples)) / 20, slack / 5)
    centre = (start + middle) / 2
    if floored:
        return Extent(floor, high + slack, floor + centre**2, width, walls=(True, False), floored=True)
    # A factor that stays positive may have formulas with no meaning below zero.
    if isinstance(variable.process, FactorProcess) and floor < 0 < low < 4 * slack:
        return Extent(low / 8, high + slack, centre, width, walls=(True, False))
    return Extent(low - slack, high + slack, centre, width)
