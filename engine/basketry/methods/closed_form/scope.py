"""Which problems have a formula."""

import math
from typing import cast

from basketry.methods.closed_form.rainbow import Rainbow, rainbow_of
from basketry.methods.interface import Cost, Objection
from basketry.methods.lognormal_greeks import chained_greeks
from basketry.problem import Curve, Feature, Merton, Option, Problem, VolatilityCurve

FEATURES = frozenset({
    Feature.DIGITAL, Feature.BARRIER, Feature.DOUBLE_BARRIER, Feature.EARLY_EXERCISE, Feature.QUANTO,
    Feature.PROPORTIONAL_DIVIDENDS, Feature.ESCROWED_DIVIDENDS, Feature.JUMPS, Feature.RAINBOW,
})  # fmt: skip
_NO_FORMULA = Objection(("contract",), "this contract in this market, which has no formula")
_SECONDS = 1e-4
_LEAST_DEVIATION, _MOST_DEVIATION = 1e-5, 10.0
# In deviations. Beyond them, a barrier's terms cancel too closely or are too many.
_MOST_DRIFT, _NARROWEST_CORRIDOR = 100.0, 0.03
# Merton's series stays short, and its forwards finite.
_MOST_JUMPS, _LARGEST_JUMP = 200.0, 1.5
# Simulation takes about the first for a bar of this share of a rainbow's size, and ten times that for a tenth of it.
_SIMULATED_SECONDS, _SIMULATED_SHARE, _LONGEST_SECONDS = 0.02, 4e-4, 1.0
_MOST_TERMS, _TERM_BYTES = 4e6, 32


def own_greeks(problem: Problem) -> frozenset[str]:
    """Jumps add to the pricing equation, and so to theta."""
    if not problem.greeks:
        return frozenset()
    return chained_greeks(problem) - {"theta"} if problem.model.jumps else chained_greeks(problem)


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


def _has_short_series(problem: Problem, asset: int) -> bool:
    if not isinstance(jumps := problem.model.jumps, Merton):
        return False
    size = abs(jumps.mean[asset]) + jumps.covariance[asset, asset] / 2
    return bool(size <= _LARGEST_JUMP and jumps.intensity * problem.maturity * math.exp(size) <= _MOST_JUMPS)


def _is_quick_rainbow(problem: Problem, option: Option) -> bool:
    if not option.european or option.barrier or problem.model.jumps or problem.greeks - own_greeks(problem):
        return False
    if (rainbow := rainbow_of(problem)) is None:
        return False
    simulated = _SIMULATED_SECONDS * max(_SIMULATED_SHARE * rainbow.size / problem.tolerance, 1.0)
    return rainbow.terms <= _MOST_TERMS and rainbow.seconds <= min(simulated, _LONGEST_SECONDS)


def limit(problem: Problem) -> Objection | None:
    option = cast(Option, problem.product)
    if option.is_rainbow:
        return None if _is_quick_rainbow(problem, option) else _NO_FORMULA
    if len(assets := option.assets) != 1 or option.weights[assets[0]] <= 0 or option.strike <= 0:
        return _NO_FORMULA
    variance = cast(VolatilityCurve, problem.model.volatilities[assets[0]]).variance.integral(option.maturity)
    if not _LEAST_DEVIATION < (deviation := math.sqrt(variance)) < _MOST_DEVIATION:
        return _NO_FORMULA
    is_plain = option.european and option.barrier is None
    if problem.model.jumps:
        return None if is_plain and _has_short_series(problem, assets[0]) else _NO_FORMULA
    return None if is_plain or _is_steady(problem, option, assets[0], deviation) else _NO_FORMULA


def cost(problem: Problem) -> Cost:
    if not cast(Option, problem.product).is_rainbow:
        return Cost(_SECONDS, 0.0, own_greeks(problem))
    rainbow = cast(Rainbow, rainbow_of(problem))
    return Cost(rainbow.seconds, _TERM_BYTES * rainbow.terms, own_greeks(problem))
