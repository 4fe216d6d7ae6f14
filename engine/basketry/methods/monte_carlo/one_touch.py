"""An American digital is taken at the first touch, so a bridge can price it with no exercise dates or policy.

Dates would converge only as their square root.
"""

import math
from dataclasses import replace

from basketry.methods.monte_carlo.scheme import STILL_VOLATILITY
from basketry.problem import Curve, Option, Problem, Watch
from basketry.products.symbols import as_script


def as_one_touch(problem: Problem) -> Problem:
    """The same value as a rebate on a watch, or the problem itself where waiting in the money might pay."""
    model, option = problem.model, problem.product
    if not (isinstance(option, Option) and option.american and (option.digital or 0.0) > 0):
        return problem
    is_plain = not (problem.pinned or option.barrier) and option.strike > 0 and option.weights.all()
    is_discounted = isinstance(model.rate, Curve) and min(model.rate.values) >= 0
    is_out = option.gain(option.underlying(model.spots)) < 0
    if not (is_plain and is_discounted and is_out and model.spot_volatilities().min() >= STILL_VOLATILITY):
        return problem
    levels = (-math.inf, option.strike) if option.sign > 0 else (option.strike, math.inf)
    divisors, rebate = (None,) * model.size, option.digital or 0.0
    watch = Watch(option.on, option.weights, option.assets, divisors, *levels, 0.0, option.maturity, None, rebate)
    untouched = as_script(replace(option, american=False, digital=0.0))
    return replace(problem, product=replace(untouched, watch=watch, notional=rebate))
