"""Lays a volatility that is linear between knots on the grid's nodes."""

import numpy as np

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel


@kernel
def sampled(logs: Array, knots: Array, volatilities: Array, lanes: int) -> tuple[Array, Array]:
    """Nodal values of 1 / s^2, and the derivatives of log s there by the knots' log volatilities.

    They are those whose Numerov sums give the integrals of 1 / s^2 against each node's hat function, so that kinks
    and steep stretches between nodes cost little accuracy. `lanes` is the number of knots, or 0 for no derivatives.
    """
    size, last = logs.size, knots.size - 1
    means, slopes = np.zeros(size), np.zeros((size, lanes))
    knot, start, first = -1, min(logs[0], knots[0]), volatilities[0]
    cell = -1
    while cell < size - 1:
        # The next piece lies in one cell and between two knots.
        at_knot = knot < last and knots[knot + 1] <= logs[cell + 1]
        end = knots[knot + 1] if at_knot else logs[cell + 1]
        low, high = max(knot, 0), min(knot + 1, last)
        per_gap = 1 / (knots[high] - knots[low]) if high > low else 0.0
        entry, leaving = (start - knots[low]) * per_gap, (end - knots[low]) * per_gap
        second = volatilities[low] + leaving * (volatilities[high] - volatilities[low])
        if cell >= 0:
            per_cell, per_sum = 1 / (logs[cell + 1] - logs[cell]), 1 / (first + second)
            integral, width = (end - start) / (first * second), (end - start) * per_cell
            upper = (start - logs[cell]) * per_cell + width * (0.5 + (first - second) * per_sum / 3)
            means[cell] += integral * (1 - upper)
            means[cell + 1] += integral * upper
            if lanes:
                for index, near, far in ((low, 1 - entry, 1 - leaving), (high, entry, leaving)):
                    change = -integral * (near / first + far / second) * volatilities[index]
                    tilt = integral * width * 2 / 3 * (near * second - far * first) * per_sum**2 * volatilities[index]
                    slopes[cell, index] += change * (1 - upper) - tilt
                    slopes[cell + 1, index] += change * upper + tilt
        start, first = end, second
        knot, cell = knot + at_knot, cell + (not at_knot)
    scales = np.empty(size)
    for node in range(size):
        scales[node] = 2 / (logs[min(node + 1, size - 1)] - logs[max(node - 1, 0)])
        means[node] *= scales[node]
    nodal, loadings = means.copy(), np.zeros((size, lanes))
    for node in range(1, size - 1):
        down, up = logs[node] - logs[node - 1], logs[node + 1] - logs[node]
        left = (down * down + down * up - up * up) / (12 * down) * scales[node]
        right = (up * up + down * up - down * down) / (12 * up) * scales[node]
        # As a ratio, 2 m - sum(b m) stays positive beside a steep stretch.
        blurred = left * means[node - 1] + (1 - left - right) * means[node] + right * means[node + 1]
        nodal[node] = means[node] ** 2 / blurred
        own = ((1 - left - right) / blurred - 2 / means[node]) * scales[node] / 2
        left, right = left * scales[node - 1] / (2 * blurred), right * scales[node + 1] / (2 * blurred)
        for lane in range(lanes):
            loadings[node, lane] = (
                left * slopes[node - 1, lane] + own * slopes[node, lane] + right * slopes[node + 1, lane]
            )
    return nodal, loadings
