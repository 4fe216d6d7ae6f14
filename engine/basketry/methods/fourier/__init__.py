"""Convolution by FFT (Leentvaar and Oosterlee), for Black-Scholes and jump models on a few assets."""

from typing import Any

import numpy as np

from basketry.execution import Resources, Solve
from basketry.methods.fourier import aligned, components, refinement
from basketry.methods.fourier.aligned import AlignedLayout, Resolution
from basketry.methods.fourier.american import Ladder
from basketry.methods.fourier.features import claim_of, directions, growth
from basketry.methods.fourier.forecast import Forecast
from basketry.methods.fourier.process import Increment
from basketry.methods.fourier.turned import Space
from basketry.methods.fourier.verdict import OWN_GREEKS
from basketry.methods.fourier.warming import warm
from basketry.methods.interface import Cost, Objection
from basketry.problem import Problem, Script

__all__ = ["cost", "objection", "replay", "solve", "warm"]

_MOST_AXES, _MOST_ALIGNED_AXES = 7, 10
_LARGEST_EXPONENT = 34


def _is_aligned(problem: Problem) -> bool:
    return problem.pinned or components.settings_of(problem).grid == "sparse"


def objection(problem: Problem) -> Objection | None:
    model = problem.model
    if isinstance(problem.product, Script):
        return Objection(("contract", "type"), "a script")
    if problem.barrier:
        return Objection(("contract", "barrier"), "a barrier")
    if model.driver is not None:
        return Objection(("market", "driver"), "a driver")
    if not model.has_deterministic_rates:
        return Objection(("market", "rate"), "a rate or a yield that is not a number or a curve")
    if not model.is_black_scholes:
        return Objection(("market", "assets"), "a local or stochastic volatility")
    return _size_objection(problem) or _growth_objection(problem)


def _size_objection(problem: Problem) -> Objection | None:
    settings = components.settings_of(problem)
    if (settings.partitions or 1) > 1 and not claim_of(problem).european:
        return Objection(("method", "partitions"), "early exercise in partitions, which cannot exchange values")
    if not _is_aligned(problem):
        too_many = len(directions(problem)) > _MOST_AXES
        return Objection(("market", "assets"), f"a payoff on more than {_MOST_AXES} assets") if too_many else None
    if problem.model.size > _MOST_ALIGNED_AXES:
        return Objection(("market", "assets"), f"more than {_MOST_ALIGNED_AXES} assets with an axis for each")
    resolution = Resolution.asked(problem)
    if settings.base is not None and (resolution.grid == "full" or resolution.base > resolution.level):
        return Objection(("method", "base"), "with a base above the level, or with one on a full grid")
    if resolution.largest_exponent > _LARGEST_EXPONENT:
        reason = f"on a grid of 2^{resolution.largest_exponent} points (2^{_LARGEST_EXPONENT} is the most)"
        return Objection(("method", "level"), reason)
    return None


def _growth_objection(problem: Problem) -> Objection | None:
    if problem.model.jumps is None:
        return None
    moments = Increment.between(problem.model, 0.0, problem.maturity).along(growth(problem).powers).cumulants()
    return None if np.isfinite(moments).all() else Objection(("contract",), "a payoff that outgrows the jumps' tails")


def cost(problem: Problem) -> Cost:
    if _is_aligned(problem):
        resolution = Resolution.asked(problem)
        partitions = components.settings_of(problem).partitions or 1
        others = resolution.level if resolution.grid == "full" else resolution.base
        largest = (2**resolution.level,) + (2**others,) * (resolution.axes - 1)
        return Cost(resolution.seconds(problem), components.memory(problem, largest, partitions), OWN_GREEKS)
    forecast = Forecast.of(Space.of(problem))
    shape = tuple(int(nodes) for nodes in forecast.shapes(forecast.needed_spacing())[-1])
    return Cost(forecast.total_seconds(Ladder.first(problem)), components.memory(problem, shape), OWN_GREEKS)


def solve(problem: Problem, resources: Resources) -> Solve:
    return (aligned.solve if _is_aligned(problem) else refinement.solve)(problem, resources)


def replay(problem: Problem, layout: Any, resources: Resources) -> Solve:
    if isinstance(layout, AlignedLayout):
        return aligned.replay(problem, layout, resources)
    return refinement.replay(problem, layout, resources)
