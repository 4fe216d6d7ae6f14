"""What the method can price, and at what cost."""

import numpy as np

from basketry.methods.fourier import components, heston
from basketry.methods.fourier.aligned import AlignedResolution
from basketry.methods.fourier.american import BermudanSequence
from basketry.methods.fourier.errors import OWN_GREEKS
from basketry.methods.fourier.forecast import Forecast
from basketry.methods.fourier.payoff import claim_of, directions, growth
from basketry.methods.fourier.process import Increment
from basketry.methods.fourier.timeline import scope as timeline
from basketry.methods.fourier.timeline import watch
from basketry.methods.fourier.turned import WhitenedAxes
from basketry.methods.interface import Cost, Objection
from basketry.problem import Feature, Option, Problem

# Factors act only through formulas, which are not supported.
FEATURES = frozenset({
    Feature.FORMULA, Feature.GEOMETRIC, Feature.RAINBOW, Feature.DIGITAL, Feature.EARLY_EXERCISE, Feature.JUMPS,
    Feature.FACTORS, Feature.QUANTO, Feature.PROPORTIONAL_DIVIDENDS, Feature.ESCROWED_DIVIDENDS, Feature.TIMELINE,
    Feature.STOCHASTIC_VOLATILITY, Feature.CONTINUOUS_WATCH,
})  # fmt: skip
_MOST_AXES, _MOST_ALIGNED_AXES = 7, 10
_LARGEST_EXPONENT = 34


def is_aligned(problem: Problem) -> bool:
    return problem.pinned or components.settings_of(problem).grid == "sparse"


def limit(problem: Problem) -> Objection | None:
    if Feature.TIMELINE in problem.features or Feature.STOCHASTIC_VOLATILITY in problem.features:
        if is_aligned(problem) or (components.settings_of(problem).partitions or 1) > 1:
            return Objection(
                ("method",), "a timeline or a stochastic volatility on pinned, sparse or partitioned grids"
            )
        if problem.product.watch:
            return watch.limit(problem)
        return timeline.limit(problem) if Feature.TIMELINE in problem.features else heston.limit(problem)
    return _escrow_objection(problem) or _size_objection(problem) or _growth_objection(problem)


def _escrow_objection(problem: Problem) -> Objection | None:
    claim = claim_of(problem)
    if isinstance(claim, Option) and claim.on == "geometric" and problem.model.has_escrow and not claim.european:
        return Objection(("contract", "on"), "early exercise of a geometric average with cash dividends")
    return None


def _size_objection(problem: Problem) -> Objection | None:
    settings = components.settings_of(problem)
    if (settings.partitions or 1) > 1 and not claim_of(problem).european:
        return Objection(("method", "partitions"), "early exercise in partitions, which cannot exchange values")
    if not is_aligned(problem):
        too_many = len(directions(problem)) > _MOST_AXES
        return Objection(("market", "assets"), f"a payoff on more than {_MOST_AXES} assets") if too_many else None
    if problem.model.size > _MOST_ALIGNED_AXES:
        return Objection(("market", "assets"), f"more than {_MOST_ALIGNED_AXES} assets with an axis for each")
    resolution = AlignedResolution.asked(problem)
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
    if Feature.TIMELINE in problem.features:
        return (watch if problem.product.watch else timeline).cost(problem)
    if Feature.STOCHASTIC_VOLATILITY in problem.features:
        return heston.COST
    if is_aligned(problem):
        resolution = AlignedResolution.asked(problem)
        partitions = components.settings_of(problem).partitions or 1
        others = resolution.level if resolution.grid == "full" else resolution.base
        largest = (2**resolution.level,) + (2**others,) * (resolution.axes - 1)
        return Cost(resolution.seconds(problem), components.memory(problem, largest, partitions), OWN_GREEKS)
    forecast = Forecast.of(WhitenedAxes.of(problem))
    shape = tuple(int(nodes) for nodes in forecast.shapes(forecast.needed_spacing())[-1])
    own = OWN_GREEKS.union(components.chained_names(problem))
    return Cost(forecast.total_seconds(BermudanSequence.first(problem)), components.memory(problem, shape), own)
