"""What kind of error a problem's time grid leaves."""

import math

import numpy as np

from basketry.problem import (
    Curve,
    Heston,
    HullWhite,
    Merton,
    Option,
    Problem,
    RandomClock,
    Script,
    ShortRate,
    VolatilityCurve,
)
from basketry.scripting import Choice

# Below this volatility drift outruns noise, and all paths want to exercise at about the same time.
STILL_VOLATILITY = 0.02


def decision_count(problem: Problem, dates: int) -> int:
    """After today; an American claim is exercised on so many `dates`."""
    product = problem.product
    if isinstance(product, Script):
        return sum(event.choice is not Choice.NONE for event in product.timeline.events[1:])
    return dates - 1 + 2 * len(problem.model.ex_times) if product.american else len(product.event_times) - 1


def steps_exactly(problem: Problem) -> bool:
    """Whether a step of any length between fixed times is free of bias."""
    model, barrier = problem.model, problem.barrier
    if not model.is_black_scholes or problem.product.watch or barrier is None:
        return model.is_black_scholes and not problem.product.watch
    rebate_is_timed = barrier.rebate != 0 and not barrier.knocks_in and model.rate != Curve.flat(0.0)
    return model.jumps is None and not rebate_is_timed and not model.has_escrow


def needs_coarser_grids(problem: Problem) -> bool:
    return problem.product.american or not steps_exactly(problem)


def fewest_steps(problem: Problem) -> int:
    """Enough for even the coarsest grid to follow the model's fastest change, so that the bias shows its order."""
    model = problem.model
    if steps_exactly(problem):
        return _power_of_two_steps(problem, _exercise_pace(problem))
    parts = (model.rate, *model.yields, *model.volatilities)
    paces = [2 * part.speed for part in parts if isinstance(part, Heston | ShortRate | HullWhite)]
    paces += [4.0, _exercise_pace(problem), 16 * float(model.spot_volatilities().max()) ** 2]
    if (problem.barrier or problem.product.watch) and isinstance(model.jumps, Merton):
        paces.append(4 * model.jumps.intensity)
    return _power_of_two_steps(problem, max(paces))


def _power_of_two_steps(problem: Problem, steps_a_year: float) -> int:
    return 1 << math.ceil(math.log2(min(max(problem.maturity * steps_a_year, 16), 512)))


def _exercise_pace(problem: Problem) -> float:
    """An American claim is decided within (volatility / drift)^2 years. With no noise, the dates' floor takes over."""
    model = problem.model
    if not problem.product.american or (volatility := model.spot_volatilities().min()) < STILL_VOLATILITY:
        return 0.0
    return float(4 * (max(np.abs(carry.values).max() for carry in model.carries) / volatility) ** 2)


def is_rough(problem: Problem) -> bool:
    """Whether the grid's bias may fall only as the root of the step.

    It does where nodes watch a barrier that no bridge describes, or exercise happens along a jump or a ridge of
    the payoff.
    """
    product = problem.product
    if (problem.barrier or product.watch) and isinstance(problem.model.jumps, RandomClock):
        return True
    return product.american and (product.has_ridge or product.is_discontinuous)


def has_one_direction(problem: Problem) -> bool:
    """Whether a step moves the value smoothly and mostly along the first normal, so that few branches will do."""
    model, product = problem.model, problem.product
    if not isinstance(product, Option) or product.is_rainbow or product.is_discontinuous or product.barrier:
        return False
    return len(model.motions) == model.size and model.jumps is None and bool((product.weights >= 0).all())


def is_certain(problem: Problem) -> bool:
    """Whether every path is bound to pay the same."""
    model, product = problem.model, problem.product
    if isinstance(product, Script) and not product.assets:
        return isinstance(model.rate, Curve)
    still = all(isinstance(each, VolatilityCurve) and not any(each.implied) for each in model.volatilities)
    return still and model.has_deterministic_rates and model.jumps is None
