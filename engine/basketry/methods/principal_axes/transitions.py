"""One exact step back in time along each axis. A grid is a flat array of padded lines along the first axis."""

import numpy as np

from basketry.methods.principal_axes.hermite import Rules
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import normal_density

_TAP_GROUP = 4
_KERNEL_REACH = 6.2


@kernel
def taps_needed(width: float, spacing: float, steepest: float) -> int:
    """The nodes on either side that a Gaussian of this width reaches, in whole groups."""
    reach = max(_KERNEL_REACH, _KERNEL_REACH - 0.5 + steepest * width)
    return int(np.ceil((reach * width / spacing - 0.5) / _TAP_GROUP)) * _TAP_GROUP


@kernel
def gaussian_taps(width: float, spacing: float, steepest: float) -> Array:
    taps, mass = np.empty(taps_needed(width, spacing, steepest) + 1), -normal_density(0.0)
    for tap in range(taps.size):
        taps[tap] = normal_density(tap * spacing / width)
        mass += 2 * taps[tap]
    for tap in range(taps.size):
        taps[tap] /= mass
    return taps


@kernel
def convolve(source: Array, start: int, taps: Array, out: Array) -> None:
    """Smooths `source` from `start` on into all of `out`."""
    centre, middle = source[start:], taps[0]
    for node in range(out.size):
        out[node] = middle * centre[node]
    for tap in range(1, taps.size, _TAP_GROUP):
        left, right = source[start - tap - 3 :], source[start + tap :]
        one, two, three, four = taps[tap], taps[tap + 1], taps[tap + 2], taps[tap + 3]
        for node in range(out.size):
            near = one * (right[node] + left[node + 3]) + two * (right[node + 1] + left[node + 2])
            out[node] += near + three * (right[node + 2] + left[node + 1]) + four * (right[node + 3] + left[node])


@kernel
def regrid(
    source: Array,
    half: int,
    spacing: float,
    width: float,
    steepest: float,
    out: Array,
    new_half: int,
    new_spacing: float,
) -> None:
    """Smooths lines onto a grid of another spacing. Both arrays have a row for each line."""
    reach = taps_needed(width, spacing, steepest) + 2
    # Spacings differ by a power of two, so the new nodes lie at only a few places within a cell.
    phases, jump = max(int(np.rint(spacing / new_spacing)), 1), max(int(np.rint(new_spacing / spacing)), 1)
    weights = np.empty(2 * reach + 1)
    for phase in range(min(phases, 2 * new_half + 1)):
        cell, rest = divmod((phase - new_half) * jump, phases)
        for tap in range(weights.size):
            weights[tap] = normal_density((tap - reach - rest / phases) * spacing / width) * spacing / width
        for node in range(phase, 2 * new_half + 1, phases):
            first = cell + half - reach
            low, high = max(first, 0), min(first + weights.size, 2 * half + 1)
            for line in range(source.shape[0]):
                total = 0.0
                for tap in range(high - low):
                    total += weights[np.uint64(low - first + tap)] * source[line, np.uint64(low + tap)]
                out[line, node] = total
            cell += jump


@kernel
def hermite_transition(rules: Rules, level: int, memory: float) -> Array:
    """The Ornstein-Uhlenbeck step on a rule's nodes: it multiplies the n-th Hermite coefficient by memory^n."""
    count = rules.counts[level]
    matrix, damping = np.zeros((count, count)), 1.0
    for degree in range(count):
        for row in range(count):
            factor = damping * rules.polynomials[level, degree, row]
            for column in range(count):
                matrix[row, column] += factor * rules.polynomials[level, degree, column] * rules.weights[level, column]
        damping *= memory
    return matrix


@kernel
def mix(matrix: Array, source: Array, out: Array, first: int, last: int) -> None:
    """Applies `matrix`, of odd size, along the middle axis, for the rows of `out` from `first` up to `last`."""
    count, inner = source.shape[1], source.shape[2]
    for index in range(first, last):
        block, row = divmod(index, count)
        one, two, three = matrix[row, 0], matrix[row, 1], matrix[row, 2]
        for node in range(inner):
            out[block, row, node] = (
                one * source[block, 0, node] + two * source[block, 1, node] + three * source[block, 2, node]
            )
        for column in range(3, count, 2):
            one, two = matrix[row, column], matrix[row, column + 1]
            for node in range(inner):
                out[block, row, node] += one * source[block, column, node] + two * source[block, column + 1, node]
