"""Follows a block of paths to maturity, hedged with a fit, and values what they pay."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from basketry.execution import checkpoint
from basketry.methods.bsde.basis import Fit
from basketry.methods.bsde.control import empty_hedge, evaluate
from basketry.methods.bsde.equation import Equation, StepDriver
from basketry.methods.bsde.grid import GradedSteps
from basketry.methods.bsde.martingale import hedge_step
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.simulation import Simulator, fill_normals

Flags = NDArray[np.bool_]

# Tasks that are packed together share their fit and grid, and the tables are most of a short task's setting up.
_tabulated = lru_cache(maxsize=1)(Fit.tabulated)


def block_paths(assets: int, steps: int) -> int:
    """Wide enough to hide Python's share of a step, and narrow enough for the cache and the stored gains."""
    return 512 * max(1, min(8, 48 // assets, 4096 // steps))


class PathSetup:
    """What all the paths of a task share."""

    def __init__(self, equation: Equation, fit: Fit, grid: GradedSteps) -> None:
        self.equation, self.basis, self.grid = equation, fit.basis, grid
        self.control = _tabulated(fit, grid)
        self.log_kept = equation.log_kept_from(grid.times)[:, :, None]
        self.simulator = Simulator(equation.model)
        self.correlation = np.array(equation.model.correlation, order="C")
        self.is_black_scholes = equation.model.is_black_scholes
        self._has_jensen_bound = equation.is_convex and equation.model.has_known_forwards
        self.block = block_paths(equation.model.size, grid.steps)

    def normals(self, key: np.uint64, nodes: Integers, paths: int) -> Iterator[Array]:
        """Correlated standard normals for each step between `nodes`."""
        independent = np.empty((len(self.correlation), paths))
        for node in nodes[:-1].tolist():
            fill_normals(key, node * independent.size, independent.reshape(-1))
            yield self.simulator.shocks(1.0, independent)

    def walk(self, log_spots: Array, nodes: Integers, key: np.uint64) -> "Walk":
        walk = Walk(self, log_spots, nodes)
        for normals in self.normals(key, nodes, log_spots.shape[1]):
            walk.advance(normals)
        return walk

    def waiting_value(self, nodes: Integers, spots: Array) -> Array | float:
        """A sure lower bound on holding on at the first of `nodes`. Leaving out dates below it narrows both bounds."""
        if not self._has_jensen_bound:
            return self.basis.floor
        now, later = nodes[0], nodes[-1] if self.equation.is_penalised else self.grid.next_date(nodes)
        growth, discount = self._growths[later] / self._growths[now], self._discounts[later] / self._discounts[now]
        return discount * self.equation.payoff(self.grid.times[later], spots, growth)

    @cached_property
    def _growths(self) -> Array:
        return np.exp(self.equation.model.log_growth(self.grid.times))

    @cached_property
    def _discounts(self) -> Array:
        return self.equation.model.discount(self.grid.times)

    def fitted(self, node: int, log_spots: Array) -> tuple[Array, Array]:
        """The fit's value and its gradient in the log spots."""
        hedge, log_spots = empty_hedge(self.control, log_spots.shape[1]), log_spots + self.log_kept[node]
        evaluate(self.control, node, np.ascontiguousarray(log_spots), np.exp(log_spots, order="C"), hedge)
        return hedge.value, hedge.gradient


class Walk:
    """Paths from the first of `nodes`. A path's gain is what stopping pays, discounted, less its martingale."""

    def __init__(self, setup: PathSetup, log_spots: Array, nodes: Integers) -> None:
        self.setup, self.nodes = setup, nodes
        self.log_spots = np.array(log_spots, order="C")
        assets, paths = log_spots.shape
        self.discount: Array = np.ones(1)
        self.first_deviations = np.zeros(assets)
        self._periods = enumerate(pairwise(nodes.tolist()))
        self._account = np.zeros(paths)
        self._hedged = np.empty((assets + 3, paths))
        self._may_stop = setup.grid.exercise_chances(nodes, math.inf) > 0
        self._may_stop[:1] = False
        self._gains = np.empty((self._may_stop.sum(), paths))
        self._wants_to_stop = np.empty(self._gains.shape, dtype=np.bool_)
        self._stops = 0

    def advance(self, normals: Array) -> None:
        checkpoint()
        setup, (position, (node, following)) = self.setup, next(self._periods)
        start, end = float(setup.grid.times[node]), float(setup.grid.times[following])
        before = self.log_spots + setup.log_kept[node]
        step = setup.simulator.step(self.log_spots, start, end, math.sqrt(end - start) * normals)
        variances = step.variances if setup.is_black_scholes else np.broadcast_arrays(*step.variances)
        deviations = np.sqrt(np.array(variances)).reshape(len(before), -1)
        if position == 0:
            self.first_deviations = deviations[:, 0]
        hedge_step(setup.control, node, setup.correlation, before, deviations, normals, self._hedged)
        spots, (value, hedge, change) = self._hedged[:-3], self._hedged[-3:]
        if setup.log_kept[node].any():
            spots *= np.exp(-setup.log_kept[node])
        if self._may_stop[position]:
            waiting = setup.waiting_value(self.nodes[position:], spots)
            self._offer_exercise(setup.equation.payoff(start, spots), waiting, value)
        self._account -= self.discount * change
        if formula := setup.equation.model.driver:
            driver = StepDriver(formula, start, end - start, float(step.interest), spots)
            self._drive(driver, value, hedge)
        else:
            self.discount = self.discount * np.exp(-step.interest)

    def _offer_exercise(self, payoff: Array, waiting: Array | float, fitted: Array) -> None:
        gain, tempting = self._account + self.discount * payoff, payoff > waiting
        _record_exercise(gain, tempting, payoff > fitted, self._gains[self._stops], self._wants_to_stop[self._stops])
        self._stops += 1

    def _drive(self, driver: StepDriver, value: Array, hedge: Array) -> None:
        source, growth, push = driver.tangent(value, hedge, self.setup.basis.scale)
        self._account += self.discount * source * driver.duration * exprel(growth * driver.duration)
        self.discount = self.discount * np.exp(growth * driver.duration)
        self.log_spots += push * driver.duration

    @cached_property
    def _final_gain(self) -> Array:
        equation = self.setup.equation
        return self._account + self.discount * equation.payoff(equation.claim.maturity, np.exp(self.log_spots))

    def values(self, penalty: float, foresight: bool = False, among: Integers | None = None) -> Array:
        """The value of holding on at the first node, to a holder who may later exercise `among` these nodes.

        One who follows the fit gives a lower bound. One with `foresight` gives an upper bound, because the
        martingale has mean zero at any stopping time.
        """
        chances = self.setup.grid.exercise_chances(self.nodes, penalty)
        if among is not None:
            chances *= np.isin(self.nodes[:-1], among)
        values = self._final_gain.copy()
        _roll_back(self._gains, self._wants_to_stop, chances[self._may_stop], foresight, values)
        return values


@kernel
def _record_exercise(gain: Array, tempting: Flags, beats_fit: Flags, gains: Array, wants_to_stop: Flags) -> None:
    for path in range(len(gain)):
        gains[path] = gain[path] if tempting[path] else -math.inf
        wants_to_stop[path] = tempting[path] & beats_fit[path]


@kernel
def _roll_back(gains: Array, wants_to_stop: Flags, chances: Array, foresight: bool, values: Array) -> None:
    for stop in range(len(gains) - 1, -1, -1):
        chance = chances[stop]
        for path in range(len(values)):
            extra = gains[stop, path] - values[path]
            stops = (foresight & (extra > 0.0)) | (wants_to_stop[stop, path] & (not foresight))
            values[path] += chance * (extra if stops else 0.0)
