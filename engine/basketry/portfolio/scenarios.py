"""Checks scenarios against a market, and applies them to one trade's problem."""

from collections.abc import Mapping, Sequence

import numpy as np

from basketry.market.day_count import DayCounter
from basketry.models.correlation import fill_pairs, position_of
from basketry.numerics.arrays import Array
from basketry.portfolio.request import Scenario
from basketry.problem import Problem, shifts
from basketry.schema.fields import MAX_YEARS
from basketry.schema.refusal import Location, Refusal


def check_scenario(scenario: Scenario, names: Sequence[str], day_counter: DayCounter, location: Location) -> None:
    if scenario.date is not None and not 0 <= day_counter.years(scenario.date) <= MAX_YEARS:
        raise Refusal((*location, "date"), f"The date moves forward only, by at most {MAX_YEARS:g} years.")
    for field in ("spot_shift", "volatility_shift", "dividend_shift"):
        amounts = getattr(scenario, field)
        for name in amounts if isinstance(amounts, dict) else ():
            position_of(name, names, (*location, field, name))
    if isinstance(scenario.correlation_shift, list):
        unstated = np.full((len(names), len(names)), np.nan)
        fill_pairs(unstated, scenario.correlation_shift, names, (*location, "correlation_shift"))


def _by_asset(amounts: float | Mapping[str, float], names: Sequence[str]) -> Array:
    return np.array([amounts.get(name, 0.0) if isinstance(amounts, Mapping) else amounts for name in names])


def _by_pair(amounts: float | Sequence[tuple[str, str, float]], names: Sequence[str]) -> Array:
    if not isinstance(amounts, Sequence):
        return amounts * (1.0 - np.eye(len(names)))
    matrix = np.zeros((len(names), len(names)))
    for first, second, amount in amounts:
        if first in names and second in names:
            matrix[names.index(first), names.index(second)] = amount
    return matrix + matrix.T


def shifted(problem: Problem, scenario: Scenario) -> Problem:
    """The problem in the scenario's market; the very same object if nothing that it uses moves."""
    model = problem.model
    # Spots move first, since each shift settles a knock-in at the spots that it finds.
    if (spots := _by_asset(scenario.spot_shift, model.names)).any():
        problem = shifts.with_spots(problem, model.spots * (1.0 + spots))
    if (volatilities := _by_asset(scenario.volatility_shift, model.names)).any():
        problem = shifts.with_volatility_shifts(problem, volatilities)
    if (dividends := _by_asset(scenario.dividend_shift, model.names)).any():
        problem = shifts.with_dividend_factors(problem, 1.0 + dividends)
    if scenario.rate_shift:
        problem = shifts.with_rate_shift(problem, scenario.rate_shift)
    if (correlations := _by_pair(scenario.correlation_shift, model.names)).any():
        problem = shifts.with_correlation(problem, model.asset_correlation + correlations)
    return problem
