"""Finds where sums of exponentials change sign along the first axis, for a block of nodes at once.

`amounts` has a row for each term and a column for each node. At x, a term is amount x exp(slope x - slope^2 / 2).
"""

import numpy as np

from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp, log

_REACH = 9.0
_SCAN_POINTS = 80
_MOST_STEPS = 60
_SETTLED = 1e-8
_TINY = 1e-300


@kernel
def _single_direction(amounts: Array, slopes: Array) -> float:
    """1 or -1 if, by Descartes' rule of signs, there is at most one root, and it rises or falls. Otherwise 0."""
    low_gain, high_gain, low_loss, high_loss = np.inf, -np.inf, np.inf, -np.inf
    for term in range(slopes.size):
        total = 0.0
        for node in range(amounts.shape[1]):
            total += amounts[term, node]
        if total > 0:
            low_gain, high_gain = min(low_gain, slopes[term]), max(high_gain, slopes[term])
        elif total < 0:
            low_loss, high_loss = min(low_loss, slopes[term]), max(high_loss, slopes[term])
    if not (np.isfinite(low_gain) and np.isfinite(low_loss)):
        return 0.0
    if low_gain >= high_loss and high_gain > low_loss:
        return 1.0
    return -1.0 if low_loss >= high_gain and high_loss > low_gain else 0.0


@kernel
def _polish(amounts: Array, slopes: Array, directions: Array, low: Array, high: Array, reach: float) -> Array:
    """Newton's method on log(gains / losses), which is nearly linear, kept inside each bracket."""
    count = directions.size
    roots, sums = np.empty(count), np.empty((4, count))
    gains, losses, gain_slopes, loss_slopes = sums[0], sums[1], sums[2], sums[3]
    for lane in range(count):
        roots[lane] = (low[lane] + high[lane]) / 2
    for _ in range(_MOST_STEPS):
        sums[:] = 0.0
        for term in range(slopes.size):
            slope = slopes[term]
            for lane in range(count):
                value = amounts[term, lane] * exp(slope * (roots[lane] - slope / 2))
                gain, loss = max(value, 0.0), max(-value, 0.0)
                gains[lane] += gain
                losses[lane] += loss
                gain_slopes[lane] += slope * gain
                loss_slopes[lane] += slope * loss
        unsettled = 0
        for lane in range(count):
            gain, loss, root = gains[lane] + _TINY, losses[lane] + _TINY, roots[lane]
            excess = log(gain / loss)
            past = directions[lane] * excess > 0
            below, above = (low[lane] if past else root), (root if past else high[lane])
            guess = root - excess / (gain_slopes[lane] / gain - loss_slopes[lane] / loss)
            guess = -reach if guess < -reach else (reach if guess > reach else guess)
            guess = guess if (guess >= below) & (guess <= above) else (below + above) / 2
            unsettled += abs(guess - root) > _SETTLED
            low[lane], high[lane], roots[lane] = below, above, guess
        if unsettled == 0:
            break
    return roots


@kernel
def _gain_at(amounts: Array, slopes: Array, node: int, position: float) -> float:
    gain = 0.0
    for term in range(slopes.size):
        gain += amounts[term, node] * exp(slopes[term] * (position - slopes[term] / 2))
    return gain


@kernel
def _scan(amounts: Array, slopes: Array, reach: float, starts: Array) -> tuple[Integers, Array]:
    """Brackets every root. Returns each one's node, and rows of its direction, low end and high end."""
    spacing = 2 * reach / (_SCAN_POINTS - 1)
    growth = np.empty((slopes.size, _SCAN_POINTS))
    for term in range(slopes.size):
        for point in range(_SCAN_POINTS):
            growth[term, point] = exp(slopes[term] * (point * spacing - reach - slopes[term] / 2))
    gains = np.dot(amounts.T, growth)
    room = starts.size * min(slopes.size + 2, _SCAN_POINTS)
    owners, brackets, found = np.empty(room, np.int64), np.empty((3, room)), 0
    for node in range(starts.size):
        starts[node] = gains[node, 0] > 0
        for point in range(1, _SCAN_POINTS):
            before, here, position = gains[node, point - 1], gains[node, point], point * spacing - reach
            if (before > 0) != (here > 0) and found < room:
                owners[found], brackets[0, found] = node, 1.0 if here > 0 else -1.0
                brackets[1, found], brackets[2, found] = position - spacing, position
                found += 1
            elif point + 1 < _SCAN_POINTS and abs(here) < abs(before) and found + 1 < room:
                # Two roots can hide in one cell, on either side of a turning point.
                after = gains[node, point + 1]
                if abs(here) <= abs(after) and (after > 0) == (here > 0):
                    turn = position + spacing * (before - after) / (2 * (before - 2 * here + after))
                    if (_gain_at(amounts, slopes, node, turn) > 0) != (here > 0):
                        for side in range(2):
                            owners[found], brackets[0, found] = node, (2 * side - 1) * (1.0 if here > 0 else -1.0)
                            brackets[1 + side, found] = position + (2 * side - 1) * spacing
                            brackets[2 - side, found] = turn
                            found += 1
    return owners[:found], brackets[:, :found].copy()


@kernel
def crossings(amounts: Array, slopes: Array) -> tuple[Array, Integers, Array, Array, Array]:
    """Returns 1 for each node that starts in the money; then each root's node, amounts, direction and position.

    A root beyond the reach of the density may be reported at that reach.
    """
    count, reach = amounts.shape[1], _REACH
    for slope in slopes:
        reach = max(reach, _REACH + abs(slope))
    direction, starts = _single_direction(amounts, slopes), np.empty(count)
    if direction != 0:
        owners, brackets, chosen = np.empty(count, np.int64), np.empty((3, count)), amounts
        for node in range(count):
            starts[node], owners[node] = direction < 0, node
            brackets[0, node], brackets[1, node], brackets[2, node] = direction, -reach, reach
    else:
        owners, brackets = _scan(amounts, slopes, reach, starts)
        chosen = np.empty((slopes.size, owners.size))
        for term in range(slopes.size):
            for lane in range(owners.size):
                chosen[term, lane] = amounts[term, owners[lane]]
    return starts, owners, chosen, brackets[0], _polish(chosen, slopes, brackets[0], brackets[1], brackets[2], reach)
