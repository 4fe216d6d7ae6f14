"""What the method can price, and at what cost."""

import math
from collections.abc import Iterator

import numpy as np

from basketry.methods.bsde.effort import Effort
from basketry.methods.bsde.equation import Equation
from basketry.methods.bsde.grid import Grid
from basketry.methods.bsde.picard import correct_today
from basketry.methods.bsde.polynomials import MOST_TERMS, Polynomials, count_terms
from basketry.methods.bsde.resolution import MOST_STEPS, Resolution
from basketry.methods.bsde.solver import has_own_deltas
from basketry.methods.bsde.survey import survey
from basketry.methods.interface import Cost, Objection
from basketry.numerics.arrays import Array
from basketry.problem import Heston, HullWhite, Problem, Script, ShortRate, VolatilityCurve, resolve
from basketry.schema.request import Request
from basketry.schema.settings import BsdeSettings
from basketry.simulation import stream_key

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
    if isinstance(product, Script):
        yield Objection(("contract", "type"), "a script")
        return
    if problem.barrier:
        yield Objection(("contract", "barrier"), "a barrier")
    if model.size > _MOST_ASSETS:
        yield Objection(("market", "assets"), f"more than {_MOST_ASSETS} assets")
    if model.jumps is not None:
        yield Objection(("market", "jumps"), "jumps")
    if model.factors:
        yield Objection(("market", "factors"), "factors")
    if isinstance(model.rate, ShortRate | HullWhite):
        yield Objection(("market", "rate"), "a stochastic rate")
    for index, (volatility, dividend) in enumerate(zip(model.volatilities, model.yields, strict=True)):
        where = ("market", "assets", index)
        if isinstance(volatility, Heston):
            yield Objection((*where, "volatility"), "a stochastic volatility")
        if isinstance(dividend, ShortRate | HullWhite):
            yield Objection((*where, "dividend_yield"), "a stochastic yield")
    for index in np.flatnonzero(_deviations(problem) > _LARGEST_DEVIATION).tolist():
        reason = f"a volatility x sqrt(maturity) above {_LARGEST_DEVIATION}"
        yield Objection(("market", "assets", index, "volatility"), reason)
    if isinstance(settings, BsdeSettings) and settings.penalty and not product.american:
        yield Objection(("method", "penalty"), "a penalty without American exercise (omit penalty)")
    resolution = Resolution.first(problem)
    if resolution.grid(Equation.of(problem)).steps > MOST_STEPS:
        cause = ("method", "steps") if resolution.steps > MOST_STEPS else ("contract", "exercise")
        yield Objection(cause, f"more than {MOST_STEPS} steps (each exercise date takes two)")
    if count_terms(model.size, resolution.degree, resolution.sparsity) > MOST_TERMS:
        yield Objection(("method", "degree"), f"on more than {MOST_TERMS} polynomials (lower degree or sparsity)")


def objection(problem: Problem) -> Objection | None:
    return next(_objections(problem), None)


def cost(problem: Problem) -> Cost:
    effort = Effort(Equation.of(problem), Resolution.first(problem))
    if problem.pinned:
        seconds = effort.survey + effort.fitting + effort.correction(effort.resolution.pinned_paths)
    else:
        seconds = effort.to_reach(problem.tolerance)
    return Cost(seconds, effort.memory, frozenset(["delta"] if has_own_deltas(problem) else []))


def warm() -> None:
    request = {
        "market": {"rate": 0.05, "assets": [{"name": "A", "spot": 1.0, "volatility": 0.2}]},
        "contract": {"type": "option", "right": "put", "strike": 1.0, "maturity": 1.0, "exercise": "american"},
    }
    equation, key = Equation.of(resolve(Request.model_validate(request))), stream_key(0)
    grid = Grid(equation.claim, (2,))
    fit = survey(equation, Polynomials(1, 1, 1.0), key).basis.zero(grid)
    correct_today(equation, fit, grid, math.inf, key)
