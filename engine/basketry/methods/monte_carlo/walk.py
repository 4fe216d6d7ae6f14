"""Carries a block of paths along one leg of a time grid, summing its cash on the way and keeping no history."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from basketry.execution import checkpoint
from basketry.market.day_count import SAME_TIME
from basketry.methods.monte_carlo.barrier import crossing
from basketry.methods.monte_carlo.events import Memory, PathEvent
from basketry.methods.monte_carlo.time_grid import TimeGrid
from basketry.numerics.arrays import Array
from basketry.problem import Merton, Option, Problem, Script, Watch
from basketry.scripting import Choice
from basketry.scripting.operations import Values
from basketry.simulation import Simulator, Step
from basketry.simulation.touch import rows_of, watch_survival

_LOW_DIGITS = 104_729.0


@dataclass(frozen=True, eq=False)
class Paths:
    """A block of paths at one time."""

    market: Array
    """The simulator's state."""
    memory: Memory
    escrow: Array
    """Of each asset, at this time."""

    @property
    def size(self) -> int:
        return self.market.shape[1]

    @cached_property
    def spots(self) -> Array:
        return np.exp(self.market[: self.assets]) + self.escrow[:, None]

    @property
    def assets(self) -> int:
        return len(self.escrow)

    @property
    def log_spots(self) -> Array:
        return np.log(self.spots) if self.escrow.any() else self.market[: self.assets]

    def after(self, event: PathEvent) -> "Paths":
        memory = [np.broadcast_to(row, self.size) for row in event.advance(self.spots, self.memory)]
        return Paths(self.market, memory, self.escrow)

    def taken(self, columns: np.ndarray) -> "Paths":
        return Paths(self.market.take(columns, axis=1), [row[columns] for row in self.memory], self.escrow)


@dataclass(frozen=True)
class Track:
    """A time grid, walked on its fine grid or on a coarser one."""

    time_grid: TimeGrid
    stride: int = 1


