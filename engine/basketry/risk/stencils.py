"""The shifted problems, and their weights, whose prices add up to each Greek."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import combinations, count

import numpy as np

from basketry.numerics.arrays import Array
from basketry.problem import ImpliedSurface, Merton, Problem, Script, shifts
from basketry.problem.resolve import notional
from basketry.schema.refusal import Refusal

_VOLATILITY_STEP = 0.004
_QUOTE_STEP = 1e-4  # one quote's larger move could open a butterfly arbitrage
_CORRELATION_STEP = 0.01
# Steps are about this share of the distance over which a price bends, which sizes their truncation error.
_RELATIVE_STEP = 0.04


@dataclass(frozen=True)
class Stencil:
    greek: str
    entry: tuple[int, ...]
    """The asset or pair; empty for rho and theta."""
    problems: tuple[Problem, ...]
    weights: tuple[float, ...]
    truncation: tuple[float, ...]
    """Weights whose sum of prices estimates the error of the difference itself."""
    kink: float = 0.0
    """What a payoff's kink between the shifted spots can add on one path, which a sample may have missed."""

    def least_error(self, value: float) -> float:
        """The third-order term of vega's long step, which `truncation` misses where the price has no bend."""
        return _RELATIVE_STEP**2 / 6 * abs(value) if self.greek == "vega" else 0.0


def _slope(greek: str, entry: tuple[int, ...], base: Problem, move: Callable[[float], Problem], step: float) -> Stencil:
    """A central difference, or a one-sided one of the same order where only one side is a valid market."""
    bend = tuple(_RELATIVE_STEP * weight / step for weight in (1, -2, 1))
    try:
        return Stencil(greek, entry, (move(-step), base, move(step)), (-0.5 / step, 0.0, 0.5 / step), bend)
    except Refusal:
        pass
    try:
        problems = (base, move(step), move(2 * step))
    except Refusal:
        step = -step
        problems = (base, move(step), move(2 * step))
    return Stencil(greek, entry, problems, (-1.5 / step, 2 / step, -0.5 / step), tuple(4 * each for each in bend))


def _spot_steps(problem: Problem) -> Array:
    model = problem.model
    variances = model.spot_volatilities() ** 2
    if isinstance(jumps := model.jumps, Merton):
        variances = variances + jumps.intensity * (jumps.mean**2 + jumps.covariance.diagonal())
    deviations = np.sqrt(variances * (_first_event(problem) if not problem.is_settled else 0.0))
    steps = model.spots * np.clip(_RELATIVE_STEP * deviations, 1e-5, 0.02)
    if barrier := problem.barrier:
        distance = min(abs(model.spots[barrier.asset] - level) for level in barrier.levels)
        steps[barrier.asset] = min(steps[barrier.asset], distance / 2.5 or math.inf)
    return steps


def _spot_stencils(problem: Problem, greeks: frozenset[str]) -> Iterator[Stencil]:
    steps, size = _spot_steps(problem), problem.model.size
    # On expiry day a price may bend within one step, at the strike, where no derivative exists.
    share = 1.0 if problem.is_settled else _RELATIVE_STEP

    @cache
    def moved(direction: int, *assets: int) -> Problem:
        spots = problem.model.spots.copy()
        spots[list(assets)] += direction * steps[list(assets)]
        return shifts.with_spots(problem, spots)

    def curvature(entry: tuple[int, int], problems: tuple[Problem, ...], weights: Array) -> Stencil:
        weights = weights / (steps[entry[0]] * steps[entry[1]])
        kink = notional(problem.model, problem.product) / (problem.model.spots[entry[0]] * steps[entry[1]])
        return Stencil("gamma", entry, problems, tuple(weights), tuple(share**2 * weights), kink)

    def checked(stencil: Stencil, asset: int) -> Stencil:
        """Jumps and barriers can bend a price far within a deviation, so a step twice as long measures the error."""
        if problem.is_settled or not (problem.model.jumps or problem.barrier):
            return stencil
        weights = np.array(stencil.weights)
        wide = weights / (4 if stencil.greek == "gamma" else 2)
        truncation = (weights[0], weights[1] - wide[1], weights[2], -wide[0], -wide[2])
        problems = (*stencil.problems, moved(-2, asset), moved(2, asset))
        return replace(stencil, problems=problems, weights=(*weights, 0.0, 0.0), truncation=truncation)

    for asset in range(size):
        line = (moved(-1, asset), problem, moved(1, asset))
        if "delta" in greeks:
            bend = tuple(share * np.array([1, -2, 1]) / steps[asset])
            slope = Stencil("delta", (asset,), line, tuple(np.array([-0.5, 0, 0.5]) / steps[asset]), bend)
            yield checked(slope, asset) if problem.model.jumps else slope
        if "gamma" in greeks:
            yield checked(curvature((asset, asset), line, np.array([1.0, -2.0, 1.0])), asset)
    for pair in combinations(range(size), 2) if "gamma" in greeks else ():
        sides = tuple(moved(direction, asset) for asset in pair for direction in (-1, 1))
        star = (moved(1, *pair), moved(-1, *pair), problem, *sides)
        yield curvature(pair, star, np.array([0.5, 0.5, 1.0, -0.5, -0.5, -0.5, -0.5]))


