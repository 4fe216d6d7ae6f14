"""The iterations: correct the fit by Monte Carlo at random points, then fit the corrected values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from basketry.execution import Round, Rounds, Task
from basketry.methods.bsde.basis import Basis, CorrectedPoints, Fit
from basketry.methods.bsde.equation import Equation
from basketry.methods.bsde.forecast import Effort
from basketry.methods.bsde.grid import GradedSteps
from basketry.methods.bsde.paths import PathSetup
from basketry.methods.bsde.regression import Observations
from basketry.methods.bsde.resolution import PicardSettings
from basketry.methods.bsde.survey import random_points
from basketry.numerics.arrays import Array
from basketry.simulation import stream_key

_MOST_BATCHES = 2048
_BATCH_SECONDS = 0.04
_SAMPLES_TODAY = 1024
# A fit that has grown to this many typical payoffs has left any solution behind.
_RUNAWAY = 1e12


@dataclass(frozen=True)
class Iterate:
    fit: Fit
    price: float
    """Today's value, corrected from the fit before this one."""
    variance: float
    """Of one sample of that correction, averaged over the points."""


class _Corrections(NamedTuple):
    batches: list[CorrectedPoints]
    price: float
    variance: float


def penalty_at(equation: Equation, iteration: int, last: bool) -> float:
    """An exercise boundary moves slowly under a large penalty, so it is raised in stages from none at all."""
    if last:
        return equation.penalty
    return min(equation.penalty, (iteration > 0) * 2 * 4.0 ** min(iteration, 20) / equation.claim.maturity)


def sampled(
    setup: PathSetup, node: int, points: Array, samples: int, penalty: float, key: np.uint64
) -> CorrectedPoints:
    """The value of holding on at each point, from `samples` hedged paths."""
    count, nodes = points.shape[1], setup.grid.nodes[node:]
    guesses, sums, squares = setup.fitted(node, points)[0], np.zeros(count), np.zeros(count)
    for number, first in enumerate(range(0, count * samples, setup.block)):
        owners = np.arange(first, min(first + setup.block, count * samples)) // samples
        walk = setup.walk(points.take(owners, axis=1), nodes, stream_key(int(key), number))
        # Following the fit alone could keep a wrong exercise region alive; foresight needs no region at all.
        corrections = (walk.values(penalty) + walk.values(penalty, foresight=True)) / 2 - guesses[owners]
        sums += np.bincount(owners, corrections, count)
        squares += np.bincount(owners, corrections**2, count)
    variance = max(np.mean(squares - sums**2 / samples) / (samples - 1), 0.0)
    return CorrectedPoints(node, points + setup.log_kept[node], guesses + sums / samples, float(variance))


@np.errstate(over="ignore", invalid="ignore")
def correct_points(
    equation: Equation, fit: Fit, grid: GradedSteps, node: int, count: int, samples: int, penalty: float, key: np.uint64
) -> CorrectedPoints:
    setup = PathSetup(equation, fit, grid)
    points = random_points(setup.simulator, fit.basis, grid.times[node], count, stream_key(int(key), 0))
    return sampled(setup, node, points, samples, penalty, stream_key(int(key), 1))


@np.errstate(over="ignore", invalid="ignore")
def correct_today(equation: Equation, fit: Fit, grid: GradedSteps, penalty: float, key: np.uint64) -> float:
    today = np.log(equation.model.risky_spots)[:, None]
    (holding,) = sampled(PathSetup(equation, fit, grid), 0, today, _SAMPLES_TODAY, penalty, key).values
    return float(holding + grid.exercise_chances(grid.nodes, penalty)[0] * max(equation.payoff_today - holding, 0.0))


def _pooled(scale: float, outputs: Sequence[CorrectedPoints | float]) -> _Corrections | None:
    """None if the iteration has diverged."""
    batches = [each for each in outputs if isinstance(each, CorrectedPoints)]
    (price,) = (each for each in outputs if not isinstance(each, CorrectedPoints))
    variance = float(np.mean([batch.variance for batch in batches]))
    sizes = [abs(price), math.sqrt(variance), np.abs(np.concatenate([batch.values for batch in batches])).max()]
    return _Corrections(batches, price, variance) if all(size < _RUNAWAY * scale for size in sizes) else None


def _refit(basis: Basis, grid: GradedSteps, outputs: Sequence[CorrectedPoints | float]) -> Iterate | None:
    if (found := _pooled(basis.scale, outputs)) is None:
        return None
    return Iterate(basis.fitted(grid, basis.observed(grid, found.batches, found.variance)), found.price, found.variance)


def _compress(basis: Basis, grid: GradedSteps, batches: Sequence[CorrectedPoints], variance: float) -> Observations:
    return basis.observed(grid, batches, variance).compressed()


def _fit_of_parts(basis: Basis, grid: GradedSteps, parts: Sequence[Observations]) -> Fit:
    return basis.fitted(grid, Observations.stacked(parts))


def _refit_in_parts(basis: Basis, grid: GradedSteps, found: _Corrections, effort: Effort) -> Rounds[Iterate]:
    """A tall and skinny QR: each task boils its share of the points down to a triangle."""
    parts = min(effort.regression_parts, len(found.batches))
    costs = effort.regression / parts, effort.memory, 0
    tasks = [
        Task("regression", _compress, (basis, grid, found.batches[first:last], found.variance), *costs)
        for first, last in pairwise((np.arange(parts + 1) * len(found.batches) // parts).tolist())
    ]
    return Iterate((yield Round(tasks, partial(_fit_of_parts, basis, grid))), found.price, found.variance)


def _starting_nodes(steps: int, count: int, key: np.uint64) -> list[int]:
    """One at random from each of `count` equal parts of the grid, and both its ends."""
    parts = np.arange(count) + np.random.default_rng(key).random(count)
    return [0, *(parts[1:-1] * steps / count).astype(int).tolist(), steps - 1]


def iteration(
    equation: Equation, fit: Fit, resolution: PicardSettings, penalty: float, number: int
) -> Rounds[Iterate | None]:
    """A task for each batch of points and one for today's. A small regression is their reduction."""
    grid, effort, samples = resolution.grid(equation), Effort(equation, resolution), resolution.samples
    key = stream_key(resolution.seed, 1, number)
    # Each batch pays Python's share of every step, however few its paths.
    seconds = max(_BATCH_SECONDS, 8 * effort.paths(0, 0.55))
    wanted = min(max(effort.fewest_batches, round(effort.iteration / seconds)), _MOST_BATCHES, resolution.points)
    counts = np.diff(np.arange(wanted + 1) * resolution.points // wanted).tolist()
    tasks = [
        Task(
            "points",
            correct_points,
            (equation, fit, grid, node, count, samples, penalty, stream_key(int(key), batch)),
            effort.paths(count * samples, 1 - node / grid.steps),
            effort.memory,
        )
        for batch, (node, count) in enumerate(zip(_starting_nodes(grid.steps, wanted, key), counts, strict=True))
    ]
    arguments = (equation, fit, grid, penalty, stream_key(int(key), wanted))
    tasks.append(Task("today", correct_today, arguments, effort.paths(_SAMPLES_TODAY), effort.memory, components=0))
    if effort.regression_parts == 1:
        return (yield Round(tasks, partial(_refit, fit.basis, grid)))
    found = _pooled(fit.basis.scale, (yield Round(tasks)))
    return found and (yield from _refit_in_parts(fit.basis, grid, found, effort))
