"""Foresees the work that a basket needs, from its size and how far it is from one-dimensional."""

import math

from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.shape import shape_of
from basketry.methods.principal_axes.sobol_check import needs_sobol_check

_OVERHEAD_SECONDS = 5e-4
_SOBOL_CHECK_SECONDS = 0.01
# A least-squares fit of log(seconds per axis) to `_features`, over 450 random baskets at many tolerances.
_EUROPEAN = (-10.345, 0.23, -1.001, -0.43, 0.537, -0.09, 0.038)
_BERMUDAN = (-9.837, 0.245, -1.509, -0.106, 0.478, -0.077, -0.633)
_AMERICAN = (-10.029, 0.332, 0.642, 0.123, 0.09, -0.051, -0.381)
_FITTED_AXES = 12
_FITTED_DATES = 12
# Up to this many, a sum of fixings costs no more than the overhead of its grids.
_TERMS_AN_AXIS = 8
_DEEPEST_START, _MOST_FIRST_GRIDS = 4, 80


def _features(basket: Basket, tolerance: float) -> list[float]:
    shape = shape_of(basket)
    digital = basket.option.digital
    digits = math.log(max((shape.deviation if digital is None else abs(digital)) / tolerance, 1.0))
    axes, root = math.log(min(basket.axes, _FITTED_AXES)), math.sqrt(max(shape.bend, 1e-4))
    return [1.0, digits, axes * root, digits * root, digits * axes * root, digits * axes, float(digital is not None)]


def expected_seconds(basket: Basket, tolerance: float) -> float:
    # Beyond the fitted sizes every term adds to each grid's work, and the grids of two axes begin to count.
    size = basket.axes * max(basket.axes / _FITTED_AXES, 1.0) ** 0.75
    size *= max(len(basket.amounts) / (_TERMS_AN_AXIS * basket.axes), 1.0)
    fit = _AMERICAN if basket.option.american else _BERMUDAN if basket.option.has_decisions else _EUROPEAN
    if fit is _BERMUDAN:
        dates = len(basket.option.exercise_times) / _FITTED_DATES
        size *= max(dates, dates**1.5 / 2)
    # Many pillars weigh on a few grids only, since the other axes are first explored without them.
    size += (len(basket.pillars) / _FITTED_DATES) ** 1.5 * min(size, 3.0)
    exponent = sum(weight * feature for weight, feature in zip(fit, _features(basket, tolerance), strict=True))
    return _OVERHEAD_SECONDS + needs_sobol_check(basket) * _SOBOL_CHECK_SECONDS + size * math.exp(min(exponent, 20.0))


def first_depth(basket: Basket, tolerance: float) -> int:
    """The sparse grid that a European is likely to need. Its small grids cost less than the rounds that they save."""
    shape = shape_of(basket)
    if not (0 < shape.bend < 1 and tolerance < shape.deviation) or basket.option.digital is not None:
        return 1
    # Each level gains about the square of the bend.
    likely = min(round(math.log(tolerance / shape.deviation) / (2 * math.log(shape.bend))), _DEEPEST_START)
    depths = range(2, likely + 1)
    return max((each for each in depths if math.comb(basket.axes - 1 + each, each) <= _MOST_FIRST_GRIDS), default=1)
