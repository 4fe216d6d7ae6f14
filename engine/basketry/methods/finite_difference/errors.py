"""From the readings of grids to an estimate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from basketry.execution import Estimate, Sensitivity
from basketry.methods.finite_difference.domain import Domain
from basketry.methods.finite_difference.scripts import has_own_greeks
from basketry.methods.finite_difference.space import solver_settings
from basketry.methods.finite_difference.stepping import SOLVER_SHARE
from basketry.methods.finite_difference.tasks import Sizing
from basketry.numerics.arrays import Array
from basketry.problem import ImpliedSurface, Option, Problem, Script
from basketry.problem.greek_scales import natural_scale
from basketry.scripting.operations import Values

_ROUNDING = 1e-11
_UNSOLVED = (
    "Multigrid did not converge in some time steps, so no error can be given. Use more steps, or the adi solver."
)
_TIED = (
    "A condition compares a state variable with a value that it can equal exactly, which a grid cannot resolve, "
    "so no error can be given. Keep a flag for that event, or use monte_carlo."
)


@dataclass(frozen=True)
class Outcome:
    """A combination of the outputs of `solve_grid`, and the signed parts of its error, a row for each."""

    reading: Array
    residuals: Array | None
    hidden: Values
    solved: bool


def own_greeks(sizing: Sizing) -> frozenset[str]:
    return _read_greeks(sizing.problem).union(sizing.chained)


def _read_greeks(problem: Problem) -> frozenset[str]:
    if isinstance(problem.product, Script) and not has_own_greeks(problem.product.timeline):
        return frozenset()
    if any(isinstance(problem.model.volatilities[asset], ImpliedSurface) for asset in problem.product.assets):
        return frozenset()  # its local volatility moves with the spot
    return frozenset({"delta", "gamma"})


def estimate_of(sizing: Sizing, domain: Domain, outcome: Outcome, resolved: Mapping[str, Any], layout: Any) -> Estimate:
    problem, settings = sizing.problem, solver_settings(sizing.problem)
    price, multigrid = float(outcome.reading[0]), settings.solver == "multigrid"
    scheme: str = (settings.scheme or "crank_nicolson") if multigrid else "modified_craig_sneyd"
    scheme = "sdirk" if sizing.is_compiled else scheme
    resolved = {"solver": settings.solver, "scheme": scheme, **resolved}
    warnings = (_UNSOLVED,) * (not outcome.solved) + (_TIED,) * domain.has_tied_condition
    greeks = _greeks(sizing, outcome) if problem.greeks and problem.greeks & own_greeks(sizing) else {}
    if price < (least := _least_price(problem)):
        price = least
        if problem.product.exercisable_today and not sizing.american:
            greeks = {}  # the grid's are those of waiting
    if outcome.residuals is None or warnings:
        return Estimate(price, None, resolved, warnings=warnings, greeks=greeks, layout=layout)
    floor = _ROUNDING * abs(price) + _least_error(problem)
    residuals = np.append(outcome.residuals[:, 0], math.hypot(floor, np.ravel(outcome.hidden)[0]))
    error = float(np.linalg.norm(residuals))
    return Estimate(price, error, resolved, greeks=greeks, layout=layout, residuals=residuals)


def _least_error(problem: Problem) -> float:
    unfinished = 5 * SOLVER_SHARE * problem.tolerance if solver_settings(problem).solver == "multigrid" else 0.0
    return _ROUNDING * _size(problem) + unfinished


def _size(problem: Problem) -> float:
    """Of the payoff. Its share in the error is for rounding, and for what lies beyond even the wider domain."""
    option = problem.product
    if not isinstance(option, Option):
        return problem.tolerance
    return abs(option.digital or option.strike or float(np.abs(option.weights) @ problem.model.spots))


def _least_price(problem: Problem) -> float:
    """A bound that the true price obeys, and that extrapolation may not."""
    product, barrier = problem.product, problem.barrier
    if isinstance(product, Script):
        return -np.inf
    if product.exercisable_today and not (barrier and barrier.knocks_in):
        return float(product.payoff(0.0, problem.model.spots))
    return 0.0 if product.is_nonnegative else -np.inf


def _greeks(sizing: Sizing, outcome: Outcome) -> dict[str, Sensitivity]:
    problem, used = sizing.problem, list(sizing.dynamics.assets)
    parts = np.abs([outcome.reading]) if outcome.residuals is None else outcome.residuals
    deltas, gammas = np.zeros((2, problem.model.size)), np.zeros((2, problem.model.size, problem.model.size))
    both = np.array([outcome.reading, np.hypot(np.linalg.norm(parts, axis=0), outcome.hidden)])
    first = 1 + len(used) + len(used) ** 2
    for row, source in enumerate(both):
        deltas[row, used] = source[1 : 1 + len(used)]
        gammas[row][np.ix_(used, used)] = source[1 + len(used) : first].reshape(len(used), len(used))
    if _is_convex(sizing):
        np.fill_diagonal(gammas[0], np.maximum(np.diag(gammas[0]), 0.0))
    greeks = {"delta": Sensitivity(*deltas), "gamma": Sensitivity(*gammas)}
    greeks = {name: greeks[name] for name in problem.greeks & _read_greeks(problem)}
    for name in sizing.chained:
        shape = problem.greek_shape(name)
        value, error = both[:, first : first + math.prod(shape)].reshape(2, *shape)
        greeks[name], first = Sensitivity(value, error), first + math.prod(shape)
    floor, period = _least_error(problem), problem.maturity
    if sizing.exercises_at_nodes:
        # A boundary that stays on one node costs the same on several grids, and that loss decays across its layer.
        floor += float(np.linalg.norm(parts[:, 0]))
        period = min(period, float(sizing.deviations.min() / (2 * problem.model.largest_rate + 1e-9)) ** 2 / period)
    return {
        name: Sensitivity(
            greek.value, greek.error + floor * natural_scale(problem, name, max(period, 1e-4 * problem.maturity))
        )
        for name, greek in greeks.items()
    }


def _is_convex(sizing: Sizing) -> bool:
    """Whether the price is convex in each spot. Interpolating across an exercise boundary can hide that."""
    option = sizing.problem.product
    plain = isinstance(option, Option) and option.on == "basket" and option.is_convex and option.barrier is None
    return (
        plain and not sizing.problem.model.has_cash_falls and (not sizing.dynamics.is_local or sizing.diffusions == 1)
    )
