"""Early exercise: a policy by regression (Longstaff-Schwartz, 2001), its value as one bound, and a dual bound.

Both run backward along the same paths. At each decision a path sprouts short branches to the next decision. What
the regression makes of the path's own arrival, less the mean over its branches, is a martingale increment however
poor the regression. Taking it off the path's value removes most of the noise. A holder who then follows the policy
gets a lower bound; one who may choose with hindsight gets an upper bound (Rogers; Haugh and Kogan). An issuer's
rights swap the two.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from basketry.methods.monte_carlo.barrier import distance
from basketry.methods.monte_carlo.blocks import block_size, threaded
from basketry.methods.monte_carlo.events import PathEvent, value_before
from basketry.methods.monte_carlo.network import Network, fitted
from basketry.methods.monte_carlo.regressors import Regressors, regressors_for
from basketry.methods.monte_carlo.walk import Paths, Track, Walker, leaving_today, walk
from basketry.numerics.arrays import Array
from basketry.problem import Problem
from basketry.scripting import Choice
from basketry.simulation import Draws, Simulator, brownian_increments, subkeys

POLICY, LOWER, UPPER = range(3)
"""The rows of a sweep's values: with every right used by the policy, and the two bounds."""

# Training starts from scattered spots, so that early decisions see enough of the market and shifts of it.
_SCATTER = 0.15
# Sets the branches' keys apart from those of the Sobol dimensions under the same key.
_BRANCH_STREAMS = 1 << 40
# Training keeps this share of each later regression's error in its targets: 1 has no bias, and 0 the least noise.
_TRAINING_RECALL = 0.5
# In deviations along the first direction. The outermost branches make nearly all the error of a mean, so the curvature
# is taken out there: for a volatile call on 32 branches, this pair left 0.19 of a noise of 4.8, and (0, 1.7) left 0.40.
PROBES = np.array([1.5, 3.0])


@dataclass(frozen=True)
class Rule:
    """What is expected of the future at one decision."""

    regressors: Regressors
    continuation: Network
    waiting: Network | None = None
    """For a knock-in that has not come in; `continuation` is for one that has."""


Policy = Sequence[Rule]


class TrainingSize(NamedTuple):
    """The size of a training run."""

    paths: int
    branches: int
    hinges: int
    rounds: int


class ExerciseState(NamedTuple):
    """A block as it arrives at a decision."""

    event: PathEvent
    paths: Paths


Learner = Callable[[int, ExerciseState, Array, Array | None], Rule]


