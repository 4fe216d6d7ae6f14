"""Moves a problem's spots, volatilities, rates, dividends, correlations or date, for Greeks and scenarios."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from basketry.market.curves import Curve
from basketry.market.implied import ImpliedSurface
from basketry.models.correlation import require_semidefinite
from basketry.models.processes import Heston, HullWhite, Rate, ShortRate, Volatility
from basketry.models.resolve import require_finite_forwards
from basketry.models.underlying import Underlying
from basketry.numerics.arrays import Array
from basketry.problem.problem import Problem
from basketry.products.script import Script
from basketry.schema.refusal import Location, Refusal
from basketry.scripting import Formula


def with_spots(problem: Problem, spots: Array) -> Problem:
    if not (spots > 0).all():
        raise Refusal(("market", "assets"), "The shift makes a spot zero or negative. Use a smaller one.")
    return problem.in_market(problem.model.shifted(spots=spots))


def _volatility_plus(asset: Underlying, index: int, amount: float | Array) -> Underlying:
    volatility = asset.volatility
    if isinstance(volatility, Heston | Formula):
        lowest = math.sqrt(volatility.initial) + amount if isinstance(volatility, Heston) else math.inf
        moved: Volatility = volatility.plus(float(amount))
    else:
        lowest, moved = np.nanmin(volatility.values + amount), volatility.plus(amount)
    if lowest < 0 or (lowest == 0 and isinstance(volatility, ImpliedSurface)):
        message = f"The shift makes the volatility of '{asset.name}' negative. Use a smaller one."
        raise Refusal(("market", "assets", index, "volatility"), message)
    return replace(asset, volatility=moved)


def _with_assets(problem: Problem, changed: Mapping[int, Underlying]) -> Problem:
    model = problem.model.shifted(assets=tuple(changed.get(*pair) for pair in enumerate(problem.model.assets)))
    require_finite_forwards(model)
    return problem.in_market(model)


def with_volatility_shifts(problem: Problem, amounts: Array) -> Problem:
    """Curves, tables and quotes move in parallel, and a stochastic volatility at its start."""
    assets, moved = problem.model.assets, np.flatnonzero(amounts).tolist()
    return _with_assets(
        problem, {index: _volatility_plus(assets[index], index, float(amounts[index])) for index in moved}
    )


def with_bucket_shift(problem: Problem, index: int, place: tuple[int, ...], amount: float) -> Problem:
    """Moves one of an asset's `buckets`."""
    asset = problem.model.assets[index]
    amounts = np.zeros(asset.buckets.shape)
    amounts[place] = amount
    return _with_assets(problem, {index: _volatility_plus(asset, index, amounts)})


def _rate_plus(rate: Rate, amount: float, location: Location) -> Rate:
    """A curve moves in parallel, Hull-White's too, and a Vasicek or CIR rate at its start."""
    rate = rate.plus(amount)
    if isinstance(rate, ShortRate) and rate.kind == "cir" and rate.initial < 0:
        raise Refusal(location, "The shift makes a CIR rate negative. Use a smaller one.")
    return rate


def with_rate_shift(problem: Problem, amount: float) -> Problem:
    return problem.in_market(problem.model.shifted(rate=_rate_plus(problem.model.rate, amount, ("market", "rate"))))


def with_pillar_shift(problem: Problem, pillar: int, amount: float) -> Problem:
    """Moves one zero rate of the rate's curve."""
    rate, change = problem.model.rate, problem.model.pillar_curve(pillar).times(-amount)
    moved = (
        replace(rate, curve=rate.curve.less(change)) if isinstance(rate, HullWhite) else cast(Curve, rate).less(change)
    )
    return problem.in_market(problem.model.shifted(rate=moved))


def with_yield_shift(problem: Problem, index: int, amount: float) -> Problem:
    asset, location = problem.model.assets[index], ("market", "assets", index, "dividend_yield")
    return _with_assets(
        problem, {index: replace(asset, dividend_yield=_rate_plus(asset.dividend_yield, amount, location))}
    )


def with_dividend_factors(problem: Problem, factors: Array) -> Problem:
    """Scales an asset's discrete dividends, or if it lists none its yield. Beside dividends, a yield is a repo rate."""

    def scaled(asset: Underlying, factor: float) -> Underlying:
        if asset.dividends.listed or not isinstance(asset.dividend_yield, Curve):
            return replace(asset, dividends=asset.dividends.scaled(factor))
        return replace(asset, dividend_yield=asset.dividend_yield.times(factor))

    assets = problem.model.assets
    return _with_assets(problem, {i: scaled(assets[i], factors[i]) for i in np.flatnonzero(factors != 1).tolist()})


def with_correlation(problem: Problem, matrix: Array) -> Problem:
    """`matrix` replaces the leading block of the correlation: the assets', or that of all motions."""
    correlation = problem.model.correlation.copy()
    correlation[: len(matrix), : len(matrix)] = matrix
    require_semidefinite(correlation, ("market", "correlation"))
    return problem.in_market(replace(problem.model, correlation=correlation))


def aged(problem: Problem, years: float) -> Problem:
    """The problem `years` later, with spots and forward curves held. No event may fall in between."""
    model, product = problem.model.aged(years), problem.product.aged(years)
    return replace(problem, model=model, product=product.in_market(model) if isinstance(product, Script) else product)
