"""Takes the trapezoid rule's error out of a function that switches on between two nodes.

Left in, that error is noise, which the combination's coefficients and the extrapolation in time both multiply.
"""

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import NDArray

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel

STENCIL = 16
_POWERS = 12
# The spread of frequencies, per cell, in a value smoothed over one step and multiplied by that step's density.
_BANDWIDTH = 0.65


def _tables() -> tuple[Array, Array]:
    """Each node's weight in interpolating at a root, and in the correction, by power of the root's position.

    Both are least-squares fits over waves of the frequencies that occur, which beats polynomials on as many nodes.
    """
    frequencies, roots = np.linspace(0.01, np.pi, 200)[:, None], chebyshev.chebpts1(2 * _POWERS) / 2
    importance = np.exp(-((frequencies / _BANDWIDTH) ** 2) / 2) / frequencies**2
    waves = importance * np.exp(1j * frequencies * (np.arange(STENCIL) - (STENCIL - 1) / 2))

    def fitted(targets: NDArray[np.complex128]) -> Array:
        weighted = importance * targets
        weights = np.linalg.lstsq(np.vstack([waves.real, waves.imag]), np.vstack([weighted.real, weighted.imag]))[0]
        return np.ascontiguousarray(polynomial.polyfit(roots, weights.T, _POWERS - 1))

    at_root = np.exp(1j * frequencies * roots)
    # A wave's integral from the root on, less its sum over the nodes after the root.
    return fitted(at_root), fitted(1j * at_root / frequencies - 0.5j / np.sin(frequencies / 2))


_INTERPOLATION, _CORRECTION = _tables()


@kernel(inline=True)
def _root(switch: Array, first: int, work: Array) -> float:
    """In cells from the middle of the stencil, between whose two central nodes `switch` changes sign."""
    for power in range(_POWERS):
        total = 0.0
        for node in range(STENCIL):
            total += _INTERPOLATION[power, node] * switch[np.uint64(first + node)]
        work[power] = total
    left, right = switch[first + STENCIL // 2 - 1], switch[first + STENCIL // 2]
    root = left / (left - right) - 0.5
    for _ in range(3):
        value = slope = 0.0
        for power in range(_POWERS - 1, -1, -1):
            slope = slope * root + value
            value = value * root + work[power]
        better = root - value / slope
        root = better if abs(better) <= 0.5 else root
    return root


@kernel(inline=True)
def correct_kink(values: Array, switch: Array, jump: Array, first: int, work: Array) -> None:
    """Adjusts the stencil from `first` on, where `values` holds a smooth function plus `jump` x (switch > 0)."""
    root = _root(switch, first, work)
    side = 1.0 if switch[first + STENCIL // 2] > 0 else -1.0
    for node in range(STENCIL):
        weight = 0.0
        for power in range(_POWERS - 1, -1, -1):
            weight = weight * root + _CORRECTION[power, node]
        values[np.uint64(first + node)] += side * weight * jump[np.uint64(first + node)]
