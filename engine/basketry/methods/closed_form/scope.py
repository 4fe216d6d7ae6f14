"""Which problems have a formula."""

import math
from typing import cast

import numpy as np

from basketry.methods.interface import Cost, Objection
from basketry.methods.lognormal_greeks import chained_greeks
from basketry.problem import Curve, Feature, Option, Problem, VolatilityCurve

FEATURES = frozenset({
    Feature.DIGITAL, Feature.BARRIER, Feature.DOUBLE_BARRIER, Feature.EARLY_EXERCISE, Feature.QUANTO,
    Feature.PROPORTIONAL_DIVIDENDS, Feature.ESCROWED_DIVIDENDS,
})  # fmt: skip
_NO_FORMULA = Objection(("contract",), "anything but a vanilla, digital or barrier option on one asset")
_SECONDS = 1e-4
_LEAST_DEVIATION, _MOST_DEVIATION = 1e-5, 10.0
# In deviations. Beyond them, a barrier's terms cancel too closely or are too many.
_MOST_DRIFT, _NARROWEST_CORRIDOR = 100.0, 0.03


def _is_steady(problem: Problem, option: Option, asset: int, deviation: float) -> bool:
    """Whether images apply, in this market and in those that its Greeks need."""
    model, barrier = problem.model, option.barrier
    rate, carry, volatility = cast(Curve, model.rate), model.carries[asset], model.volatilities[asset]
    assert isinstance(volatility, VolatilityCurve)
    if not (rate.is_flat and carry.is_flat and volatility.is_flat) or model.ex_times:
        return False
    if problem.greeks - chained_greeks(problem) or abs(carry.values[0]) * option.maturity > _MOST_DRIFT * deviation:
        return False
    if barrier is None:
        # An American digital is taken at the first touch, unless a negative rate makes waiting pay.
        is_out = option.gain(option.weights[asset] * model.spots[asset]) < 0
        return option.american and (option.digital or 0.0) > 0 and rate.values[0] >= 0 and is_out
    return option.european and math.log(barrier.upper / barrier.level) >= _NARROWEST_CORRIDOR * deviation


def limit(problem: Problem) -> Objection | None:
    option = cast(Option, problem.product)
    if (
        np.count_nonzero(option.weights) != 1
        or len(assets := option.assets) != 1
        or option.weights[assets[0]] <= 0
        or option.strike <= 0
    ):
        return _NO_FORMULA
    variance = cast(VolatilityCurve, problem.model.volatilities[assets[0]]).variance.integral(option.maturity)
    if not _LEAST_DEVIATION < (deviation := math.sqrt(variance)) < _MOST_DEVIATION:
        return _NO_FORMULA
    is_plain = option.european and option.barrier is None
    return None if is_plain or _is_steady(problem, option, assets[0], deviation) else _NO_FORMULA


def cost(problem: Problem) -> Cost:
    return Cost(_SECONDS, 0.0, chained_greeks(problem) if problem.greeks else frozenset())
