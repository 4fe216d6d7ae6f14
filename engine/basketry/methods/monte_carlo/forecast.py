"""The cost of reaching the tolerance, guessed from the request alone."""

import math
from dataclasses import replace

from basketry.methods.monte_carlo.blocks import REPLICATES
from basketry.methods.monte_carlo.layout import TRAINING_SIZES, SamplingLayout, first_layout
from basketry.methods.monte_carlo.multilevel.levels import fused_script
from basketry.methods.monte_carlo.scheme import has_one_direction, is_rough, needs_coarser_grids, steps_exactly
from basketry.methods.monte_carlo.solver import MOST_DATES, MOST_STEPS
from basketry.problem import Heston, Option, Problem, Script
from basketry.problem.resolve import notional
from basketry.simulation.leverage import rough_assets


def _deviation(problem: Problem) -> float:
    """About that of a path's value."""
    model, product = problem.model, problem.product
    if isinstance(product, Option) and product.digital is not None:
        return 0.5 * abs(product.digital)
    volatility = max(float(model.spot_volatilities().mean()), 0.0 if model.is_black_scholes else 0.15)
    return 0.6 * notional(model, product) * min(volatility * math.sqrt(problem.maturity), 3.0)


def _steps(problem: Problem, demand: float) -> float:
    """`demand` is the deviation over the tolerance."""
    if is_rough(problem):
        return (0.3 * demand) ** (2 if problem.product.is_discontinuous or problem.barrier else 1.3)
    if problem.product.american and has_one_direction(problem) and problem.model.has_deterministic_rates:
        # Waiting for the next date loses up to a sixth of a step's carry.
        carry = notional(problem.model, problem.product) * problem.model.largest_rate * problem.maturity
        return 0.12 * carry / problem.tolerance + 0.01 * demand
    if problem.product.american:
        return 0.08 * demand
    return 0.0 if steps_exactly(problem) else 0.012 * demand


def _decoupling(problem: Problem) -> float:
    """The factor of paths for a variance that nears zero, where the grids' paths part. Fitted to 16 trades."""
    hestons = (each for each in problem.model.volatilities if isinstance(each, Heston))
    ratio = max((each.volatility**2 / max(2 * each.speed * each.mean, 1e-12) for each in hestons), default=0.0)
    return min(max(4 * ratio, 1.0), 20.0)


def _paths(problem: Problem, layout: SamplingLayout, demand: float) -> float:
    """Sobol points do the better, the fewer the dimensions and the smoother the payoff."""
    product = problem.product
    if problem.product.has_decisions:
        lumpy = problem.product.is_discontinuous or problem.model.jumps is not None
        return (
            (8.0 if needs_coarser_grids(problem) else 4.0)
            * demand**1.6
            * (8 if lumpy else 0.25 if has_one_direction(problem) else 1)
        )
    if needs_coarser_grids(problem):
        return (2 * demand) ** 1.6 * _decoupling(problem)
    averaged = isinstance(product, Option) and product.on in ("basket", "geometric")
    dimensions = (1 if averaged else problem.model.size) * math.sqrt(layout.steps)
    rate = 0.5 + (0.3 if problem.product.is_discontinuous else 0.45) / dimensions**0.35
    return ((4.0 if problem.product.is_discontinuous else 3.0) * demand) ** (1 / rate) + 20 * demand


def expected_layout(problem: Problem) -> SamplingLayout | None:
    """None if the tolerance needs more steps than the method takes."""
    layout = first_layout(problem)
    demand = min(_deviation(problem) / problem.tolerance, 1e12)
    steps = _steps(problem, demand) if needs_coarser_grids(problem) else 0.0
    if steps > 2 * (MOST_DATES if problem.product.american else MOST_STEPS):
        return None
    factor = max(round(steps / layout.steps), 1)
    layout = replace(layout, counts=tuple(factor * count for count in layout.counts))
    # A script's averages, caps and early ends leave it less variance than an option on the same assets.
    paths = _paths(problem, layout, demand) / (4 if isinstance(problem.product, Script) else 1)
    training = sum(4 * training_size.paths * training_size.branches <= paths for training_size in TRAINING_SIZES[1:])
    return replace(layout, points=max(int(paths / (REPLICATES * layout.branches)), layout.points), training=training)


def multilevel_seconds(problem: Problem) -> float:
    """From the shape of the timeline. Making its grids would take longer than some other methods' solves."""
    model, script = problem.model, fused_script(problem)
    assert script is not None
    demand, dates = min(_deviation(problem) / problem.tolerance, 1e12), len(script.event_times)
    is_watched = script.watch or (script.is_discontinuous and dates > 60)
    is_stepped = is_watched or not model.is_black_scholes
    steps = max(min(dates, 12 * script.maturity) if is_watched else dates, 4 * script.maturity * bool(is_stepped), 1)
    rate = 0.5 + (0.25 if script.is_discontinuous else 0.4) / (model.size * steps) ** 0.2
    paths = (2.5 * demand) ** (1 / rate) + 20 * demand
    is_noisy = rough_assets(model) or len(model.motions) > model.size
    # The corrections are plain Monte Carlo on finer grids, with a small share of the variance.
    corrections = (1.5 * demand) ** 2 * (30 if is_noisy else 0.5 if is_watched else 0.1) * bool(is_stepped)
    return 0.004 + 0.004 * model.size * bool(is_stepped) + 1.5e-8 * model.size * steps * (paths + corrections)