class Sweep:
    """One backward pass over a block of paths."""

    def __init__(self, problem: Problem, simulator: Simulator, track: Track, draws: Draws, branches: int) -> None:
        self._problem, self._simulator, self._track, self._draws = problem, simulator, track, draws
        self._pairs, self._legs = branches // 2, track.time_grid.legs
        self._knocks_in = problem.barrier is not None and problem.barrier.knocks_in
        self.unbounded = False
        """Whether the pass met something that voids the bounds."""

    def valued(self, policy: Policy, ends: Array | None = None) -> Array:
        """`ends` are the paths' normals over the whole period, if they are not to be drawn."""
        market = self._simulator.start(self._draws.size)
        return self.values(market, lambda decision, *seen: policy[decision], ends=ends)

    def values(self, market: Array, rule_for: Learner, recall: float = 1.0, ends: Array | None = None) -> Array:
        """Each path's values just after today's event. `rule_for` gives each decision's rule, the last first."""
        start, walkers = self._forward(market, ends)
        rule = None
        errors: Array | float = 0.0
        waiting_errors: Array | float = 0.0
        for leg in range(len(self._legs) - 1, -1, -1):
            state = self._exercise_state(leg - 1, walkers[leg - 1]) if leg else None
            expected = self._over_branches(leg, state.paths.after(state.event) if state else start, rule)
            values, waiting = np.stack([expected[0]] * 3), np.stack([expected[-1]] * 3)
            if rule is not None:
                walker = walkers[leg]
                values += recall * walker.weight * errors
                waiting += recall * walker.weight * (walker.waiting * waiting_errors + (1 - walker.waiting) * errors)
                self.unbounded |= bool(np.min(walker.weight) < 0)
            if state is not None:
                rule = rule_for(leg - 1, state, values[POLICY], waiting[POLICY] if self._knocks_in else None)
                regressors = rule.regressors(*state)
                errors = self._decided(state, rule.continuation(regressors), values)
                waiting_errors = waiting - rule.waiting(regressors) if self._knocks_in and rule.waiting else 0.0
        return waiting if self._knocks_in else values

    def _forward(self, market: Array, ends: Array | None) -> tuple[Paths, list[Walker]]:
        """Walks every leg but the last, whose branches say all."""
        time_grid, walkers = self._track.time_grid, []
        increments = brownian_increments(time_grid.times, self._draws, self._simulator.width, ends)
        paths = start = leaving_today(self._problem, market, time_grid)
        for first, last in self._legs[:-1]:
            walker = Walker(self._problem, self._simulator, self._track, first, paths)
            walk([walker], self._simulator, time_grid.times, first, (next(increments) for _ in range(first, last)))
            paths = replace(walker.arrival).after(time_grid.events[last])
            walkers.append(walker)
        return start, walkers

    def _exercise_state(self, leg: int, walker: Walker) -> ExerciseState:
        # A copy, so that the spots which it caches go when it does.
        return ExerciseState(self._track.time_grid.events[self._legs[leg][1]], replace(walker.arrival))

    def _over_branches(self, leg: int, paths: Paths, rule: Rule | None) -> Array:
        """The mean value of the leg and of what `rule` expects after it: a row, and another before a knock-in.

        Antithetic pairs cancel the value's slope. Its curvature in the first normal z goes by the control variate
        z^2 - 1, whose coefficient comes from two more pairs at fixed z, and so adds no bias.
        """
        times = self._track.time_grid.times
        first, last = self._legs[leg]
        draws, sampled, width = self._draws, self._pairs, self._simulator.width
        pairs = sampled + len(PROBES)
        keys = subkeys(subkeys(draws.keys, _BRANCH_STREAMS + leg), draws.first, draws.count)
        together = max(1, block_size(width) // (2 * pairs))

        def means(lowest: int) -> Array:
            columns = np.arange(lowest, min(lowest + together, paths.size))
            starts = paths.taken(np.tile(np.repeat(columns, pairs), 2))
            walker = Walker(self._problem, self._simulator, self._track, first, starts, pairs)
            branches = Draws(keys[columns], 0, pairs)
            ends = branches.normals(0, width).reshape(width, columns.size, pairs)
            ends[:, :, sampled:] = np.eye(width, 1)[:, None] * PROBES
            excess = np.mean(ends[0, :, :sampled] ** 2, axis=1) - 1
            halves = brownian_increments(times[first : last + 1], branches, width, ends.reshape(width, -1))
            walk([walker], self._simulator, times, first, (np.hstack([half, -half]) for half in halves))
            values = self._expected(leg, walker, rule).reshape(-1, 2, columns.size, pairs).sum(axis=1) / 2
            curvature = (values[..., -1] - values[..., -2]) / np.ptp(PROBES**2)
            return values[..., :sampled].mean(axis=2) - curvature * excess

        return np.concatenate(threaded(means, range(0, paths.size, together)), axis=1)

    def _expected(self, leg: int, walker: Walker, rule: Rule | None) -> Array:
        if rule is None:
            return np.array([walker.cash, walker.total] if self._knocks_in else [walker.cash])
        state = self._exercise_state(leg, walker)
        regressors = rule.regressors(*state)
        value = value_before(state.event, state.paths.spots, state.paths.memory, rule.continuation(regressors))
        if not (self._knocks_in and rule.waiting):
            return walker.cash + walker.weight * value
        waiting = walker.waiting * rule.waiting(regressors) + (1 - walker.waiting) * value
        return walker.weight * np.array([value, waiting])

    def _decided(self, state: ExerciseState, estimate: Array, values: Array) -> Array:
        """The values before the decision, less what the estimate makes of them."""
        event, paths = state
        terms = event.terms(paths.spots, paths.memory, estimate)
        held, guess = terms.cash + terms.survival * values, terms.cash + terms.survival * estimate
        self.unbounded |= event.choice is Choice.GENERAL or bool(terms.survival.min() < 0)
        if event.choice is Choice.GENERAL:
            return held - guess
        allowed = terms.allowed > 0.5
        better, hindsight = (np.maximum, UPPER) if event.choice is Choice.HOLDER else (np.minimum, LOWER)
        expected = np.where(allowed, better(guess, terms.exercise), guess)
        decided = np.where(expected != guess, terms.exercise, held)
        decided[hindsight] = np.where(allowed, better(held[hindsight], terms.exercise), held[hindsight])
        return decided - expected


def trained(problem: Problem, simulator: Simulator, track: Track, draws: Draws, training_size: TrainingSize) -> Policy:
    """Fits each decision's rule to the values that the later rules give."""
    model, barrier, time_grid = problem.model, problem.barrier, track.time_grid
    template, legs = regressors_for(problem), time_grid.legs
    rules: list[Rule] = []

    def learn(decision: int, state: ExerciseState, values: Array, waiting: Array | None) -> Rule:
        now, following = (time_grid.times[node] for node in legs[decision + 1])
        regressors = replace(template, to_next=following - now, to_maturity=problem.maturity - now)
        inputs, later = regressors(*state), rules[-1] if rules else None
        inside = True if barrier is None else distance(barrier, state.paths.log_spots) > 0

        def fit(targets: Array, wanted: Any, start: Network | None) -> Network:
            return fitted(
                inputs, targets, _tempering(targets) * wanted, training_size.hinges, training_size.rounds, start
            )

        continuation = fit(values, inside if waiting is None else True, later.continuation if later else None)
        before_entry = None if waiting is None else fit(waiting, inside, later.waiting if later else None)
        rules.append(Rule(regressors, continuation, before_entry))
        return rules[-1]

    market = simulator.start(draws.size)
    scatter = Draws(subkeys(draws.keys, _BRANCH_STREAMS - 1), 0, draws.count).normals(0, model.size)
    market[: model.size] += _SCATTER * math.sqrt(problem.maturity) * template.volatilities[:, None] * scatter
    Sweep(problem, simulator, track, draws, training_size.branches).values(market, learn, _TRAINING_RECALL)
    return rules[::-1]


def _tempering(values: Array) -> Array:
    """Weights that keep a few huge values from taking over the fit."""
    distances = np.abs(values - np.median(values))
    return 1 / (1 + 0.3 * (distances / (distances.mean() or 1.0)) ** 2)
