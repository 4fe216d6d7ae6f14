"""What the method can price, and at what cost."""

from collections.abc import Iterator

import numpy as np

from basketry.methods.bsde.equation import Equation
from basketry.methods.bsde.forecast import Effort
from basketry.methods.bsde.polynomials import MOST_TERMS, count_terms
from basketry.methods.bsde.resolution import MOST_STEPS, PicardSettings
from basketry.methods.bsde.solver import has_own_deltas
from basketry.methods.interface import Cost, Objection
from basketry.numerics.arrays import Array
from basketry.problem import Feature, Problem, VolatilityCurve
from basketry.schema.settings import BsdeSettings

FEATURES = frozenset({
    Feature.FORMULA, Feature.GEOMETRIC, Feature.RAINBOW, Feature.DIGITAL, Feature.EARLY_EXERCISE, Feature.DRIVER,
    Feature.FORMULA_RATE, Feature.LOCAL_VOLATILITY,
    Feature.QUANTO, Feature.PROPORTIONAL_DIVIDENDS, Feature.ESCROWED_DIVIDENDS,
})  # fmt: skip
# Beyond this deviation of a log spot, a price can rest on paths too rare for a standard error to show.
_LARGEST_DEVIATION = 2.5
_MOST_ASSETS = 200


def _deviations(problem: Problem) -> Array:
    """Of each log spot at maturity; for a local volatility, at today's rate."""
    model, maturity = problem.model, problem.maturity
    variances = [
        each.variance.integral(maturity) if isinstance(each, VolatilityCurve) else today**2 * maturity
        for each, today in zip(model.volatilities, model.spot_volatilities(), strict=True)
    ]
    return np.sqrt(variances)


def _objections(problem: Problem) -> Iterator[Objection]:
    model, product, settings = problem.model, problem.product, problem.settings
    if model.size > _MOST_ASSETS:
        yield Objection(("market", "assets"), f"more than {_MOST_ASSETS} assets")
    if model.has_escrow and model.driver is not None:
        yield Objection(("market", "dividend_model"), "a driver with escrowed dividends")
    for index in np.flatnonzero(_deviations(problem) > _LARGEST_DEVIATION).tolist():
        reason = f"a volatility x sqrt(maturity) above {_LARGEST_DEVIATION}"
        yield Objection(("market", "assets", index, "volatility"), reason)
    if isinstance(settings, BsdeSettings) and settings.penalty and not product.american:
        yield Objection(("method", "penalty"), "a penalty without American exercise (omit penalty)")
    resolution = PicardSettings.first(problem)
    if resolution.grid(Equation.of(problem)).steps > MOST_STEPS:
        cause = ("method", "steps") if resolution.steps > MOST_STEPS else ("contract", "exercise")
        yield Objection(cause, f"more than {MOST_STEPS} steps (each exercise date takes one or two)")
    if count_terms(model.size, resolution.degree, resolution.sparsity) > MOST_TERMS:
        yield Objection(("method", "degree"), f"on more than {MOST_TERMS} polynomials (lower degree or sparsity)")


def limit(problem: Problem) -> Objection | None:
    return next(_objections(problem), None)


def cost(problem: Problem) -> Cost:
    effort = Effort(Equation.of(problem), PicardSettings.first(problem))
    if problem.pinned:
        seconds = effort.survey + effort.fitting + effort.correction(effort.resolution.pinned_paths)
    else:
        seconds = effort.to_reach(problem.tolerance)
    return Cost(seconds, effort.memory, frozenset(["delta"] if has_own_deltas(problem) else []))
