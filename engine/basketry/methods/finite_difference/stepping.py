"""Takes a grid's values back through a period: in one kernel on a single axis, and else a step at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from basketry.execution import checkpoint
from basketry.methods.finite_difference import one_axis
from basketry.methods.finite_difference.adi import AlternatingDirections, implicit_weight
from basketry.methods.finite_difference.multigrid import Multigrid
from basketry.methods.finite_difference.operators import bands_along
from basketry.methods.finite_difference.schedule import steps_through
from basketry.methods.finite_difference.space import Space, solver_settings
from basketry.numerics.arrays import Array
from basketry.problem import Option
from basketry.scripting.operations import Values

# The share of the tolerance that unfinished multigrid cycles may use, over all the steps of a grid.
SOLVER_SHARE = 2e-3
_MOST_EXERCISE_AXES = 3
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


def _exercise_side(space: Space) -> int:
    """1 if an American option on one asset is exercised at high spots, -1 if at low ones, and 0 for anything else."""
    option, assets = space.problem.product, space.dynamics.assets
    if not (isinstance(option, Option) and option.american and len(assets) == 1):
        return 0
    return int(np.sign(option.sign * option.weights[assets[0]]))


class Stepwise:
    """ADI or multigrid."""

    def __init__(self, space: Space) -> None:
        self._space, settings, dimensions = space, solver_settings(space.problem), len(space.grid.axes)
        self._solver: AlternatingDirections | Multigrid
        if settings.solver == "multigrid":
            accuracy = SOLVER_SHARE * space.problem.tolerance / sum(len(times) - 1 for times in space.periods)
            self._solver = Multigrid(space.grid, settings.scheme or "crank_nicolson", accuracy)
        else:
            theta = implicit_weight(dimensions, space.strongest_correlation)
            crossing = range(space.first_asset, dimensions)[-_MOST_EXERCISE_AXES:]
            self._solver = AlternatingDirections(space.grid, theta, crossing, _exercise_side(space))
        self.values = self._solver.field.values

    @property
    def unsolved(self) -> int:
        return self._solver.unsolved

    def march(self, times: Array, obstacle: Obstacle = None, read: Faces | None = None) -> list[Array]:
        """Returns the trace on the faces `read`."""
        trace = []
        for step in steps_through(times):
            checkpoint()
            now = obstacle
            if callable(now):
                now = np.broadcast_to(now(step.start), self.values.shape).flatten()
            operator, flat = self._space.operator(step), None if now is None else now.ravel()
            self._solver.step(operator, step.end - step.start, rannacher=step.rannacher, obstacle=flat)
            trace += [self.values[read.place]] if read else []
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
    """The same on one axis, with no Python between steps."""

    unsolved = 0

    def __init__(self, space: Space) -> None:
        self._space, self.values = space, np.zeros(space.grid.shape)
        self._turned = _exercise_side(space) > 0  # one sweep is enough if it starts where the option is exercised
        self._steady: Array | None = None

    def _batches(self, times: Array) -> list[Array]:
        steps = max(_LARGEST_BATCH // self.values.size, 1)
        return [times[first : first + steps + 1] for first in range(0, len(times) - 1, steps)]

    def _bands(self, times: Array) -> Array:
        """By step, band and node."""
        if self._steady is not None:
            return self._steady
        space = self._space
        period = times[1:, np.newaxis], times[:-1, np.newaxis]
        bands = bands_along(space.grid, space.coefficients(*period if space.varies else times[1::-1].tolist()), 0)
        bands = np.ascontiguousarray((bands[::-1, :, ::-1] if self._turned else bands).swapaxes(0, 1))
        self._steady = None if space.varies else bands
        return bands

    def march(self, times: Array, obstacle: Obstacle = None, read: Faces | None = None) -> list[Array]:
        trace, order = [], slice(None, None, -1 if self._turned else 1)
        values = np.ascontiguousarray(self.values[:, order])
        for batch in self._batches(times):
            checkpoint()
            stages, rows = 2 * len(batch) - 2, obstacle
            if callable(rows):
                ends = np.column_stack([batch[:-1] + one_axis.STAGE * np.diff(batch), batch[1:]])
                rows = np.broadcast_to(rows(ends.reshape(-1, 1)), (stages, values.shape[1]))
            obstacles = _NO_OBSTACLE if rows is None else np.array(rows[:, order], order="C")
            history = np.empty((stages, values.shape[1])) if read else _NO_ROWS
            one_axis.march(values, batch, self._bands(batch), obstacles, _NO_ROWS, history)
            trace += [history[:, order][read.place]] if read else []
        self.values[:, order] = values
        return trace

    def follow(self, times: Array, faces: Faces, trace: list[Array]) -> None:
        self._turned, held = False, np.concatenate(trace)
        for batch in self._batches(times):
            checkpoint()
            ends = np.full((2 * len(batch) - 2, 2), np.nan)
            ends[:, faces.nodes], held = held[: len(ends)], held[len(ends) :]
            one_axis.march(self.values, batch, self._bands(batch), _NO_OBSTACLE, ends, _NO_ROWS)


def stepper_for(space: Space) -> Stepwise | Compiled:
    is_single = len(space.resolution.cells) == 1 and solver_settings(space.problem).solver != "multigrid"
    return Compiled(space) if is_single else Stepwise(space)
