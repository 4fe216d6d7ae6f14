"""The primitive operations to which every formula reduces, and their meaning on arrays.

NaN passes through every operation, comparisons included, so that none can hide it. Only
`SELECT` drops the branch that it does not take.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np

from basketry.numerics.arrays import Array

Values = float | Array


class Operation(IntEnum):
    NUMBER = 0
    VARIABLE = 1
    SPOT = 2
    ADD = 3
    SUBTRACT = 4
    MULTIPLY = 5
    DIVIDE = 6
    POWER = 7
    EXP = 8
    LOG = 9
    SQRT = 10
    MIN = 11
    MAX = 12
    ABOVE = 13
    AT_LEAST = 14
    EQUAL = 15
    SELECT = 16


STEPS = frozenset({Operation.ABOVE, Operation.AT_LEAST})
KINKS = frozenset({Operation.MIN, Operation.MAX})
COMPARISONS = STEPS | {Operation.EQUAL}


def _comparison(holds: np.ufunc) -> Callable[[Values, Values], Values]:
    def compare(left: Values, right: Values) -> Values:
        return np.where(np.isnan(left) | np.isnan(right), np.nan, holds(left, right))

    return compare


def _power(base: Values, exponent: Values) -> Values:
    # IEEE makes 1^NaN and NaN^0 equal to 1.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def _select(condition: Values, if_true: Values, if_false: Values) -> Values:
    """A condition between 0 and 1 comes from a ramp, and blends the branches that are finite."""
    chosen = np.where(condition >= 0.5, if_true, if_false)
    undecided = (condition != 0.0) & (condition != 1.0)
    if not np.any(undecided):
        return chosen
    blend = if_false + condition * (if_true - if_false)
    return np.where(undecided & (np.isfinite(blend) | np.isnan(condition)), blend, chosen)


ON_ARRAYS: dict[Operation, Callable[..., Any]] = {
    Operation.ADD: np.add,
    Operation.SUBTRACT: np.subtract,
    Operation.MULTIPLY: np.multiply,
    Operation.DIVIDE: np.divide,
    Operation.POWER: _power,
    Operation.EXP: np.exp,
    Operation.LOG: np.log,
    Operation.SQRT: np.sqrt,
    Operation.MIN: np.minimum,
    Operation.MAX: np.maximum,
    Operation.ABOVE: _comparison(np.greater),
    Operation.AT_LEAST: _comparison(np.greater_equal),
    Operation.EQUAL: _comparison(np.equal),
    Operation.SELECT: _select,
}


def smoothed(operation: Operation, left: Values, right: Values, width: Values) -> Values:
    """A step or kink averaged over margins within half of `width` either side.

    An exact tie stays sharp in a step: it is an atom, as in `S >= max(S, best)`, not a crossing.
    """
    sharp = ON_ARRAYS[operation](left, right)
    margin = np.subtract(left, right)
    inside = np.abs(margin) < 0.5 * width
    if operation in STEPS:
        return np.where(inside & (margin != 0.0), 0.5 + margin / width, sharp)
    rounding = (0.5 * width - np.abs(margin)) ** 2 / (2.0 * width)
    return np.where(inside, sharp + (rounding if operation is Operation.MAX else -rounding), sharp)
