"""Plain paths, before there is any fit: they lay out the basis and place the random points."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from basketry.methods.bsde.basis import Basis
from basketry.methods.bsde.control import LOG_EXTREME
from basketry.methods.bsde.equation import Equation
from basketry.methods.bsde.levels import levels_of, payoff_at
from basketry.methods.bsde.polynomials import Polynomials
from basketry.methods.bsde.shapes import Shapes
from basketry.numerics.arrays import Array
from basketry.simulation import Simulator, random_normals, stream_key

_PATHS, _STEPS = 2048, 12

# A soft maximum whose temperature is 0.58 of the deviation between two assets matches their expected maximum.
_SOFTNESSES = (0.58, 0.2)
# Points spread as if this share of the maturity had already passed, so that early ones differ.
_HEAD_START = 0.04
_WIDENING = 0.7
"""In deviations of the level at maturity."""
_CUBE_DEVIATIONS = 1.6


class Survey(NamedTuple):
    basis: Basis
    unseen: float
    """The size of a payoff so rare that a run may hold none; 0 if the payoff varies on ordinary paths."""


def _plain_paths(simulator: Simulator, times: Array, paths: int, key: np.uint64) -> Iterator[Array]:
    state = simulator.start(paths)
    yield state.copy()
    for (start, end), normals in zip(pairwise(times), random_normals(key, len(times) - 1, *state.shape), strict=True):
        simulator.step(state, start, end, simulator.shocks(end - start, np.sqrt(end - start) * normals))
        yield state.copy()


def _unseen(payoffs: Array, wide_payoffs: Array) -> float:
    usual = np.median(payoffs)
    surprises = np.abs(wide_payoffs[wide_payoffs != usual] - usual)
    return float(np.median(surprises)) if len(surprises) and np.mean(payoffs != usual) < 0.01 else 0.0


def survey(equation: Equation, polynomials: Polynomials, key: np.uint64) -> Survey:
    claim = equation.claim
    times = claim.maturity * (1 - np.linspace(1, 0, _STEPS + 1) ** 2)
    paths = np.array(list(_plain_paths(Simulator(equation.model), times, _PATHS, key)))
    paths += equation.log_kept_from(times)[:, :, None]
    today = paths[0, :, 0]
    final, middle = paths[-1], paths[-1].mean(axis=1, keepdims=True)
    payoffs, wide = payoff_at(claim, final), middle + (final - middle) * np.linspace(1, 2.5, _PATHS)
    wide_payoffs = payoff_at(claim, wide)
    unseen = _unseen(payoffs, wide_payoffs)
    scale = max(np.sqrt(np.mean(payoffs**2)), 0.1 * unseen) or 1.0

    # How fast two assets drift apart sets how soft an extreme is.
    apart = max(np.sqrt(np.var(final - np.roll(final, 1, axis=0), axis=1).mean() / claim.maturity), 1e-3)
    levels = levels_of(claim, today, wide[:, ::-1])
    shapes = tuple(
        Shapes.measured(level, softness * apart, claim, times, paths, scale)
        for level in levels
        for softness in (_SOFTNESSES if level.kind == LOG_EXTREME and len(levels) == 1 else _SOFTNESSES[:1])
    )
    centres, widths = (today + middle[:, 0]) / 2, _CUBE_DEVIATIONS * final.std(axis=1) + 1e-3
    floor = 0.0 if equation.model.driver is None and wide_payoffs.min() >= 0 else -np.inf
    breaks = tuple(claim.maturity - time for time in equation.breaks)
    basis = Basis(
        claim.maturity, scale, floor, centres, widths, polynomials, shapes, len(claim.event_times) > 1, breaks
    )
    return Survey(basis, unseen)


def random_points(simulator: Simulator, basis: Basis, time: float, count: int, key: np.uint64) -> Array:
    """Log spots where paths go by `time`, spread further along the level that the payoff turns on."""
    steps = 1 if simulator.model.is_black_scholes else _STEPS
    times = np.linspace(0, min(time + _HEAD_START * basis.maturity, basis.maturity), steps + 1)
    *_, points = _plain_paths(simulator, times, count, stream_key(int(key), 0))
    shapes = basis.shapes[0]
    direction, centre = shapes.level.direction[:, None], basis.centres[:, None]
    rise = np.diff(shapes.level.at(centre + direction * np.array([0.0, 1e-3])))[0] / 1e-3
    return points + direction * (_WIDENING * shapes.spread / rise * random_normals(stream_key(int(key), 1), count))
