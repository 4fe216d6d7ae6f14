"""Takes a grid's values back through a period: in one kernel on a single axis, and else a step at a time."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from basketry.execution import checkpoint
from basketry.methods.finite_difference import one_axis
from basketry.methods.finite_difference.adi import AlternatingDirections, Mask, TransposedDirections, implicit_weight
from basketry.methods.finite_difference.adjoint import GridTape
from basketry.methods.finite_difference.multigrid import Multigrid
from basketry.methods.finite_difference.operators import Operator, bands_along
from basketry.methods.finite_difference.schedule import TimeStep, steps_through
from basketry.methods.finite_difference.space import Space, solver_settings
from basketry.numerics.arrays import Array
from basketry.problem import Option, Problem
from basketry.scripting.operations import Values

# The share of the tolerance that unfinished multigrid cycles may use, over all the steps of a grid.
SOLVER_SHARE = 2e-3
_MOST_EXERCISE_AXES = 3
_DOMINANT_SHARE = 0.6
# Nodes times steps in one call of the kernel: a millisecond or two, and tables that stay in the cache.
_LARGEST_BATCH = 2**16
_NO_ROWS, _NO_OBSTACLE = np.empty((0, 0)), np.empty((1, 0))

Obstacle = Array | Callable[[Values], Values] | None
"""The exercise value: fixed at the nodes, or a function of the time."""


class Faces(NamedTuple):
    """Some nodes of one axis. A *trace* holds the values on them at each time that a stepper solves for."""

    axis: int
    nodes: list[int]

    @property
    def place(self) -> tuple[slice | list[int], ...]:
        return (*(slice(None),) * (self.axis + 1), self.nodes)


def exercise_sides(problem: Problem, assets: list[int]) -> list[tuple[bool, bool]]:
    """For each asset: whether an exercise boundary may lie square across its axis with exercise below, and above.

    A boundary that cuts the lines of nodes at a slant needs no placing, since they meet it at every offset.
    """
    claim = problem.product
    if not isinstance(claim, Option):
        return [(True, True)] * len(assets)
    slopes = claim.sign * claim.weights[assets]
    if claim.on in ("basket", "geometric"):
        pulls = np.abs(slopes) * (problem.model.spots[assets] if claim.on == "basket" else 1.0)
        slopes = slopes * (pulls > _DOMINANT_SHARE * pulls.sum())
    return [(slope < 0, slope > 0) for slope in slopes.tolist()]


def _exercise_axes(space: Space) -> dict[int, tuple[bool, bool]]:
    domain, sides = space.domain, exercise_sides(space.problem, list(space.dynamics.assets))
    if domain.has_ridge:
        sides = [(row == 0, row == 0) for row in range(len(sides))]
    elif domain.is_sheared:
        sides = [(count == 1, count == 1) for count in np.count_nonzero(domain.rotation, axis=1).tolist()]
    return dict(list(enumerate(sides, space.first_asset))[-_MOST_EXERCISE_AXES:])


class _Taken(NamedTuple):
    step: TimeStep
    operator: Operator
    middle: Array
    contacts: list[Mask]


def _transposed_steps(tape: GridTape, theta: float, taken: list[_Taken], density: Array) -> Array:
    scheme, density = TransposedDirections(taken[0].operator.grid, theta), np.array(density, order="C")
    while taken:
        checkpoint()
        (start, end, rannacher), operator, middle, contacts = taken.pop()
        weights = (end - start) * scheme.step(operator, end - start, rannacher, contacts, density.reshape(-1))
        tape.add(np.array([start]), np.array([end]), weights[None], middle[None], operator.coefficients.diffusions)
    return density


class Stepwise:
    """ADI or multigrid."""

    def __init__(self, space: Space, tape: GridTape | None) -> None:
        self._space, settings, dimensions = space, solver_settings(space.problem), len(space.grid.axes)
        self._solver: AlternatingDirections | Multigrid
        if settings.solver == "multigrid":
            accuracy = SOLVER_SHARE * space.problem.tolerance / sum(len(times) - 1 for times in space.periods)
            self._solver = Multigrid(space.grid, settings.scheme or "crank_nicolson", accuracy)
        else:
            theta = implicit_weight(dimensions, space.strongest_correlation)
            self._solver = AlternatingDirections(space.grid, theta, _exercise_axes(space))
        self.values, self._tape = self._solver.field.values, tape

    @property
    def unsolved(self) -> int:
        return self._solver.unsolved

    def march(self, times: Array, obstacle: Obstacle = None, read: Faces | None = None) -> list[Array]:
        """Returns the trace on the faces `read`."""
        trace: list[Array] = []
        taken: list[_Taken] = []
        for step in steps_through(times):
            checkpoint()
            now = obstacle
            if callable(now):
                now = np.broadcast_to(now(step.start), self.values.shape).flatten()
            operator, flat = self._space.operator(step), None if now is None else now.ravel()
            if self._tape and isinstance(self._solver, AlternatingDirections):
                self._solver.contacts = []
                taken.append(_Taken(step, operator, self.values / 2, self._solver.contacts))
            self._solver.step(operator, step.end - step.start, rannacher=step.rannacher, obstacle=flat)
            if taken:
                taken[-1].middle[...] += self.values / 2
            trace += [self.values[read.place]] if read else []
        if self._tape:
            assert isinstance(self._solver, AlternatingDirections)
            self._tape.record(partial(_transposed_steps, self._tape, self._solver.theta, taken))
        return trace

    def follow(self, times: Array, faces: Faces, trace: list[Array]) -> None:
        """Marches with absorbing `faces` held to another solution's trace."""
        source = np.zeros_like(self.values)
        for step, held in zip(steps_through(times), trace, strict=True):
            checkpoint()
            duration = step.end - step.start
            source[faces.place] = (held - self.values[faces.place]) / duration
            self._solver.step(self._space.operator(step), duration, rannacher=step.rannacher, source=source.ravel())


