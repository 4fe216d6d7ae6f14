"""Delta and gamma by likelihood ratios, for payoffs with steps.

Under Black-Scholes today's spots only centre the law of the spots at the first event. Differentiating that law
rather than the payoff (Broadie and Glasserman, 1996) needs no bump, so digitals and triggers add no noise of their own.
"""

from itertools import islice

import numpy as np

from basketry.execution import Round, Rounds, Sensitivity, Task, WeightedSum
from basketry.methods.monte_carlo.blocks import REPLICATES, Batch, block_size, task_batches, threaded
from basketry.methods.monte_carlo.events import events_of
from basketry.methods.monte_carlo.layout import SamplingLayout, tracks_of
from basketry.methods.monte_carlo.walk import Walker, leaving_today, walk
from basketry.methods.monte_carlo.workload import workload
from basketry.numerics.arrays import Array
from basketry.numerics.replicates import error_of_mean
from basketry.problem import Problem, Script
from basketry.scripting import Choice
from basketry.simulation import Simulator, brownian_increments

_MOST_ASSETS = 32
# The ratios' variance grows as the inverse of the covariance's least eigenvalue.
_LEAST_EIGENVALUE_SHARE = 1e-3


def likelihood_ratio_greeks(problem: Problem) -> frozenset[str]:
    """Those of the Greeks asked for that likelihood ratios give."""
    model, product, wanted = problem.model, problem.product, problem.greeks & {"delta", "gamma"}
    lognormal = model.is_black_scholes and model.jumps is None and model.size <= _MOST_ASSETS
    if (
        not (wanted and lognormal and problem.maturity and problem.product.is_discontinuous)
        or problem.barrier
        or product.watch
        or model.ex_times
    ):
        return frozenset()
    events = events_of(product)
    reads_today = isinstance(product, Script) and product.timeline.events[0].assets
    if reads_today or events[0].choice is not Choice.NONE or problem.product.has_decisions:
        return frozenset()
    eigenvalues = np.linalg.eigvalsh(model.covariance(0.0, events[1].time))
    return wanted if eigenvalues[0] > _LEAST_EIGENVALUE_SHARE * eigenvalues[-1] else frozenset()


def weigh(problem: Problem, layout: SamplingLayout, price: float, batch: Batch) -> Array:
    """By replicate, sums for the derivatives in the log spots: the first in row 0, and the second below it."""
    model, simulator = problem.model, Simulator(problem.model, layout.rotation, problem.maturity)
    (track,) = tracks_of(problem, layout)
    time_grid, today = track.time_grid, track.time_grid.events[0].terms(model.spots, ())
    first = sorted(time_grid.events)[1]
    covariance = model.covariance(0.0, time_grid.times[first])
    centre = np.log(model.spots) + model.log_growth(time_grid.times[first]) - covariance.diagonal() / 2
    precision = np.linalg.inv(covariance)

    def sums_over(block: Batch) -> Array:
        walker = Walker(problem, simulator, track, 0, leaving_today(problem, simulator.start(block.size), time_grid))
        increments = brownian_increments(time_grid.times, block.draws(layout.seed), simulator.width)
        walk([walker], simulator, time_grid.times, 0, islice(increments, first))
        ratios = (walker.arrival.market.T - centre).reshape(len(block.replicates), -1, model.size) @ precision
        walk([walker], simulator, time_grid.times, first, increments)
        # The ratios have mean 0, so taking off the price changes only the noise.
        values = (today.cash + today.survival * walker.total - price).reshape(len(block.replicates), -1, 1)
        weighted, sums = values * ratios, np.zeros((REPLICATES, model.size + 1, model.size))
        sums[block.replicates, 0] = weighted.sum(axis=1)
        sums[block.replicates, 1:] = weighted.mT @ ratios - values.sum(axis=1)[..., None] * precision
        return sums

    with np.errstate(all="ignore"):
        return np.sum(threaded(sums_over, batch.split(block_size(simulator.width))), axis=0)


def by_likelihood_ratios(
    problem: Problem, layout: SamplingLayout, price: float, error: float
) -> Rounds[dict[str, Sensitivity]]:
    """One more pass over the price's own paths."""
    wanted, work, spots = likelihood_ratio_greeks(problem), workload(problem, layout), problem.model.spots
    if not wanted:
        return {}
    tasks = [
        Task("ratios", weigh, (problem, layout, price, batch), 2 * work.path_seconds * batch.size, work.sampling_bytes)
        for batch in task_batches(range(layout.points), 2 * work.path_seconds, 512)
    ]
    means = yield Round(tasks, WeightedSum([1 / layout.points] * len(tasks)))
    slopes, curvatures = means[:, 0], means[:, 1:] - means[:, 0, None] * np.eye(spots.size)
    # What the price may miss of rare paths its Greeks may too, in proportion to the ratios' size.
    scales = (
        np.sqrt(np.linalg.inv(problem.model.covariance(0.0, events_of(problem.product)[1].time)).diagonal()) / spots
    )
    greeks = {
        "delta": _sensitivity(slopes / spots, error * scales),
        "gamma": _sensitivity(curvatures / np.outer(spots, spots), error * np.outer(scales, scales)),
    }
    return {name: greeks[name] for name in wanted}


def _sensitivity(replicates: Array, floor: Array) -> Sensitivity:
    return Sensitivity(replicates.mean(axis=0), np.maximum(error_of_mean(replicates, 0), floor))
