"""Richardson extrapolation over a ladder of grids, and how wrong its last value may be."""

from collections.abc import Sequence

import numpy as np

from basketry.arrays import Array

# Orders at which what extrapolation leaves may shrink. Two is missing because extrapolation removes it.
_ORDERS = (3.0, 2.5, 1.5, 1.0, 0.5)
# The last change counts most. The ones before guard against its being small by luck.
SAFETY = (2.0, 1.0, 0.1)
FEWEST_RUNGS = 3


def extrapolated(sizes: Sequence[int], values: Array) -> Array:
    """From each pair of neighbouring rungs, a value without their second-order error. `values` has a row for each."""
    gains = 1 / (np.square(np.divide(sizes[1:], sizes[:-1])) - 1)
    return values[1:] + (gains * np.diff(values, axis=0).T).T


def _unit_errors(sizes: Sequence[int], order: float) -> Array:
    """What extrapolation leaves of an error of size^-order."""
    return extrapolated(sizes, np.power(sizes, -order))


def observed_order(sizes: Sequence[int], prices: Array, expected: float) -> float:
    """`expected`, unless the extrapolated prices are creeping one way more slowly than that."""
    changes = np.diff(extrapolated(sizes, prices))
    for order in _ORDERS:
        unit = np.diff(_unit_errors(sizes, order))
        if order <= expected and (
            len(changes) < 2
            or changes[-1] * changes[-2] <= 0
            or abs(changes[-1] / unit[-1]) <= abs(changes[-2] / unit[-2])
        ):
            return order
    return _ORDERS[-1]


def residuals(sizes: Sequence[int], values: Array, order: float) -> Array:
    """For each of the last few changes, the error that it implies for the last extrapolated value, with a margin."""
    changes, unit = np.diff(extrapolated(sizes, values), axis=0), _unit_errors(sizes, order)
    implied = (changes.T * unit[-1] / np.diff(unit)).T[::-1][: len(SAFETY)]
    return (implied.T * SAFETY[: len(implied)]).T
