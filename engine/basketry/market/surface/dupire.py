"""Dupire's forward equation over a period of constant drift m, with its tangents and its adjoint.

Prices over the forward obey (2 / s^2) (dc/dt + m K c') = K^2 c''. In strike the scheme is compact and of fourth order,
M dc/dt = A c. In time, exp(t A / M) is a polynomial in R = M / (M - g t A): Norsett's restricted Pade approximation,
of sixth order, which damps the payoff's kink and needs one factorisation. The end nodes keep their values.
"""

from typing import Any

import numpy as np
from scipy.special import poch, roots_laguerre

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel

_STAGES = 6
# Each root of the Laguerre polynomial gains an order. The fourth is the most accurate that stays stable to 85 degrees.
_POLE = float(1 / roots_laguerre(_STAGES)[0][3])
_ORDERS = np.arange(_STAGES)[:, None]
_WEIGHTS = np.linalg.solve(poch(np.arange(1, _STAGES + 1), _ORDERS) * _POLE**_ORDERS, np.ones(_STAGES))
# Spares an index its test for a negative value.
_unsigned: Any = np.uint64


@kernel
def factorise(stencils: Array, precisions: Array, drift: float, step: float) -> Array:
    """From 1 / s^2 by node: M's three entries and the outer two of the LU factors of M - g t A, over the pivot."""
    factors = np.zeros((precisions.size, 5))
    factors[0, 1] = factors[-1, 1] = 1.0
    scaled = _POLE * step
    for node in range(1, precisions.size - 1):
        row = node - 1
        left, middle, right = 2 * precisions[row], 2 * precisions[node], 2 * precisions[node + 1]
        tilt = drift * (stencils[row, 5, 0] * left + stencils[row, 5, 1] * middle + stencils[row, 5, 2] * right)
        # Where drift swamps diffusion, the correction must not swamp the diagonal.
        tilt /= 1 + 4 * tilt * tilt
        left *= stencils[row, 1, 0] - tilt
        middle *= stencils[row, 1, 1]
        right *= stencils[row, 1, 2] + tilt
        for side in range(3):
            slope = left * stencils[row, 2, side] + middle * stencils[row, 3, side] + right * stencils[row, 4, side]
            factors[node, side] = scaled * (drift * slope - stencils[row, 0, side])
        lower, upper = left + factors[node, 0], right + factors[node, 2]
        inverse = 1 / (middle + factors[node, 1] - lower * factors[row, 4])
        factors[node, 0], factors[node, 1], factors[node, 2] = left * inverse, middle * inverse, right * inverse
        factors[node, 3], factors[node, 4] = lower * inverse, upper * inverse
    return factors


@kernel(exact=True)
def advance(factors: Array, prices: Array, steps: int) -> tuple[Array, Array]:
    """The calls and puts after `steps` steps, and every power of R on the way, which `advance_tangents` needs."""
    size = prices.shape[0]
    stages = np.empty((steps, _STAGES + 1, size, 2))
    total = prices.copy()
    for step in range(steps):
        for node in range(size):
            stages[step, 0, node, 0], stages[step, 0, node, 1] = total[node, 0], total[node, 1]
            total[node, 0] = total[node, 1] = 0.0
        for stage in range(_STAGES):
            old, new, weight = stages[step, stage], stages[step, stage + 1], _WEIGHTS[stage]
            call, put = old[0, 0], old[0, 1]
            new[0, 0], new[0, 1] = call, put
            for row in range(size - 2):
                node, up = row + 1, row + 2
                left, middle, right, lower = factors[node, 0], factors[node, 1], factors[node, 2], factors[node, 3]
                call = left * old[row, 0] + middle * old[node, 0] + right * old[up, 0] - lower * call
                put = left * old[row, 1] + middle * old[node, 1] + right * old[up, 1] - lower * put
                new[node, 0], new[node, 1] = call, put
            new[-1, 0], new[-1, 1] = old[-1, 0], old[-1, 1]
            for back in range(size):
                node = _unsigned(size - 1 - back)
                call, put = new[node, 0] - factors[node, 4] * call, new[node, 1] - factors[node, 4] * put
                new[node, 0], new[node, 1] = call, put
                total[node, 0] += weight * call
                total[node, 1] += weight * put
    return total, stages


@kernel
def advance_tangents(
    factors: Array, stages: Array, tangents: Array, loadings: Array, strikes: Array, growth: float
) -> None:
    """Carries [node, parameter] derivatives of the prices along, in place, given d log volatility as `loadings`.

    From y = R x follows dy = R (dx + 2 d log s (y - x + g `growth` K y')), where `growth` is the drift over a step.
    """
    size, count = tangents.shape
    power, source = np.empty((size, count)), np.empty((size, count))
    for step in range(stages.shape[0]):
        for node in range(size):
            for lane in range(count):
                power[node, lane] = source[node, lane] = tangents[node, lane]
                tangents[node, lane] = 0.0
        for stage in range(_STAGES):
            old, new, weight = stages[step, stage], stages[step, stage + 1], _WEIGHTS[stage]
            for node in range(1, size - 1):
                # Calls and puts gain alike, and the cheaper one shows it with less rounding.
                side = 1 if new[node, 1] < new[node, 0] else 0
                slope = (new[node + 1, side] - new[node - 1, side]) / (strikes[node + 1] - strikes[node - 1])
                gain = 2 * (new[node, side] - old[node, side] + _POLE * growth * strikes[node] * slope)
                for lane in range(count):
                    source[node, lane] = power[node, lane] + gain * loadings[node, lane]
            for node in range(1, size - 1):
                left, middle, right, lower = factors[node, 0], factors[node, 1], factors[node, 2], factors[node, 3]
                before, below, here, above, out = (
                    power[node - 1],
                    source[node - 1],
                    source[node],
                    source[node + 1],
                    power[node],
                )
                for lane in range(count):
                    out[lane] = left * below[lane] + middle * here[lane] + right * above[lane] - lower * before[lane]
            for node in range(size - 1, -1, -1):
                upper, after, out, total = factors[node, 4], power[min(node + 1, size - 1)], power[node], tangents[node]
                for lane in range(count):
                    value = out[lane] - upper * after[lane]
                    out[lane] = value
                    total[lane] += weight * value


@kernel
def retreat(factors: Array, cotangent: Array, steps: int) -> Array:
    """The transpose of `advance`, on one column."""
    size = cotangent.size
    total, power, solved = cotangent.copy(), np.empty(size), np.empty(size)
    for _ in range(steps):
        for node in range(size):
            power[node], total[node] = total[node], 0.0
        for stage in range(_STAGES):
            solved[0] = power[0]
            for node in range(1, size):
                solved[node] = power[node] - factors[node - 1, 4] * solved[node - 1]
            for node in range(size - 2, -1, -1):
                solved[node] -= factors[node + 1, 3] * solved[node + 1]
            for node in range(size):
                value = factors[node, 1] * solved[node]
                if node > 0:
                    value += factors[node - 1, 2] * solved[node - 1]
                if node < size - 1:
                    value += factors[node + 1, 0] * solved[node + 1]
                power[node] = value
                total[node] += _WEIGHTS[stage] * value
    return total
