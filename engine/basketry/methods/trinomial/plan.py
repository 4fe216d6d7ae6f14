"""The periods between pillars and ex-dates, how far the spot may go in each, and the fewest steps that suit them."""

import math
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from basketry.methods.trinomial.lattice import AMOUNT, CARRY, INTEREST, KEPT, VARIANCE
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.problem import Curve, Option, Problem, VolatilityCurve

_FEWEST_STEPS = 32
# On the coarsest lattice: the drift over a cell against the diffusion. Above 1, a probability would be negative.
_LARGEST_PECLET = 0.6
# And its cell, in deviations to the first ex-date.
_WIDEST_CELL = 3.0
_TAIL_SHARE = 0.01
# Dividends that may leave less of the spot than this may wipe it out.
_LEAST_LEFT = 0.05


class LatticePlan(NamedTuple):
    periods: Array
    ranges: Array
    steps: Integers
    """By period, on the coarsest lattice."""
    cell: float
    """Of that lattice, on which the spot moves in a third of the steps at most."""
    tail_loss: float


@kernel
def _fill_ranges(ranges: Array, periods: Array, holding: float, reach: float) -> int:
    """For paths that stay within `reach` deviations. Returns how many periods pass before one could be wiped out."""
    variance = carry = log_kept = low = high = trough = peak = 0.0
    left, safe = 1.0, len(periods)
    for index, period in enumerate(periods):
        variance, carry = variance + period[VARIANCE], carry + period[CARRY]
        trough, peak = min(trough, carry - variance / 2), max(peak, carry + variance / 2)
        least = trough - reach * math.sqrt(variance) + log_kept
        low, high = min(low, least + math.log(left)), peak + reach * math.sqrt(variance)
        ranges[index, 0], ranges[index, 1] = low, high
        log_kept += math.log(period[KEPT])
        left -= period[AMOUNT] / (holding * period[KEPT] * math.exp(least))
        if left < _LEAST_LEFT:
            left, safe = _LEAST_LEFT, min(safe, index + 1)
    return safe


@kernel
def _ranges(periods: Array, holding: float, strike: float, loss: float) -> Array:
    """Beyond which no more than `loss` is at stake."""
    share, ranges = loss / len(periods), np.empty((len(periods), 2))
    for period in periods:
        share *= math.exp(-max(period[CARRY] - period[INTEREST], -period[INTEREST], 0.0))
    reach = math.sqrt(2 * math.log(max(max(holding, strike) / share, 1e3)))
    safe = _fill_ranges(ranges, periods, holding, reach)
    if safe < len(periods):
        # Below the lowest node a value is out by no more than that node's spot, times the chance of getting there.
        scratch, likely = np.empty((len(periods), 2)), 0.0
        for quarters in range(int(4 * reach)):
            if _fill_ranges(scratch, periods, holding, quarters / 4) == len(periods):
                likely = quarters / 4
        lowest = min(math.log(share / holding) + likely**2 / 2, ranges[-1, 0])
        for index in range(safe, len(periods)):
            ranges[index, 0] = lowest
    return ranges


@kernel
def _coarsest(periods: Array, shares: Array) -> tuple[Integers, float]:
    """The steps by period, given their `shares` of the time, and the cell."""
    variance = steepest = before_fall = 0.0
    for period in periods:
        variance += period[VARIANCE]
        steepest = max(steepest, abs(period[CARRY] / (period[VARIANCE] + 1e-30) - 0.5))
        if before_fall == 0 and (period[KEPT] < 1 or period[AMOUNT] > 0):
            before_fall = variance
    sharpest = max((steepest / _LARGEST_PECLET) ** 2, _WIDEST_CELL**-2 / before_fall if before_fall else 0.0)
    count, steps = min(max(3 * variance * sharpest, _FEWEST_STEPS), 1e9), np.empty(len(periods), np.int64)
    for index in range(len(periods)):
        steps[index] = 2 * math.ceil(count * max(periods[index, VARIANCE] / variance, shares[index], 1e-8) / 2 - 1e-9)
    return steps, math.sqrt(3 * variance / count)


@lru_cache(maxsize=4)  # the choice and the solve both start here
def plan_of(problem: Problem) -> LatticePlan:
    model, option = problem.model, cast(Option, problem.product)
    (asset,), edges = option.assets, np.array([0.0, *model.breakpoints(option.maturity), option.maturity])
    weight, ends = option.weights.item(asset), edges[1:].tolist()
    curves = cast(VolatilityCurve, model.volatilities[asset]).variance, model.carries[asset], cast(Curve, model.rate)
    falls = {fall.time: (fall.kept, weight * fall.amount) for fall in model.assets[asset].dividends.falls}
    periods, lengths = np.empty((len(ends), 5)), edges[1:] - edges[:-1]
    for column, curve in zip((VARIANCE, CARRY, INTEREST), curves, strict=True):
        periods[:, column] = lengths * (curve.values[0] if curve.is_flat else curve.at(edges[:-1]))
    periods[:, KEPT:] = [falls.get(end, (1.0, 0.0)) for end in ends]
    loss, holding = _TAIL_SHARE * problem.tolerance, weight * model.spots.item(asset)
    ranges = _ranges(periods, holding, option.strike, loss)
    return LatticePlan(periods, ranges, *_coarsest(periods, lengths / option.maturity), loss)
