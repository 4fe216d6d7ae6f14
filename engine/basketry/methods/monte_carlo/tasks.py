"""The work that runs on workers: surveys, training and batches of paths."""

from functools import partial
from operator import itemgetter

import numpy as np

from basketry.execution import Round, Task
from basketry.methods.monte_carlo.blocks import (
    Batch,
    Stream,
    Sums,
    block_size,
    draws_of,
    summed,
    task_batches,
    threaded,
)
from basketry.methods.monte_carlo.events import RampWidths
from basketry.methods.monte_carlo.layout import SamplingLayout, tracks_of
from basketry.methods.monte_carlo.longstaff_schwartz import LOWER, UPPER, Policy, Sweep, trained
from basketry.methods.monte_carlo.probe import PROBE_PATHS, SurveyedTails, held_values, ramp_widths, surveyed_tails
from basketry.methods.monte_carlo.scheme import needs_coarser_grids
from basketry.methods.monte_carlo.walk import Track, Walker, leaving_today, walk
from basketry.methods.monte_carlo.workload import outer_block, workload
from basketry.numerics.arrays import Array
from basketry.problem import Problem
from basketry.simulation import Draws, Simulator, brownian_increments

_SURVEY_BRANCHES = 16
# Overflow on a path shows in the price, which is then refused.
_quietly = partial(np.errstate, all="ignore")


def _plain_block(
    problem: Problem, layout: SamplingLayout, simulator: Simulator, tracks: list[Track], batch: Batch
) -> Sums:
    time_grid = tracks[0].time_grid
    start = leaving_today(problem, simulator.start(batch.size), time_grid)
    walkers = [Walker(problem, simulator, track, 0, start) for track in tracks]
    increments = brownian_increments(time_grid.times, batch.draws(layout.seed), simulator.width)
    walk(walkers, simulator, time_grid.times, 0, increments)
    return Sums.of(np.array([walker.total for walker in walkers]), batch)


def _exercise_block(
    problem: Problem, layout: SamplingLayout, simulator: Simulator, tracks: list[Track], batch: Batch
) -> Sums:
    values, unbounded = [], False
    # A last track with wider ramps follows the fine grid's policy.
    for track, policy in zip(tracks, (*layout.policies, layout.policies[0]), strict=False):
        sweep = Sweep(problem, simulator, track, batch.draws(layout.seed), layout.branches)
        values.append(sweep.valued(policy))
        unbounded |= sweep.unbounded
    return Sums.of(np.vstack(values), batch, unbounded)


def sample(problem: Problem, layout: SamplingLayout, batch: Batch, smoothed: bool) -> Sums:
    """A row for each track; with decisions, three."""
    simulator = Simulator(problem.model, layout.rotation, problem.maturity)
    shared = (problem, layout, simulator, tracks_of(problem, layout, smoothed))
    with _quietly():
        if problem.product.has_decisions:
            return summed([_exercise_block(*shared, block) for block in batch.split(outer_block(problem, layout))])
        return summed(threaded(partial(_plain_block, *shared), batch.split(block_size(simulator.width))))


def train(problem: Problem, layout: SamplingLayout, grid: int) -> Policy:
    training_size = layout.training_size(problem)
    simulator = Simulator(problem.model, layout.rotation, problem.maturity)
    draws = draws_of(layout.seed, Stream.TRAINING, 0, training_size.paths)
    with _quietly():
        return trained(problem, simulator, tracks_of(problem, layout)[grid], draws, training_size)


def survey(problem: Problem, layout: SamplingLayout) -> tuple[SurveyedTails, tuple[RampWidths, ...]]:
    simulator, tracks = Simulator(problem.model, layout.rotation, problem.maturity), tracks_of(problem, layout)
    with _quietly():
        widths = ramp_widths(problem, simulator, tracks[0], layout.seed) if problem.greeks else ()
        return surveyed_tails(
            problem, simulator, partial(held_values, problem, simulator, tracks[-1]), layout.seed
        ), widths


def survey_residuals(problem: Problem, layout: SamplingLayout) -> SurveyedTails:
    """The martingale takes most of a tail out of the paths' values, and only what it leaves can go unseen."""
    simulator, track = Simulator(problem.model, layout.rotation, problem.maturity), tracks_of(problem, layout)[0]

    def further_bound(draws: Draws, ends: Array) -> Array:
        size, blocks = outer_block(problem, layout), []
        for first in range(0, draws.count, size):
            sweep = Sweep(problem, simulator, track, Draws(draws.keys, first, size), _SURVEY_BRANCHES)
            blocks.append(sweep.valued(layout.policies[0], ends[:, first : first + size]))
        lower, upper = np.hstack(blocks)[[LOWER, UPPER]]
        middle = np.nanmedian(lower)
        return np.where(upper - middle > middle - lower, upper, lower)

    with _quietly():
        return surveyed_tails(problem, simulator, further_bound, layout.seed)


def sampling_round(problem: Problem, layout: SamplingLayout, points: range, smoothed: bool = False) -> Round:
    work = workload(problem, layout)
    seconds = work.path_seconds * layout.evaluated_branches
    # Each decision costs the interpreter as much as a block of branches does.
    filling = max(block_size(len(problem.model.motions)) // layout.branches, 16)
    batches = task_batches(points, seconds, filling if problem.product.has_decisions else 512)
    tasks = [
        Task("paths", sample, (problem, layout, batch, smoothed), seconds * batch.size, work.sampling_bytes)
        for batch in batches
    ]
    return Round(tasks, summed)


def training_round(problem: Problem, layout: SamplingLayout) -> Round:
    work = workload(problem, layout)
    tasks = [
        Task("policy", train, (problem, layout, grid), work.training_seconds / 2**grid, work.training_bytes, 0)
        for grid in range(3 if needs_coarser_grids(problem) else 1)
    ]
    return Round(tasks, tuple)


def residual_survey_round(problem: Problem, layout: SamplingLayout) -> Round:
    work = workload(problem, layout)
    seconds = PROBE_PATHS * _SURVEY_BRANCHES * work.path_seconds / work.grids
    return Round([Task("tails", survey_residuals, (problem, layout), seconds, work.training_bytes, 0)], itemgetter(0))


def survey_round(problem: Problem, layout: SamplingLayout) -> Round:
    work = workload(problem, layout)
    memory = work.sampling_bytes + 160 * PROBE_PATHS * len(problem.model.motions)
    return Round([Task("tails", survey, (problem, layout), 0.002 + PROBE_PATHS * work.path_seconds / 2, memory, 0)])
