"""Put-call parity, by which an option with a heavy tail is sampled as its bounded opposite."""

from dataclasses import replace
from typing import cast

from basketry.problem import Option, Problem
from basketry.scripting import Formula


def has_bounded_opposite(problem: Problem) -> bool:
    model, option = problem.model, problem.product
    if not isinstance(option, Option) or option.on != "basket" or option.digital is not None or option.barrier:
        return False
    # A volatility formula may grow so fast that the spot's mean falls short of its forward.
    keeps_forwards = model.has_known_forwards and not any(isinstance(each, Formula) for each in model.volatilities)
    return keeps_forwards and option.european and bool((option.sign * option.weights >= 0).all())


def opposite(problem: Problem) -> Option:
    option = cast(Option, problem.product)
    return replace(option, sign=-option.sign)


def excess_over_opposite(problem: Problem) -> float:
    model, option = problem.model, cast(Option, problem.product)
    forward = option.weights @ model.forwards(option.maturity)
    return float(option.sign * (forward - option.strike) * model.discount(option.maturity))
