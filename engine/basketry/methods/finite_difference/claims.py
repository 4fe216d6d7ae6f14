"""Options and formula contracts on one grid, backward from maturity."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from basketry.execution import checkpoint
from basketry.methods.finite_difference.schedule import TimeStep
from basketry.methods.finite_difference.smoothing import Smoothed, SmoothedRun, Smoother
from basketry.methods.finite_difference.space import Space
from basketry.numerics.arrays import Array
from basketry.problem import Barrier, FormulaClaim, Option
from basketry.scripting.operations import Values

_NOTHING = Smoothed.of(0.0)


class ClaimSolution:
    """A claim that is alive: with no barrier, or with one that knocks it out."""

    def __init__(self, space: Space) -> None:
        claim = space.problem.product
        assert isinstance(claim, Option | FormulaClaim)
        self.space, self.claim = space, claim
        self.stepper = space.stepper()
        self.values = self.stepper.field.values
        # An American value is never below the payoff, so a kernel that undershoots would lose its moments.
        positive = claim.american or space.resolution.pinned
        self._smoother = Smoother(positive, tuple(range(1, self.values.ndim)))
        self._obstacle: Array | None = None
        self._obstacle_moves = space.moves or (isinstance(claim, FormulaClaim) and "t" in claim.formula.variables)
        self.values[...] = self._payoff(claim.maturity).smooth
        self._pay_rebate()

    def step(self, step: TimeStep) -> None:
        if self.claim.american and (self._obstacle is None or self._obstacle_moves):
            self._obstacle = np.broadcast_to(self._exercise_value(step.start), self.values.shape).flatten()
        self.stepper.step(
            self.space.operator(step), step.end - step.start, rannacher=step.rannacher, obstacle=self._obstacle
        )

    def offer_exercise(self, time: float) -> None:
        """One of a list of exercise dates."""
        held, option = Smoothed.of(self.values), self.claim
        if isinstance(option, Option) and option.digital is not None:
            gained = self._smoother.extreme(1.0, Smoothed.of(option.digital), held).smooth - self.values
            self.values += self._in_the_money(option, time) * gained
        elif isinstance(option, Option):
            self.values[...] = self._smoother.extreme(1.0, self._gain(option, time), held).smooth
        else:
            self.values[...] = self._smoother.extreme(1.0, self._payoff(time), held).smooth
        self._pay_rebate()

    def hidden_time_value(self) -> float:
        """The most that waiting may be worth when the grid exercises today, but not at the next node.

        Such grids all return the payoff, so their agreement shows nothing. The time value grows as the square of the
        distance from the boundary, which the grid places to within half a cell.
        """
        if self._obstacle is None:
            return 0.0
        space, waiting = self.space, (self.values - self._obstacle.reshape(self.values.shape))[0]
        node = [int(np.abs(axis.nodes - at).argmin()) for axis, at in zip(space.grid.axes, space.today(), strict=True)]
        if waiting[tuple(node)] > 1e-9 * abs(self.values[0][tuple(node)]):
            return 0.0
        hidden = 0.0
        for index, (axis, ridge) in enumerate(zip(space.grid.axes, space.ridges, strict=True)):
            if ridge is None or abs(axis.nodes[node[index]] - ridge) > 1e-9:  # a ridge's slopes are no such square
                line = waiting[(*node[:index], slice(max(node[index] - 1, 0), node[index] + 2), *node[index + 1 :])]
                hidden = max(hidden, float(line.max()) / 4)
        return hidden

    def _gain(self, option: Option, time: float) -> Smoothed:
        spots = self.space.spots(time)
        if option.on in ("max", "min"):
            parts = (Smoothed.of(weight * spot) for weight, spot in zip(option.weights, spots, strict=True))
            level = reduce(partial(self._smoother.extreme, 1.0 if option.on == "max" else -1.0), parts)
        else:
            level = Smoothed.of(option.underlying(spots))
        return Smoothed(*map(option.gain, level))

    def _in_the_money(self, option: Option, time: float) -> Array:
        gain = np.asarray(self._gain(option, time).sharp)
        return self._smoother.step(gain, np.heaviside(gain, 0.0))

    def _payoff(self, time: float) -> Smoothed:
        claim, spots = self.claim, self.space.spots(time)
        if isinstance(claim, FormulaClaim):
            run = SmoothedRun(claim.formula.program, self._smoother, {"t": time}, spots)
            return Smoothed(claim.payoff(time, spots), run.evaluate(claim.formula.program.outputs)[0])
        if claim.digital is None:
            return self._smoother.extreme(1.0, self._gain(claim, time), _NOTHING)
        return Smoothed(claim.payoff(time, spots), claim.digital * self._in_the_money(claim, time))

    def _exercise_value(self, time: float) -> Values:
        claim, spots = self.claim, self.space.spots(time)
        if isinstance(claim, Option) and claim.digital is not None:
            # A path that touches the strike crosses it at once, so a node on the strike pays.
            return claim.digital * (claim.gain(claim.underlying(spots)) > -1e-12 * abs(claim.strike))
        return claim.payoff(time, spots)

    def _pay_rebate(self) -> None:
        barrier = self.space.problem.barrier
        if barrier is not None and not barrier.knocks_in:
            rebate: Values = barrier.rebate
            if self.claim.american:  # the holder can exercise an instant before the hit
                rebate = np.maximum(rebate, self._exercise_value(self.claim.maturity))
            np.copyto(self.values, rebate, where=self.space.grid.free == 0)


class KnockInSolution:
    """Solves the plain claim and, beside it, the wait for the barrier, at which it turns into the plain claim."""

    def __init__(self, space: Space, barrier: Barrier) -> None:
        self._plain = ClaimSolution(space)
        index, level = next((i, each.anchor) for i, each in enumerate(space.domain.extents) if each.anchor is not None)
        axes = list(space.grid.axes)
        node = int(np.abs(axes[index].nodes - level).argmin())
        alive = np.arange(node + 1) if barrier.is_up else np.arange(node, len(axes[index]))
        axes[index] = replace(axes[index].subset(alive), absorbing=(not barrier.is_up, barrier.is_up))
        self.space = space.on(axes)
        self.stepper = self.space.stepper()
        self.values = self.stepper.field.values
        self.values[...] = barrier.rebate
        self._source = np.zeros_like(self.values)
        before = (slice(None),) * (index + 1)
        self._face: tuple[slice | int, ...] = (*before, -1 if barrier.is_up else 0)
        self._plain_face: tuple[slice | int, ...] = (*before, node)
        self._follow_plain_claim()

    def step(self, step: TimeStep) -> None:
        self._plain.step(step)
        duration = step.end - step.start
        self._source[self._face] = (self._plain.values[self._plain_face] - self.values[self._face]) / duration
        self.stepper.step(self.space.operator(step), duration, rannacher=step.rannacher, source=self._source.ravel())
        self.stepper.unsolved += self._plain.stepper.unsolved

    def offer_exercise(self, time: float) -> None:
        self._plain.offer_exercise(time)
        self._follow_plain_claim()

    def hidden_time_value(self) -> float:
        return 0.0

    def _follow_plain_claim(self) -> None:
        self.values[self._face] = self._plain.values[self._plain_face]


def solve_claim(space: Space) -> ClaimSolution | KnockInSolution:
    """The solution today, before any right to exercise on a listed date today."""
    barrier = space.problem.barrier
    solution = KnockInSolution(space, barrier) if barrier and barrier.knocks_in else ClaimSolution(space)
    for period in reversed(space.periods):
        for step in period:
            checkpoint()
            solution.step(step)
        if period[-1].start > 0:
            solution.offer_exercise(period[-1].start)
    return solution
