"""Sends a problem to extrapolated full grids or to the combination technique."""

from dataclasses import replace

import numpy as np

from basketry.execution import Estimate, Resources, Round, Rounds, Solve, Task
from basketry.methods.finite_difference.combined import CombinationPlan, CombinedLayout, pinned_combination, refine
from basketry.methods.finite_difference.domain import Domain, domain_for
from basketry.methods.finite_difference.forecast import MOST_FULL_DIFFUSIONS
from basketry.methods.finite_difference.full_grids import FullGridLayout, refine_full_grids, replay_full_grids
from basketry.methods.finite_difference.space import Resolution
from basketry.methods.finite_difference.tasks import Sizing, solve_grid
from basketry.methods.interface import sample_problem
from basketry.problem import Problem, Script
from basketry.schema.refusal import Refusal

_SHORT_OF_TOLERANCE = (
    "A finer grid would take too long or too much memory. Loosen the tolerance, or try another method."
)


def solve(problem: Problem, resources: Resources) -> Solve:
    sizing, domain = Sizing(problem), (yield from _laid_out(problem))
    if problem.pinned:
        return _finite((yield from CombinationPlan(sizing, pinned_combination(sizing)).run(domain, {})))
    strategy = refine_full_grids if sizing.diffusions <= MOST_FULL_DIFFUSIONS else refine
    estimate = _finite((yield from strategy(sizing, domain, resources)))
    if estimate.meets(problem.tolerance) or estimate.warnings:
        return estimate
    return replace(estimate, warnings=(_SHORT_OF_TOLERANCE,))


def replay(problem: Problem, layout: FullGridLayout | CombinedLayout, resources: Resources) -> Solve:
    """On the layout's own nodes, unless the market has moved so far that they no longer cover it."""
    sizing, domain = Sizing(problem), (yield from _laid_out(problem))
    domain = layout.domain if layout.domain.resembles(domain) else domain.widened(layout.domain.widenings)
    if isinstance(layout, FullGridLayout):
        return _finite((yield from replay_full_grids(sizing, replace(layout, domain=domain))))
    if len(layout.combination.coarsest) != len(sizing.names):  # a barrier has knocked in, and its asset dropped out
        return (yield from solve(problem, resources))
    return _finite((yield from CombinationPlan(sizing, layout.combination).run(domain, {})))


def _laid_out(problem: Problem) -> Rounds[Domain]:
    if not isinstance(problem.product, Script) or len(problem.product.timeline.events) < 20:
        return domain_for(problem)
    seconds = 5e-4 * len(problem.product.timeline.events)
    (domain,) = yield Round([Task("pilot", domain_for, (problem,), seconds, components=0)])
    return domain


def _finite(estimate: Estimate | None) -> Estimate:
    if estimate is None:
        message = "The values overflowed on every grid. Check the model's scale, raise the level, or use monte_carlo."
        raise Refusal(("method",), message, "unsupported")
    return estimate


def warm() -> None:
    heston = {"type": "heston", "initial": 0.04, "mean": 0.04, "speed": 1, "volatility": 0.5, "correlation": -0.5}
    market = {"rate": 0.05, "assets": [{"name": "S", "spot": 1, "volatility": heston}]}
    american = {"type": "option", "right": "put", "strike": 1, "maturity": 1, "exercise": "american"}
    script = {"type": "script", "source": "Theta 1; half = S / 2; Theta 1; V = S - half;"}
    for contract, solver in ((american, "adi"), (american, "multigrid"), (script, "adi")):
        method = {"name": "finite_difference", "solver": solver}
        problem = sample_problem(market, contract, method=method)
        names = Sizing(problem).state_names
        output = solve_grid(problem, domain_for(problem), Resolution((16,) * (2 + len(names)), 2, state_names=names))
        assert np.isfinite(output.reading).all()
    asset = {"name": "S", "spot": 1, "volatility": 0.2, "dividends": [{"time": 0.5, "amount": 0.01}]}
    problem = sample_problem({"rate": 0.05, "assets": [asset]}, american)
    assert np.isfinite(solve_grid(problem, domain_for(problem), Resolution((16,), 2), ("vega",)).reading).all()
