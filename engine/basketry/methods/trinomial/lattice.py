"""Four interleaved trinomial lattices in the log spot, a quarter of a cell apart, in one array.

An explicit step vectorises, so a node costs a fiftieth of an implicit one. A single lattice errs by where the exercise
boundary falls between its nodes, and may do so alike at several sizes. The mean of the four keeps a sixteenth of that.
"""

import math

import numpy as np

from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.numerics.lanes import LANES, larger, load, store
from basketry.numerics.vector_math import exp, log

OFFSETS = 4
VARIANCE, CARRY, INTEREST, KEPT, AMOUNT = range(5)
"""The columns of `periods`: three integrals over each, and the dividend at its end."""
# In cells. A short period's law has longer tails than a normal one, and the reading needs three.
_MARGIN = 5
# Far values decay to this, and not to slow subnormal numbers.
_TINY = 1e-200
# By lattice: Lagrange's weights on its six nodes around the spot, for the value and the slope.
_READING = np.linalg.inv(
    [np.vander(np.arange(-3, 3) + offset / OFFSETS, increasing=True) for offset in range(OFFSETS)]
)[:, :2].copy()


@kernel
def _take_better(values: Array, held: Array, gains: Array, first: int, last: int) -> None:
    """With the Euler-Maclaurin term of each kink, without which its place in a cell would matter.

    A negative term goes on two nodes where the holder waits, or the next chance to exercise would erase it.
    """
    for node in range(first, last):
        values[node] = max(gains[node], held[node])
    for node in range(first + OFFSETS, last - 2 * OFFSETS):
        here, there = gains[node] - held[node], gains[node + OFFSETS] - held[node + OFFSETS]
        if (here > 0) != (there > 0):
            place = here / (here - there)
            missing = abs(here - there) * (place * (place - 1) + 1 / 6) / 2
            shift = 0 if missing >= 0 else 1 if here > 0 else -1
            values[node + shift * OFFSETS] += (1 - place + shift) * missing
            values[node + (shift + 1) * OFFSETS] += (place - shift) * missing


@kernel
def _before_fall(held: Array, values: Array, spots: Array, kept: float, amount: float, first: int, last: int) -> None:
    """By cubics in the log spot. A spot that falls below the nodes stays on them."""
    density = (len(spots) - 1) / math.log(spots[-1] / spots[0])
    for node in range(first, last):
        held[node] = density * log(max(spots[node] * kept - amount, spots[1]) / spots[0])
    for node in range(first, last):
        cell = min(max(int(held[node]), 1), len(spots) - 3)
        x = held[node] - cell
        outer = (values[cell + 2] * (x + 1) - values[cell - 1] * (x - 2)) * x * (x - 1) / 6
        held[node] = outer + (values[cell] * (x - 1) - values[cell + 1] * x) * (x + 1) * (x - 2) / 2


@kernel(inline=True)
def _step(out: Array, values: Array, floors: Array, weights: tuple[float, float, float], first: int, last: int) -> None:
    down, middle, up = weights
    for node in range(first, last, LANES):
        held = down * load(values, node - OFFSETS) + middle * load(values, node) + up * load(values, node + OFFSETS)
        store(out, node, larger(load(floors, node), held))


@kernel
def _march(
    values: Array, spare: Array, floors: Array, period: Array, steps: int, cell: float, first: int, last: int
) -> None:
    """An even number of steps, each with the exact forward and the variance of the log. Far nodes only discount."""
    variance, carry, discount = period[VARIANCE] / steps, period[CARRY] / steps, math.exp(-period[INTEREST] / steps)
    moving = (variance + (carry - variance / 2) ** 2) / cell**2
    up = (math.expm1(carry) - moving * math.expm1(-cell)) / (2 * math.sinh(cell))
    weights = discount * (moving - up), discount * (1 - moving), discount * up
    for node in range(len(values)):
        spare[node] = values[node]
    for _ in range(steps // 2):
        _step(spare, values, floors, weights, first, last)
        for node in range(OFFSETS):
            spare[node] = max(floors[node], discount * values[node])
            values[node] = max(floors[node], discount * spare[node])
        _step(values, spare, floors, weights, first, last)


@kernel
def lattice_value(
    holding: float, strike: float, sign: float, periods: Array, ranges: Array, steps: Integers, cell: float
) -> tuple[float, float, float, float]:
    """The lattices' mean, its slope in the log spot, their spread, and the time value nearby if beside the boundary.

    `ranges` has each period's lowest and highest log return. None lies outside the next.
    """
    gap, margin = cell / OFFSETS, _MARGIN * OFFSETS
    spot = margin + OFFSETS - math.floor(ranges[-1, 0] / gap)
    size = spot + math.ceil(ranges[-1, 1] / gap) + margin + OFFSETS + LANES
    spots, gains, floors = np.empty(size), np.empty(size), np.empty(size)
    values, spare = np.empty(size), np.empty(size)
    for node in range(size):
        spots[node] = holding * exp(gap * (node - spot))
        gains[node] = sign * (spots[node] - strike)
        floors[node] = gains[node] if gains[node] > 0 else -math.inf
        fallen = max(spots[node] * periods[-1, KEPT] - periods[-1, AMOUNT], 0.0)
        spare[node] = max(gains[node], sign * (fallen - strike))
    _take_better(values, np.full(size, _TINY), spare, 0, size)
    for index in range(len(periods) - 1, -1, -1):
        period = periods[index]
        first = spot + math.floor(ranges[index, 0] / gap) - margin
        last = spot + math.ceil(ranges[index, 1] / gap) + margin
        if index < len(periods) - 1 and (period[KEPT] < 1 or period[AMOUNT] > 0):
            _before_fall(spare, values, spots, period[KEPT], period[AMOUNT], first - OFFSETS, last + OFFSETS)
            _take_better(values, spare, gains, first - OFFSETS, last + OFFSETS)
        _march(values, spare, floors, period, steps[index], cell, first, last)
    mean, slope, lowest, highest, waiting, is_beside = 0.0, 0.0, math.inf, -math.inf, 0.0, False
    for offset in range(OFFSETS):
        value = 0.0
        for place in range(6):
            value += _READING[offset, 0, place] * values[spot + offset + OFFSETS * (place - 3)]
            slope += _READING[offset, 1, place] * values[spot + offset + OFFSETS * (place - 3)] / (OFFSETS * cell)
        mean, lowest, highest = mean + value / OFFSETS, min(lowest, value), max(highest, value)
    for node in range(spot - OFFSETS, spot + OFFSETS + 1):
        waiting, is_beside = max(waiting, values[node] - gains[node]), is_beside or values[node] <= gains[node]
    if values[spot] <= gains[spot]:
        mean, slope = gains[spot], sign * holding
    return mean, slope, highest - lowest, waiting * is_beside