def _volatility_steps(problem: Problem) -> list[float]:
    """A barrier's price holds a power of drift over variance, and so bends sooner under a strong drift."""
    volatilities = problem.model.spot_volatilities()
    steps = np.clip(_RELATIVE_STEP * volatilities, _VOLATILITY_STEP / 10, _VOLATILITY_STEP)
    drift = problem.model.largest_rate * math.sqrt(problem.maturity) if problem.barrier else 0.0
    return list((steps / np.clip(drift / (volatilities + 1e-9), 1.0, 10.0)).tolist())


def _vega_stencils(problem: Problem) -> Iterator[Stencil]:
    def move(asset: int, amount: float) -> Problem:
        return shifts.with_volatility_shifts(problem, amount * (np.arange(problem.model.size) == asset))

    for asset, step in enumerate(_volatility_steps(problem)):
        yield _slope("vega", (asset,), problem, partial(move, asset), step)


def _vega_bucket_stencils(problem: Problem) -> Iterator[Stencil]:
    entries = count()
    for index, (asset, step) in enumerate(zip(problem.model.assets, _volatility_steps(problem), strict=True)):
        surface = asset.volatility if isinstance(asset.volatility, ImpliedSurface) else None
        for place, entry in zip(map(tuple, np.argwhere(asset.buckets).tolist()), entries, strict=False):
            # The fit runs forward in time, so nothing before an expiry's predecessor feels its quotes.
            quoted_before = surface.times[: place[0]][asset.buckets[: place[0]].any(axis=1)] if surface else np.zeros(0)
            if not (quoted_before >= problem.maturity).any():
                move = partial(shifts.with_bucket_shift, problem, index, place)
                yield _slope("vega_buckets", (entry,), problem, move, _QUOTE_STEP if surface else step)


def _correlation_stencils(problem: Problem) -> Iterator[Stencil]:
    def move(base: Problem, pair: tuple[int, int], amount: float) -> Problem:
        matrix = base.model.correlation.copy()
        matrix[pair] = matrix[pair[::-1]] = matrix[pair] + amount
        return shifts.with_correlation(base, matrix)

    for pair in combinations(range(problem.model.size), 2):
        try:
            yield _slope("correlation", pair, problem, partial(move, problem, pair), _CORRELATION_STEP)
        except Refusal:
            # In a singular matrix one entry may be unable to move either way, so step just inside first.
            step, matrix = _CORRELATION_STEP / 10, problem.model.correlation
            inside = shifts.with_correlation(problem, (1 - step) * matrix + step * np.eye(len(matrix)))
            yield _slope("correlation", pair, inside, partial(move, inside, pair), step)


def _first_event(problem: Problem) -> float:
    return min(problem.product.event_times, default=0.0)


def _theta_stencil(problem: Problem) -> Stencil:
    horizon = 0.0 if problem.is_settled else _first_event(problem)
    if horizon == 0 and isinstance(problem.product, Script) and problem.product.settlement:
        horizon = 0.1  # cash that is fixed but unpaid still draws nearer
    if horizon == 0:
        return Stencil("theta", (), (problem,), (0.0,), (0.0,))
    expiries = [
        each.times[each.times > 0][0] for each in problem.model.volatilities if isinstance(each, ImpliedSurface)
    ]
    next_pillar = min([*problem.model.breakpoints(horizon), *(_RELATIVE_STEP * each for each in expiries), horizon])

    def move(years: float) -> Problem:
        if years < 0:
            raise Refusal((), "Time only moves forward.")
        return shifts.aged(problem, years)

    return _slope("theta", (), problem, move, min(_RELATIVE_STEP * min(horizon, 1.0) / 2, next_pillar / 2))


def stencils(problem: Problem, greeks: frozenset[str]) -> Iterator[Stencil]:
    if greeks & {"delta", "gamma"}:
        yield from _spot_stencils(problem, greeks)
    if "vega" in greeks:
        yield from _vega_stencils(problem)
    if "vega_buckets" in greeks:
        yield from _vega_bucket_stencils(problem)
    step = 1e-3 / max(1.0, problem.maturity)
    if "rho" in greeks:
        yield _slope("rho", (), problem, partial(shifts.with_rate_shift, problem), step)
    for pillar in range(len(problem.model.rate_pillars) * ("rho_buckets" in greeks)):
        yield _slope("rho_buckets", (pillar,), problem, partial(shifts.with_pillar_shift, problem, pillar), step)
    for asset in range(problem.model.size * ("dividend" in greeks)):
        yield _slope("dividend", (asset,), problem, partial(shifts.with_yield_shift, problem, asset), step)
    if "theta" in greeks:
        yield _theta_stencil(problem)
    if "correlation" in greeks:
        yield from _correlation_stencils(problem)
