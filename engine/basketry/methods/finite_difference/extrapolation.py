"""How wrong the last extrapolated value of a sequence of grids may be."""

import math
from collections.abc import Sequence

import numpy as np

from basketry.numerics import richardson
from basketry.numerics.arrays import Array

# Orders at which what extrapolation leaves may shrink. Two is missing because extrapolation removes it.
_ORDERS = (3.0, 2.5, 1.5, 1.0, 0.5)
# The last change counts most. The ones before guard against its being small by luck.
_SAFETY = (2.0, 1.2, 0.2)
# Just past a turn the changes are small, though the error may be at its largest.
_TURNING_ORDER = 1.5
_ROUGH_SHARE = 0.1
_NEARLY_SECOND = 1.7
FEWEST_GRIDS = 3
SCHEME_ORDER = 2.0


def observed_order(sizes: Sequence[int], prices: Array, expected: float) -> float:
    """`expected`, unless the extrapolated prices are creeping one way more slowly than that, or have just turned."""
    changes = np.diff(richardson.extrapolated(sizes, prices, SCHEME_ORDER))
    if len(changes) < 2 or changes[-1] * changes[-2] == 0:
        return expected
    if changes[-1] * changes[-2] < 0:
        return min(expected, _TURNING_ORDER)
    shown = (order for order in _ORDERS if richardson.shows_order(sizes, prices, order, SCHEME_ORDER))
    return next((order for order in shown if order <= expected), _ORDERS[-1])


def order_with_splitting(sizes: Sequence[int], prices: Array) -> float:
    """Splitting exercise off a step errs at first order. That term leads if the prices fall short of the second."""
    return math.inf if richardson.shows_order(sizes, prices, _NEARLY_SECOND) else 1.0


def residuals(
    sizes: Sequence[int], values: Array, order: float, fineness: float, roughness: float, doubted: float
) -> Array:
    """Signed parts of the last extrapolated value's error, a row for each.

    Each of the last few changes implies an error at this order. The last row is a share of the extrapolation itself,
    which still stands if errors of two orders happen to cancel over the grids in sight. `fineness` is the finest
    grid's cells to a deviation at maturity, and `roughness` that deviation over the one between two rough dates. The
    error only settles to its order once a cell is well within the latter. That share is at least `doubted`.
    """
    improved, unit = (
        richardson.extrapolated(sizes, values, SCHEME_ORDER),
        richardson.leftover(sizes, order, SCHEME_ORDER),
    )
    implied = (np.diff(improved, axis=0).T * unit[-1] / np.diff(unit)).T[::-1]
    share = max(1 / fineness if order > 2 else _ROUGH_SHARE, min((roughness / fineness) ** 2, 1.0), doubted)
    return np.array([*map(np.multiply, _SAFETY, implied), share * (improved[-1] - values[-1])])
