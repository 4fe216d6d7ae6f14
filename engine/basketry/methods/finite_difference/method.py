"""What the method can price, and which of its strategies a problem gets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from basketry.execution import Estimate, Resources, Round, Rounds, Solve, Task
from basketry.methods.finite_difference.chart import Chart, chart_for
from basketry.methods.finite_difference.combined import CombinedLayout, Plan, pinned_combination, refine, surface
from basketry.methods.finite_difference.effort import MOST_FULL_DIFFUSIONS, effort
from basketry.methods.finite_difference.ladder import LadderLayout, climb, replay_ladder
from basketry.methods.finite_difference.outcome import own_greeks
from basketry.methods.finite_difference.space import Resolution, solver_settings
from basketry.methods.finite_difference.tasks import Sizing, solve_grid
from basketry.methods.interface import Cost, Objection
from basketry.numerics.arrays import Array
from basketry.problem import Curve, Problem, Script, VolatilityCurve, resolve
from basketry.schema.refusal import Refusal
from basketry.schema.request import Request

MOST_AXES = 7
MOST_DATES = 5000
_MOST_DEVIATIONS_OF_DRIFT = 5.5
_SHORT_OF_TOLERANCE = (
    "A finer grid would take too long or too much memory. Loosen the tolerance, or try another method."
)


def _drift_overwhelms_barrier(problem: Problem) -> bool:
    """A watched axis cannot move with the forward. Upwinding then blurs the price, alike on all affordable grids."""
    if problem.barrier is None:
        return False
    model, asset, years = problem.model, problem.barrier.asset, problem.maturity
    rate, payout, volatility = model.rate, model.yields[asset], model.volatilities[asset]
    if not (isinstance(rate, Curve) and isinstance(payout, Curve) and isinstance(volatility, VolatilityCurve)):
        return False
    carry = rate.integral(years) - payout.integral(years)
    return bool(carry**2 > _MOST_DEVIATIONS_OF_DRIFT**2 * volatility.variance.integral(years))


def objection(problem: Problem) -> Objection | None:
    model, product = problem.model, problem.product
    if model.jumps is not None:
        return Objection(("market", "jumps"), "jumps")
    if model.driver is not None:
        return Objection(("market", "driver"), "a driver")
    if problem.maturity == 0:
        return Objection(("contract",), "a script in which no time passes")
    if len(product.timeline.events if isinstance(product, Script) else product.exercise_times) > MOST_DATES:
        return Objection(("contract",), f"more than {MOST_DATES} dates")
    if _drift_overwhelms_barrier(problem):
        return Objection(("contract", "barrier"), "a barrier on an asset whose drift is so far above its volatility")
    sizing = Sizing(problem)
    if sizing.diffusions > MOST_AXES:
        return Objection(("market", "assets"), f"more than {MOST_AXES} assets and stochastic factors")
    if sizing.diffusions + max(map(len, sizing.states), default=0) > MOST_AXES + 2 or sizing.dimensions > MOST_AXES:
        return Objection(("contract", "source"), f"more than {MOST_AXES} assets, factors and live variables together")
    return None


def cost(problem: Problem) -> Cost:
    settings = solver_settings(problem)
    if settings.scheme is not None and settings.solver != "multigrid":
        raise Refusal(("method", "scheme"), "Only the multigrid solver takes a scheme. Set the solver, or remove this.")
    return Cost(*effort(Sizing(problem)), own_greeks(problem))


def solve(problem: Problem, resources: Resources) -> Solve:
    sizing, chart = Sizing(problem), (yield from _charted(problem))
    if problem.pinned:
        return _finite((yield from Plan(sizing, pinned_combination(sizing)).run(chart, {})))
    strategy = climb if sizing.diffusions <= MOST_FULL_DIFFUSIONS else refine
    estimate = _finite((yield from strategy(sizing, chart, resources)))
    if estimate.meets(problem.tolerance) or estimate.warnings:
        return estimate
    return replace(estimate, warnings=(_SHORT_OF_TOLERANCE,))


def replay(problem: Problem, layout: LadderLayout | CombinedLayout, resources: Resources) -> Solve:
    """On the layout's own nodes, unless the market has moved so far that they no longer cover it."""
    sizing, chart = Sizing(problem), (yield from _charted(problem))
    chart = layout.chart if layout.chart.resembles(chart) else chart.widened(layout.chart.widenings)
    if isinstance(layout, LadderLayout):
        return _finite((yield from replay_ladder(sizing, replace(layout, chart=chart))))
    if len(layout.combination.coarsest) != len(sizing.names):  # a barrier has knocked in, and its asset dropped out
        return (yield from solve(problem, resources))
    return _finite((yield from Plan(sizing, layout.combination).run(chart, {})))


def around_spot(problem: Problem, multiples: Sequence[float]) -> Rounds[Array]:
    """The pinned combination's prices with each asset's spot times each of `multiples`: an axis for each asset."""
    sizing = Sizing(problem)
    if isinstance(problem.product, Script) or sizing.has_ridge:
        raise Refusal(("contract",), "This contract's grids do not lie along the spots. Price each spot by itself.")
    return surface(sizing, chart_for(problem), multiples)


def _charted(problem: Problem) -> Rounds[Chart]:
    if not isinstance(problem.product, Script) or len(problem.product.timeline.events) < 20:
        return chart_for(problem)
    seconds = 5e-4 * len(problem.product.timeline.events)
    (chart,) = yield Round([Task("pilot", chart_for, (problem,), seconds, components=0)])
    return chart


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
        problem = resolve(Request.model_validate({"market": market, "contract": contract, "method": method}))
        names = Sizing(problem).state_names
        output = solve_grid(problem, chart_for(problem), Resolution((16,) * (2 + len(names)), 2, state_names=names))
        assert np.isfinite(output).all()