class Compiled:
    """The same on one axis, with no Python between steps. It takes the periods in turn, for any number of states."""

    unsolved = 0

    def __init__(self, space: Space, tape: GridTape | None) -> None:
        self._space, self.values, self._tape = space, np.zeros(space.grid.shape), tape
        self._turned = space.problem.product.american and _exercise_axes(space)[0] == (
            False,
            True,
        )  # one sweep is enough if it starts where the option is exercised
        self._times = np.concatenate([*(times[:-1] for times in reversed(space.periods)), [0.0]])
        self._first = self._step = 0
        self._bands = self._volatilities = np.empty(0)

    def _batches(self, times: Array) -> list[Array]:
        steps = max(_LARGEST_BATCH // self.values.size, 1)
        return [times[first : first + steps + 1] for first in range(0, len(times) - 1, steps)]

    def _equation(self, times: Array) -> tuple[Array, Array]:
        """Of the next steps: the bands by step, band and node, and the volatilities by step and node.

        They are worked out for many periods at once, since a day's few steps would not repay the effort.
        """
        space, first, count = self._space, self._step, len(times) - 1
        self._step += count
        if not len(self._bands) or (space.varies and self._step > self._first + len(self._bands)):
            nodes = space.grid.shape[1]
            ahead = self._times[first : first + 1 + (max(count, _LARGEST_BATCH // nodes) if space.varies else 1)]
            coefficients = space.coefficients(ahead[1:, np.newaxis], ahead[:-1, np.newaxis])
            bands = np.broadcast_to(bands_along(space.grid, coefficients, 0), (3, len(ahead) - 1, nodes))
            self._bands = np.array((bands[::-1, :, ::-1] if self._turned else bands).swapaxes(0, 1), order="C")
            self._first, self._volatilities = first, np.broadcast_to(coefficients.diffusions[0], bands.shape[1:])
        steps = slice(first - self._first, self._step - self._first) if len(self._bands) > 1 else slice(None)
        return self._bands[steps], self._volatilities[steps]

    @property
    def _order(self) -> slice:
        return slice(None, None, -1 if self._turned else 1)

    def march(self, times: Array, obstacle: Obstacle = None, read: Faces | None = None) -> list[Array]:
        trace, order = [], self._order
        values = self.values[:, order].copy() if self._turned else self.values
        for batch in self._batches(times):
            checkpoint()
            stages, rows = (2 * len(batch) - 2, values.shape[1]), obstacle
            if callable(rows):
                ends = np.column_stack([batch[:-1] + one_axis.STAGE * np.diff(batch), batch[1:]])
                rows = np.broadcast_to(rows(ends.reshape(-1, 1)), stages)
            obstacles = _NO_OBSTACLE if rows is None else np.array(rows[:, order], order="C")
            history = np.empty((len(values), *(stages if read or self._tape else (0, 0))))
            bands, volatility = self._equation(batch)
            one_axis.march(values, batch, bands, obstacles, _NO_ROWS, history)
            trace += [history[0][:, order][read.place]] if read else []
            if self._tape:
                self._tape.record(partial(self._transposed, batch, bands, obstacles, history, volatility))
        if self._turned:
            self.values[:, order] = values
        return trace

    def _transposed(
        self, times: Array, bands: Array, obstacles: Array, history: Array, volatility: Array, density: Array
    ) -> Array:
        density, weights = np.array(density[:, self._order], order="C"), np.empty(history.shape)
        one_axis.march_transposed(density, times, bands, obstacles, history, weights)
        steps, nodes = len(times) - 1, density.shape[1]
        # A step's two stages count as states of it.
        by_step = (each[..., self._order].swapaxes(0, 1).reshape(steps, -1, nodes) for each in (weights, history))
        assert self._tape
        self._tape.add(
            times[1:], times[:-1], next(by_step), next(by_step), [np.broadcast_to(volatility, (steps, nodes))]
        )
        return density[:, self._order]

    def follow(self, times: Array, faces: Faces, trace: list[Array]) -> None:
        self._turned, held = False, np.concatenate(trace)
        for batch in self._batches(times):
            checkpoint()
            ends = np.full((2 * len(batch) - 2, 2), np.nan)
            ends[:, faces.nodes], held = held[: len(ends)], held[len(ends) :]
            one_axis.march(self.values, batch, self._equation(batch)[0], _NO_OBSTACLE, ends, np.empty((1, 0, 0)))


def is_compiled(space: Space) -> bool:
    return len(space.resolution.cells) == 1 and solver_settings(space.problem).solver != "multigrid"


def stepper_for(space: Space, tape: GridTape | None = None) -> Stepwise | Compiled:
    return (Compiled if is_compiled(space) else Stepwise)(space, tape)
