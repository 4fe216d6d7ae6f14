"""A level that is watched continuously, as the limit of looks on n, 2n and 4n dates.

Each look is at a level moved towards the spots by 0.5826 deviations of a step (Broadie, Glasserman and Kou, 1997).
That removes the error of order n^-1/2, and extrapolation removes the one of order 1/n.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import cast

import numpy as np
from scipy.special import zeta

from basketry.execution import Estimate, Resources, Sensitivity, Solve, together
from basketry.methods.fourier.forecast import MOST_SECONDS
from basketry.methods.fourier.timeline import scope, solver
from basketry.methods.interface import Cost, Objection
from basketry.numerics.arrays import Array
from basketry.problem import Feature, Problem, Script, VolatilityCurve, Watch
from basketry.schema.refusal import Refusal
from basketry.scripting import Choice, Event, Program, State, Timeline
from basketry.scripting.graph import ExpressionGraph, Term
from basketry.scripting.statements import VALUE

_OVERSHOOT = -float(zeta(0.5)) / math.sqrt(math.tau)
# The expansion in n holds once the spots start this many of the longest steps' deviations from the level.
_CLEARANCE = 2.0
_FEWEST_LOOKS, _MOST_LOOKS = 8, 4000
# Rows of weights on the three prices: the limit, its change from the one before, and a share of the extrapolation.
_ROWS = np.array([[0.0, -1.0, 2.0], [1.0, -3.0, 2.0], [0.0, -0.25, 0.25]])
_GRID_SHARE = 0.15
_VEGAS = {"vega", "vega_buckets"}  # the volatility moves the looks' level too
Counts = tuple[int, ...]
"""The looks in each wait between events."""


@dataclass(frozen=True, eq=False)
class WatchLayout:
    counts: Counts
    grids: list[solver.TimelineLayout]


def _watch_of(problem: Problem) -> Watch:
    return cast(Watch, problem.product.watch)


def _look(watch: Watch, states: tuple[State, ...], deviations: Array) -> Program:
    graph, touches = ExpressionGraph(("contract",)), list[Term]()
    for side, comparison, level in ((-1, "<=", watch.lower), (1, ">=", watch.upper)):
        if 0 < level < math.inf:
            scales = (watch.weights * np.exp(side * _OVERSHOOT * deviations)).tolist()
            scaled = [graph.call("*", [scales[asset], graph.spot(asset)]) for asset in watch.assets]
            touches.append(graph.call(comparison, [graph.call("min" if side < 0 else "max", scaled), float(level)]))
    touched = graph.call("or", touches) if len(touches) > 1 else touches[0]
    state = [
        graph.select(touched if each.name == watch.flag else 0.0, 1.0, graph.variable(each.name)) for each in states
    ]
    ends = 0.0 if watch.flag else touched
    cash, survival = graph.select(ends, float(watch.rebate), 0.0), graph.select(ends, 0.0, 1.0)
    value = graph.select(ends, float(watch.rebate), graph.variable(VALUE))
    return Program.of([*state, cash, survival, 0.0, 0.0, value], graph.location)


@lru_cache(maxsize=8)
def _with_looks(problem: Problem, counts: Counts) -> Problem:
    """The looks are in the middles of equal parts of each wait."""
    script, watch = cast(Script, problem.product), _watch_of(problem)

    def freed(states: tuple[State, ...]) -> tuple[State, ...]:
        return tuple(State(each.name) if each.name == watch.flag else each for each in states)

    given = [replace(e, state_in=freed(e.state_in), state_out=freed(e.state_out)) for e in script.timeline.events]
    events, volatilities = given[:1], problem.model.spot_volatilities()
    programs = lru_cache(lambda states, step: _look(watch, states, volatilities * math.sqrt(step)))
    for (before, event), count in zip(pairwise(given), counts, strict=True):
        states, step = event.state_in, (event.time - before.time) / max(count, 1)
        times = (before.time + (look + 0.5) * step for look in range(count))
        events += [
            *(Event(time, states, states, Choice.NONE, programs(states, round(step, 13))) for time in times),
            event,
        ]
    product = replace(script, timeline=Timeline(tuple(events)), watch=None)
    return replace(problem, product=product, tolerance=_GRID_SHARE * problem.tolerance, greeks=problem.greeks - _VEGAS)


def _first_counts(problem: Problem) -> Counts:
    watch, model, held = _watch_of(problem), problem.model, list(_watch_of(problem).assets)
    levels = np.array([[level] for level in (watch.lower, watch.upper) if 0 < level < math.inf])
    distances = np.log((watch.weights * model.spots)[held] / levels) * np.where(levels == watch.lower, 1, -1)
    clearance = float((distances / np.maximum(model.spot_volatilities()[held], 1e-9)).min()) / _CLEARANCE
    step = min(watch.end / _FEWEST_LOOKS, max(clearance**2, 1e-12) if clearance > 0 else math.inf)
    waits = pairwise(cast(Script, problem.product).timeline.times)
    return tuple(math.ceil((end - start) / step - 1e-6) * (end <= watch.end + 1e-9) for start, end in waits)


def _sequence(problem: Problem, counts: Counts) -> list[Problem]:
    return [_with_looks(problem, tuple(count << power for count in counts)) for power in range(3)]


def limit(problem: Problem) -> Objection | None:
    watch, model, where = _watch_of(problem), problem.model, problem.features[Feature.CONTINUOUS_WATCH]
    is_flat = all(isinstance(each, VolatilityCurve) and each.is_flat for each in model.volatilities)
    if not is_flat or model.ex_times or watch.start > 0 or any(watch.divisors):
        return Objection(where, "a continuous watch with a forward start, discrete dividends or a moving volatility")
    sides = (watch.lower > 0, watch.upper < math.inf)
    is_any = (watch.on, *sides) in (("min", True, False), ("max", False, True))
    is_one = len(watch.assets) == 1 and watch.on != "geometric" and (watch.on == "basket" or model.size == 1)
    if not (is_any and len(watch.assets) == model.size) and not (is_one and any(sides)):
        return Objection(where, "a continuous watch, but for whether any one asset crosses its level")
    if (watch.weights[list(watch.assets)] <= 0).any() or 4 * sum(counts := _first_counts(problem)) > _MOST_LOOKS:
        return Objection(where, "a continuous watch so close to the spot")
    if not any(abs(time - watch.end) <= 1e-9 for time in problem.product.event_times):
        return Objection(where, "a continuous watch that ends between two events")
    return scope.limit(_with_looks(problem, counts))


def _cost(problem: Problem, counts: Counts) -> Cost:
    """Doubling the looks doubles the steps, and the nodes of every two axes."""
    coarsest, growth = scope.cost(_with_looks(problem, counts)), 2.0 ** len(problem.product.assets)
    seconds = 6 * growth * coarsest.seconds
    return Cost(seconds if seconds < MOST_SECONDS else math.inf, growth * coarsest.memory, coarsest.own_greeks - _VEGAS)


def cost(problem: Problem) -> Cost:
    return _cost(problem, _first_counts(problem))


def _extrapolated(values: list[Array | float], errors: list[Array | float]) -> tuple[Array, Array]:
    limit, *changes = np.tensordot(_ROWS, np.array(values), 1)
    return limit, np.abs(changes).sum(axis=0) + np.tensordot(np.abs(_ROWS[0]), np.array(errors), 1)


def _estimate(counts: Counts, parts: list[Estimate]) -> Estimate:
    price, error = _extrapolated([each.price for each in parts], [each.error or 0.0 for each in parts])
    greeks = {
        name: Sensitivity(*_extrapolated([e.greeks[name].value for e in parts], [e.greeks[name].error for e in parts]))
        for name in set.intersection(*(set(each.greeks) for each in parts))
    }
    in_time = _ROWS[1:] @ [each.price for each in parts]
    residuals = math.sqrt(3) * np.concatenate([in_time, parts[1].residuals, 2 * parts[2].residuals])
    layout, settings = (
        WatchLayout(counts, [each.layout for each in parts]),
        {**parts[-1].settings, "dates": 4 * sum(counts)},
    )
    return Estimate(float(price), float(error), settings, greeks=greeks, layout=layout, residuals=residuals)


def solve(problem: Problem, resources: Resources) -> Solve:
    counts, parts, best = _first_counts(problem), list[Estimate](), None
    while True:
        fresh = [solver.solve(each, resources) for each in _sequence(problem, counts)[len(parts) :]]
        parts += yield from together(fresh, best)
        best, counts, parts = _estimate(counts, parts), tuple(2 * count for count in counts), parts[1:]
        if best.meets(problem.tolerance) or not parts[-1].meets(problem.tolerance) or 4 * sum(counts) > _MOST_LOOKS:
            return best
        if math.isinf(_cost(problem, counts).seconds):
            return best


def replay(problem: Problem, layout: WatchLayout, resources: Resources) -> Solve:
    """A shift that needs many more looks is solved afresh."""
    if obstacle := limit(problem):
        raise Refusal(obstacle.location, f"The method fourier cannot price {obstacle.reason}.", "unsupported")
    needed = _first_counts(problem)
    if len(needed) != len(layout.counts) or sum(needed) > 2 * sum(layout.counts):
        return (yield from solve(problem, resources))
    pairs = zip(_sequence(problem, layout.counts), layout.grids, strict=True)
    return _estimate(layout.counts, (yield from together([solver.replay(*pair, resources) for pair in pairs])))
