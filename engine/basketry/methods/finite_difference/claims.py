"""Options and formula contracts on one grid, backward from maturity."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from basketry.methods.finite_difference.adjoint import GridTape
from basketry.methods.finite_difference.dividends import Jump
from basketry.methods.finite_difference.hidden_errors import hidden_errors
from basketry.methods.finite_difference.smoothing import Smoothed, SmoothedRun, Smoother
from basketry.methods.finite_difference.space import Space
from basketry.methods.finite_difference.stepping import Faces, Obstacle, stepper_for
from basketry.numerics.arrays import Array
from basketry.problem import Barrier, FormulaClaim, Option
from basketry.scripting.operations import Values

_NOTHING = Smoothed.of(0.0)


class ClaimSolution:
    """A claim that is alive: with no barrier, or with one that knocks it out."""

    def __init__(self, space: Space, tape: GridTape | None = None) -> None:
        claim = space.problem.product
        assert isinstance(claim, Option | FormulaClaim)
        self.space, self.claim, self._tape = space, claim, tape
        self.stepper = stepper_for(space, tape)
        self.values = self.stepper.values
        # An American value is never below the payoff, so a kernel that undershoots would lose its moments.
        positive = claim.american or space.resolution.pinned
        self._smoother = Smoother(positive, tuple(range(1, self.values.ndim)))
        self._obstacle: Obstacle = None
        if claim.american:
            moves = space.moves or (isinstance(claim, FormulaClaim) and "t" in claim.formula.variables)
            self._obstacle = self._exercise_value if moves else self._on_grid(self._exercise_value(0.0))
        self.values[...] = self._payoff(claim.maturity).smooth

    def march(self, times: Array, read: Faces | None = None) -> list[Array]:
        self._pay_rebate()
        return self.stepper.march(times, self._obstacle, read)

    def fall(self, time: float) -> Array:
        """Back across any dividends. Returns the value of holding on; an American holder may exercise first."""
        held, survives = _fallen(self.space, self.values, time, self._smoother, self._tape)

        def before(held: Array) -> Values:
            alive, barrier = self._or_exercised(held, time), self.space.problem.barrier
            if barrier is None or survives is None:
                return alive
            knocked_out = self._or_exercised(np.full(held.shape, barrier.rebate), time)
            return knocked_out + survives * (alive - knocked_out)

        self._apply(before, held)
        return held

    def _apply(self, event: Callable[[Array], Values], after: Array) -> None:
        self.values[...] = event(after)
        if self._tape:
            self._tape.record_local(event, after, self.values)

    def _or_exercised(self, held: Array, time: float) -> Values:
        if self._obstacle is None:
            return held
        exercised = self._obstacle(time) if callable(self._obstacle) else self._obstacle
        if not (exercised > np.maximum(held, 0.0) if self.claim.is_nonnegative else exercised > held).any():
            return held
        return self._better_of(held, time)

    def offer_exercise(self, time: float) -> None:
        """One of a list of exercise dates."""
        self._apply(partial(self._better_of, time=time), self.values.copy())

    def _better_of(self, held: Array, time: float) -> Values:
        option, waiting = self.claim, Smoothed.of(held)
        if not isinstance(option, Option):
            return self._smoother.extreme(1.0, self._payoff(time), waiting).smooth
        if option.digital is None:
            return self._smoother.extreme(1.0, self._gain(option, time), waiting).smooth
        gained = self._smoother.extreme(1.0, Smoothed.of(option.digital), waiting).smooth - held
        return held + self._in_the_money(option, time) * gained

    def hidden(self) -> Values:
        if self._obstacle is None:
            return 0.0
        return hidden_errors(self.space, self.values[0], self._on_grid(self._exercise_value(0.0))[0])

    @property
    def unsolved(self) -> int:
        return self.stepper.unsolved

    def _on_grid(self, values: Values) -> Array:
        return np.broadcast_to(values, self.values.shape).copy()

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

    def _exercise_value(self, time: Any) -> Values:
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
            if self._tape:
                self._tape.record(partial(np.multiply, self.space.grid.free))


class KnockInSolution:
    """Solves the plain claim and, beside it, the wait for the barrier, at which it turns into the plain claim."""

    def __init__(self, space: Space, barrier: Barrier) -> None:
        self._plain = ClaimSolution(space)
        index, extent = next((i, each) for i, each in enumerate(space.domain.extents) if each.anchor is not None)
        axes, ends = list(space.grid.axes), (barrier.levels[0] > 0, barrier.levels[1] < np.inf)
        levels = (level for level in (extent.anchor, extent.second_anchor) if level is not None)
        nodes = [int(np.abs(axes[index].nodes - level).argmin()) for level in levels]
        alive = np.arange(nodes[0] if ends[0] else 0, nodes[-1] + 1 if ends[1] else len(axes[index]))
        axes[index] = replace(axes[index].subset(alive), absorbing=ends)
        self.space = space.on(axes)
        self.stepper = stepper_for(self.space)
        self.values = self.stepper.values
        self.values[...] = barrier.rebate
        self._alive, self._plain_faces = Faces(index, alive.tolist()), Faces(index, nodes)
        self._faces = Faces(index, [end for end, exists in zip((0, -1), ends, strict=True) if exists])
        self._smoother = Smoother(space.resolution.pinned, tuple(range(1, self.values.ndim)))

    def march(self, times: Array) -> None:
        self.values[self._faces.place] = self._plain.values[self._plain_faces.place]
        self.stepper.follow(times, self._faces, self._plain.march(times, self._plain_faces))

    def fall(self, time: float) -> None:
        knocked_in = self._plain.fall(time)[self._alive.place]
        waiting, survives = _fallen(self.space, self.values, time, self._smoother)
        self.values[...] = waiting if survives is None else knocked_in + survives * (waiting - knocked_in)

    def offer_exercise(self, time: float) -> None:
        self._plain.offer_exercise(time)

    def hidden(self) -> Values:
        return 0.0

    @property
    def unsolved(self) -> int:
        return self.stepper.unsolved + self._plain.unsolved


def _fallen(
    space: Space, values: Array, time: float, smoother: Smoother, tape: GridTape | None = None
) -> tuple[Array, Array | None]:
    """The values before the dividends at `time`, and the share of each cell that they leave above a lower barrier."""
    survives = None
    for jump in space.jumps(time):
        values = jump.back(values)
        if not isinstance(jump, Jump):
            continue
        if tape:
            tape.record(jump.transposed)
        if space.grid.axes[jump.axis - 1].absorbing[0]:
            survives = jump.share_above(smoother, values.ndim)
    return values, survives


def solve_claim(space: Space, tape: GridTape | None = None) -> ClaimSolution | KnockInSolution:
    """The solution today, before any right to exercise on a listed date today."""
    barrier, rights = space.problem.barrier, set(space.problem.product.event_times[:-1])
    solution = KnockInSolution(space, barrier) if barrier and barrier.knocks_in else ClaimSolution(space, tape)
    for times in reversed(space.periods):
        if (end := float(times[0])) in rights:
            solution.offer_exercise(end)
        if end in space.dynamics.falls:
            solution.fall(end)
        solution.march(times)
    return solution
