"""The solve in reverse: today's reading is carried forward in time as a discounted density, by each step's transpose.

A change dA of the equation changes the price by the integral over time of density . dA V. So one more pass gives the
price's derivative by the volatility at every node and step, by each drift and correlation, and by the discount rate.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from basketry.execution import checkpoint
from basketry.methods.finite_difference.space import Space
from basketry.numerics.arrays import Array
from basketry.scripting.operations import Values

_NUDGE = 1e-7


class GridTape:
    """The transposes of a solve's parts, and what running them finds. Lists have an entry for each run of steps."""

    def __init__(self, space: Space) -> None:
        self.space, size = space, len(space.grid.axes)
        self._transposes: list[Callable[[Array], Array]] = []
        self.starts: list[Array] = []
        self.ends: list[Array] = []
        self.by_discount: list[Array] = []
        self.by_carry: list[list[Array]] = [[] for _ in range(size)]
        self.by_volatility: list[list[Array]] = [[] for _ in range(size)]
        """For each axis, by step and node."""
        self.by_correlation = np.zeros((size, size))

    def record(self, transpose: Callable[[Array], Array]) -> None:
        self._transposes.append(transpose)

    def record_local(self, function: Callable[[Array], Values], after: Array, before: Array) -> None:
        """A map under which each node's values depend only on that node's own, in every state."""
        nudge, slopes = _NUDGE * max(float(np.median(np.abs(after))), 1.0), []
        for state in range(len(after)):
            moved = after.copy()
            moved[state] += nudge
            slopes.append((function(moved) - before) / nudge)
        self.record(lambda density: np.array([(density * slope).sum(axis=0) for slope in slopes]))

    def run(self, density: Array) -> None:
        while self._transposes:
            checkpoint()
            density = self._transposes.pop()(density)

    def add(self, starts: Array, ends: Array, weights: Array, values: Array, volatilities: Sequence[Values]) -> None:
        """`weights` are densities times durations. Like `values`, they are indexed by step, state and node."""
        grid, dynamics = self.space.grid, self.space.dynamics
        weights, count, every = weights * grid.free, len(starts), list(range(values.ndim))
        levels = [
            np.broadcast_to(np.reshape(each, (count, -1)) if np.ndim(each) else each, (count, len(axis)))
            for each, axis in zip(volatilities, grid.axes, strict=True)
        ]

        def summed(left: Any, right: Any, *kept: int) -> Any:
            operands: list[Any] = [left, every, right, every, [0, *(2 + axis for axis in kept)]]
            return np.einsum(*operands)

        self.starts.append(starts)
        self.ends.append(ends)
        self.by_discount.append(-summed(weights, values))
        for index, axis in enumerate(grid.axes):
            rises, pulls = np.diff(values, axis=2 + index), np.zeros((2, count, len(axis)))
            pulls[0, :, 1:] = -summed(_part(weights, index, 1, None), rises, index)
            pulls[1, :, :-1] = summed(_part(weights, index, 0, -1), rises, index)
            slopes, bends = ((pulls * stencil[:, np.newaxis]).sum(axis=0) for stencil in (axis.slope, axis.bend))
            quanto = dynamics.model.assets[dynamics.assets[index]].quanto
            self.by_carry[index].append(slopes.sum(axis=1))
            self.by_volatility[index].append(levels[index] * bends - (quanto.fx_covariance if quanto else 0.0) * slopes)
        for one, other in combinations(range(len(grid.axes)), 2):
            across = _part(values, one, 2, None) - _part(values, one, 0, -2)
            twists = _part(across, other, 2, None) - _part(across, other, 0, -2)
            crossed = summed(_part(_part(weights, one, 1, -1), other, 1, -1), twists, one, other)
            crossed *= np.outer(grid.axes[one].central[1:-1], grid.axes[other].central[1:-1])
            by_one = (crossed * levels[other][:, np.newaxis, 1:-1]).sum(axis=2)
            by_other = (crossed * levels[one][:, 1:-1, np.newaxis]).sum(axis=1)
            self.by_volatility[one][-1][:, 1:-1] += dynamics.correlation[one, other] * by_one
            self.by_volatility[other][-1][:, 1:-1] += dynamics.correlation[one, other] * by_other
            self.by_correlation[[one, other], [other, one]] += (by_one * levels[one][:, 1:-1]).sum()


def _part(array: Array, axis: int, start: int, stop: int | None) -> Array:
    return array[(*(slice(None),) * (2 + axis), slice(start, stop))]


def reading_weights(space: Space) -> Array:
    """Of each node in today's price."""
    weights: Any = np.ones((1,) * len(space.grid.shape))
    for index, (axis, point, crease) in enumerate(zip(space.grid.axes, space.today(), space.creases, strict=True)):
        nodes, stencil = axis.interpolation(point, crease)
        line = np.zeros(len(axis))
        line[nodes] = stencil[0]
        weights = weights * space.grid.along(line, index)
    return weights
