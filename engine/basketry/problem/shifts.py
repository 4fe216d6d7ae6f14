"""Moves a problem's spots, volatilities, rate, correlations or date, for Greeks and scenarios."""

import math
from dataclasses import replace

import numpy as np

from basketry.numerics.arrays import Array
from basketry.problem.correlation import require_semidefinite
from basketry.problem.curves import VolatilityCurve, VolatilityTable
from basketry.problem.model import Heston, ShortRate, Volatility
from basketry.problem.problem import Problem
from basketry.problem.resolve_market import require_finite_forwards
from basketry.schema.refusal import Refusal


def with_spots(problem: Problem, spots: Array) -> Problem:
    if not (spots > 0).all():
        raise Refusal(("market", "assets"), "The shift makes a spot zero or negative. Use a smaller one.")
    return problem.in_market(replace(problem.model, spots=spots))


def _lowest(volatility: Volatility) -> float:
    if isinstance(volatility, VolatilityCurve):
        return min(volatility.implied)
    if isinstance(volatility, VolatilityTable):
        return float(volatility.values.min())
    return math.sqrt(volatility.initial) if isinstance(volatility, Heston) else math.inf


def with_volatility_shifts(problem: Problem, amounts: Array) -> Problem:
    """Curves and local volatilities move in parallel, and a stochastic volatility at its start."""
    volatilities = list(problem.model.volatilities)
    for index in np.flatnonzero(amounts).tolist():
        if _lowest(volatilities[index]) + amounts[index] < 0:
            message = f"The shift makes the volatility of '{problem.model.names[index]}' negative. Use a smaller one."
            raise Refusal(("market", "assets", index, "volatility"), message)
        volatilities[index] = volatilities[index].plus(float(amounts[index]))
    model = replace(problem.model, volatilities=tuple(volatilities))
    require_finite_forwards(model)
    return problem.in_market(model)


def with_rate_shift(problem: Problem, amount: float) -> Problem:
    """A curve moves in parallel, Hull-White's too, and a Vasicek or CIR rate at its start."""
    rate = problem.model.rate.plus(amount)
    if isinstance(rate, ShortRate) and rate.kind == "cir" and rate.initial < 0:
        raise Refusal(("market", "rate"), "The shift makes a CIR rate negative. Use a smaller one.")
    return problem.in_market(replace(problem.model, rate=rate))


def with_correlation(problem: Problem, matrix: Array) -> Problem:
    """`matrix` replaces the leading block of the correlation: the assets', or that of all motions."""
    correlation = problem.model.correlation.copy()
    correlation[: len(matrix), : len(matrix)] = matrix
    require_semidefinite(correlation, ("market", "correlation"))
    return problem.in_market(replace(problem.model, correlation=correlation))


def aged(problem: Problem, years: float) -> Problem:
    """The problem `years` later, with spots and forward curves held. No event may fall in between."""
    model = problem.model
    model = replace(
        model,
        rate=model.rate.aged(years),
        yields=tuple(each.aged(years) for each in model.yields),
        volatilities=tuple(each.aged(years) for each in model.volatilities),
        factors=tuple(
            replace(each, drift=each.drift.aged(years), diffusion=each.diffusion.aged(years)) for each in model.factors
        ),
        driver=None if model.driver is None else model.driver.aged(years),
    )
    return replace(problem, model=model, product=problem.product.aged(years))