class Walker:
    """One block on one track. Its sums are in money at the leg's start."""

    def __init__(
        self, problem: Problem, simulator: Simulator, track: Track, node: int, start: Paths, copies: int = 1
    ) -> None:
        """`start` may hold runs of so many `copies` of each path."""
        self._copies = copies
        self._problem, self._simulator, self._track = problem, simulator, track
        self._time = track.time_grid.times[node]
        self._pending: Array | None = None
        self._untouched: Values = 1.0
        self._threshold: Array | None = None
        self._market, self._memory = start.market.copy(), start.memory
        self.cash: Values = np.zeros(start.size)
        self.discount: Values = 1.0
        self.share: Values = 1.0
        """Of the value that follows, after knock-outs and the events so far."""
        self.waiting: Values = 1.0
        """The chance that a knock-in has not come in. `cash` and `share` are as if it had."""

    @cached_property
    def arrival(self) -> Paths:
        """Where the paths stand at the leg's end, before any decision there."""
        return Paths(self._market, self._memory, self._problem.model.escrow(self._time))

    @property
    def weight(self) -> Values:
        return self.discount * self.share

    @property
    def total(self) -> Values:
        """The value of a leg that ends the contract."""
        barrier = self._problem.barrier
        if barrier is None or not barrier.knocks_in:
            return self.cash
        return (1 - self.waiting) * self.cash + self.waiting * self.discount * barrier.rebate

    def reach(self, node: int, shocks: Array) -> None:
        """Takes the fine grid's shocks up to `node`, and steps if this track has that node."""
        time_grid = self._track.time_grid
        self._pending = shocks if self._pending is None else self._pending + shocks
        if time_grid.strides[node] < self._track.stride:
            return
        self._step(time_grid.times[node], self._pending)
        self._time, self._pending = time_grid.times[node], None
        event = time_grid.events.get(node)
        if event is not None and event.choice is Choice.NONE:
            self.settle(event, self._simulator.spots(self._market, self._time), self._memory)

    def settle(self, event: PathEvent, spots: Array, memory: Memory) -> None:
        terms = event.terms(spots, memory)
        if terms.cash.ndim or terms.cash:
            self.cash = self.cash + self.weight * terms.cash
        self.share = self.share * terms.survival
        self._memory = [np.broadcast_to(row, spots.shape[1]) for row in event.advance(spots, memory)]

    def _step(self, time: float, shocks: Array) -> None:
        product, model, simulator = self._problem.product, self._problem.model, self._simulator
        watch = (
            product.watch
            if product.watch and product.watch.start - SAME_TIME < self._time < product.watch.end - SAME_TIME
            else None
        )
        before = simulator.log_spots(self._market, self._time) if product.barrier or watch else None
        step = simulator.step(self._market, self._time, time, shocks, self._copies)
        self._copies = 1
        if before is not None:
            after = simulator.log_spots(self._market, time)
            diffused = after
            if isinstance(model.jumps, Merton):
                diffused = simulator.log_spots(self._market[: model.size] - shocks[simulator.motions :], time)
            if model.has_escrow:
                shares = np.exp(self._market[: model.size] - after)
                step = step._replace(
                    variances=[each * share**2 for each, share in zip(step.variances, shares, strict=True)]
                )
            if watch:
                self._watch(watch, before, diffused, after, step, shocks)
            else:
                assert isinstance(product, Option) and product.barrier
                survival, cash = crossing(product, model, before, diffused, after, step)
                if product.barrier.knocks_in:
                    self.waiting = self.waiting * survival
                else:
                    self.cash, self.share = self.cash + self.weight * cash, self.share * survival
        self.discount = self.discount * np.exp(-step.interest)

    def _watch(self, watch: Watch, before: Array, diffused: Array, after: Array, step: Step, shocks: Array) -> None:
        script, assets, paths = self._problem.product, list(watch.assets), before.shape[1]
        assert isinstance(script, Script)
        event = script.timeline.events[bisect_right(script.event_times, self._time + SAME_TIME)]
        memory = dict(zip((state.name for state in event.state_out), self._memory, strict=True))
        weights = watch.weights[assets, None] / rows_of(
            [memory[name] if name else 1.0 for name in watch.divisors], paths
        )
        variances = rows_of([step.variances[asset] for asset in assets], paths)
        correlation = self._problem.model.correlation[np.ix_(assets, assets)]
        survival = watch_survival(watch, weights, before[assets], diffused[assets], variances, correlation)
        if diffused is not after:
            survival *= watch_survival(watch, weights, after[assets], after[assets], 0 * variances, correlation)
        if watch.flag is None:
            self.cash = self.cash + self.weight * np.exp(-step.interest / 2) * (1 - survival) * watch.rebate
            self.share = self.share * survival
            return
        if script.has_decisions:
            # A right is used knowing whether the level was touched, so the touch is drawn, from a shock's low digits.
            self._threshold = (shocks[0] * _LOW_DIGITS) % 1 if self._threshold is None else self._threshold
            self._untouched = self._untouched * survival
            survival = (self._untouched > self._threshold).astype(float)
        if watch.flag in memory:
            self._memory = list((memory | {watch.flag: 1 - (1 - memory[watch.flag]) * survival}).values())


def walk(
    walkers: Sequence[Walker], simulator: Simulator, times: Sequence[float], first: int, increments: Iterable[Array]
) -> None:
    """Drives all `walkers` by the same noise, from node `first` of the fine grid's `times`."""
    for node, increment in enumerate(increments, first + 1):
        checkpoint()
        shocks = simulator.shocks(times[node] - times[node - 1], increment)
        for walker in walkers:
            walker.reach(node, shocks)


def leaving_today(problem: Problem, market: Array, time_grid: TimeGrid) -> Paths:
    return Paths(market, (), problem.model.escrow(0.0)).after(time_grid.events[0])
