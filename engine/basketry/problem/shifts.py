"""Moves a problem's spots, volatilities, rate, correlations or date, for Greeks and scenarios."""

import math
from dataclasses import replace

import numpy as np

from basketry.market.curves import VolatilityCurve, VolatilityTable
from basketry.models.correlation import require_semidefinite
from basketry.models.processes import Heston, ShortRate, Volatility
from basketry.models.resolve import require_finite_forwards
from basketry.numerics.arrays import Array
from basketry.problem.problem import Problem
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
    assets = list(problem.model.assets)
    for index in np.flatnonzero(amounts).tolist():
        if _lowest(assets[index].volatility) + amounts[index] < 0:
            message = f"The shift makes the volatility of '{problem.model.names[index]}' negative. Use a smaller one."
            raise Refusal(("market", "assets", index, "volatility"), message)
        assets[index] = replace(assets[index], volatility=assets[index].volatility.plus(float(amounts[index])))
    model = replace(problem.model, assets=tuple(assets))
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
    return replace(problem, model=problem.model.aged(years), product=problem.product.aged(years))
