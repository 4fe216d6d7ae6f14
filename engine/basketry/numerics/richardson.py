"""Richardson extrapolation, and the check of a sequence's observed order.

Values have a row for each of some rising sizes n, and tend to their limit as c n^-p + ..., where p is the order.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from basketry.numerics.arrays import Array


def remainder(change: Any, order: float, ratio: Any = 2.0) -> Any:
    """What is still to come after a `change` that was made by multiplying the size by `ratio`."""
    return change / (ratio**order - 1)


def extrapolated(sizes: Sequence[float], values: Array, order: float) -> Array:
    """From each two neighbouring rows, one without the error of this order."""
    return values[1:] + remainder(np.diff(values, axis=0).T, order, np.divide(sizes[1:], sizes[:-1])).T


def tableau(values: Array, orders: Sequence[float]) -> list[Array]:
    """For sizes that double: the values, then a shorter column as each of `orders` is removed."""
    columns = [values]
    for order in orders:
        columns.append(columns[-1][1:] + remainder(np.diff(columns[-1], axis=0), order))
    return columns


def leftover(sizes: Sequence[float], order: float, removed: float | None = None) -> Array:
    """The error n^-order at each size, or what extrapolating at the order `removed` leaves of it."""
    errors = np.power(sizes, -float(order))
    return errors if removed is None else extrapolated(sizes, errors, removed)


def shows_order(sizes: Sequence[float], values: Array, order: float, removed: float | None = None) -> bool:
    """Whether the last change has shrunk from the one before at least as this order predicts."""
    seen = np.diff(values if removed is None else extrapolated(sizes, values, removed))
    predicted = np.diff(leftover(sizes, order, removed))
    return bool(abs(seen[-1]) <= abs(seen[-2]) * predicted[-1] / predicted[-2])
