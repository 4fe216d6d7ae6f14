"""What the method can price, and at what cost."""

from basketry.methods.finite_difference.domain import has_known_coefficients
from basketry.methods.finite_difference.errors import own_greeks
from basketry.methods.finite_difference.forecast import effort
from basketry.methods.finite_difference.space import solver_settings
from basketry.methods.finite_difference.tasks import Sizing
from basketry.methods.interface import Cost, Objection
from basketry.problem import Feature, Problem, VolatilityCurve
from basketry.schema.refusal import Refusal

FEATURES = frozenset({
    Feature.FORMULA, Feature.TIMELINE, Feature.GEOMETRIC, Feature.RAINBOW, Feature.DIGITAL, Feature.EARLY_EXERCISE,
    Feature.BARRIER, Feature.FACTORS, Feature.FORMULA_RATE, Feature.STOCHASTIC_RATE, Feature.LOCAL_VOLATILITY,
    Feature.STOCHASTIC_VOLATILITY, Feature.DOUBLE_BARRIER, Feature.IMPLIED_SURFACE, Feature.QUANTO,
    Feature.PROPORTIONAL_DIVIDENDS, Feature.ESCROWED_DIVIDENDS, Feature.SPOT_DIVIDENDS,
})  # fmt: skip
MOST_AXES = 7
MOST_DATES = 5000
_MOST_DEVIATIONS_OF_DRIFT = 5.5


def _drift_overwhelms_barrier(problem: Problem) -> bool:
    """A watched axis cannot move with the forward. Upwinding then blurs the price, alike on all affordable grids."""
    if problem.barrier is None:
        return False
    model, asset, years = problem.model, problem.barrier.asset, problem.maturity
    volatility = model.volatilities[asset]
    if not (has_known_coefficients(problem, asset) and isinstance(volatility, VolatilityCurve)):
        return False
    return bool(
        model.carries[asset].integral(years) ** 2 > _MOST_DEVIATIONS_OF_DRIFT**2 * volatility.variance.integral(years)
    )


def limit(problem: Problem) -> Objection | None:
    if len(problem.product.event_times) > MOST_DATES:
        return Objection(("contract",), f"more than {MOST_DATES} dates")
    if _drift_overwhelms_barrier(problem):
        return Objection(("contract", "barrier"), "a barrier on an asset whose drift is so far above its volatility")
    sizing = Sizing(problem)
    if sizing.dynamics.is_singular and not (sizing.is_sheared or problem.pinned):
        return Objection(("market", "correlation"), "this contract and market with a correlation so near to singular")
    if sizing.diffusions > MOST_AXES:
        return Objection(("market", "assets"), f"more than {MOST_AXES} assets and stochastic factors")
    if sizing.diffusions + max(map(len, sizing.states), default=0) > MOST_AXES + 2 or sizing.dimensions > MOST_AXES:
        return Objection(("contract", "source"), f"more than {MOST_AXES} assets, factors and live variables together")
    return None


def cost(problem: Problem) -> Cost:
    settings = solver_settings(problem)
    if settings.scheme is not None and settings.solver != "multigrid":
        raise Refusal(("method", "scheme"), "Only the multigrid solver takes a scheme. Set the solver, or remove this.")
    sizing = Sizing(problem)
    return Cost(*effort(sizing), own_greeks(sizing))
