"""The cost of reaching the tolerance, guessed from the request alone."""

import math
from dataclasses import replace

from basketry.methods.interface import Cost
from basketry.methods.monte_carlo.blocks import REPLICATES
from basketry.methods.monte_carlo.events import is_american
from basketry.methods.monte_carlo.layout import EFFORTS, Layout, first_layout
from basketry.methods.monte_carlo.scores import scored_greeks
from basketry.methods.monte_carlo.solver import MOST_DATES, MOST_SECONDS, MOST_STEPS
from basketry.methods.monte_carlo.traits import has_steps, is_rough, needs_coarser_grids, steps_exactly
from basketry.methods.monte_carlo.workload import workload
from basketry.problem import Option, Problem, Script
from basketry.problem.resolve import notional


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
        return (0.3 * demand) ** (2 if has_steps(problem) or problem.barrier else 1.3)
    if is_american(problem.product):
        return 0.08 * demand
    return 0.0 if steps_exactly(problem) else 0.012 * demand


def _paths(problem: Problem, layout: Layout, demand: float) -> float:
    """Sobol points do the better, the fewer the dimensions and the smoother the payoff."""
    product = problem.product
    if problem.product.has_decisions:
        lumpy = has_steps(problem) or problem.model.jumps is not None
        return (8.0 if needs_coarser_grids(problem) else 4.0) * demand**1.6 * (8 if lumpy else 1)
    if needs_coarser_grids(problem):
        return (2 * demand) ** 1.6
    averaged = isinstance(product, Option) and product.on in ("basket", "geometric")
    dimensions = (1 if averaged else problem.model.size) * math.sqrt(layout.steps)
    rate = 0.5 + (0.3 if has_steps(problem) else 0.45) / dimensions**0.35
    return ((4.0 if has_steps(problem) else 3.0) * demand) ** (1 / rate) + 20 * demand


def cost(problem: Problem) -> Cost:
    layout = first_layout(problem)
    if problem.maturity == 0:
        return Cost(0.0, 0.0)
    if not problem.pinned:
        demand = min(_deviation(problem) / problem.tolerance, 1e12)
        steps = _steps(problem, demand) if needs_coarser_grids(problem) else 0.0
        if steps > 2 * (MOST_DATES if is_american(problem.product) else MOST_STEPS):
            return Cost(math.inf, workload(problem, layout).sampling_bytes)
        factor = max(round(steps / layout.steps), 1)
        layout = replace(layout, counts=tuple(factor * count for count in layout.counts))
        # A script's averages, caps and early ends leave it less variance than an option on the same assets.
        paths = _paths(problem, layout, demand) / (4 if isinstance(problem.product, Script) else 1)
        rung = sum(4 * effort.paths * effort.branches <= paths for effort in EFFORTS[1:])
        layout = replace(layout, points=max(int(paths / (REPLICATES * layout.branches)), layout.points), rung=rung)
    work = workload(problem, layout)
    overhead = 0.008 + 2e-4 * layout.steps + 5e-9 * len(problem.model.motions) ** 3
    seconds = overhead + work.seconds(layout) * (1.0 if problem.pinned else 1.5)
    reachable = problem.pinned or seconds < 3 * MOST_SECONDS
    return Cost(
        seconds if reachable else math.inf, max(work.sampling_bytes, work.training_bytes), scored_greeks(problem)
    )
