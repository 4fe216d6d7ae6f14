"""Time steps by alternating directions: the modified Craig-Sneyd scheme."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from basketry.arrays import Array
from basketry.methods.finite_difference.operators import Field, Grid, Operator


def implicit_weight(dimensions: int, correlation: float) -> float:
    """The scheme's theta: the least that is stable when no correlation is stronger than `correlation`."""
    if dimensions <= 2:
        return 1 / 3
    fully_correlated = dimensions / 2 / (1 + (dimensions / (dimensions - 1)) ** (dimensions - 1))
    return max(1 / 3, fully_correlated * (1 + (dimensions - 1) * correlation) / dimensions)


class AlternatingDirections:
    """Steps `field` back in time. Early exercise is settled along `exercise_axes`, one a step, in turn."""

    unsolved = 0  # every solve is direct

    def __init__(self, grid: Grid, theta: float, exercise_axes: Sequence[int]) -> None:
        self.field = Field(grid)
        self._theta = theta
        self._exercise_axes = cycle(exercise_axes)
        self._change = Field(grid)
        self._right = np.zeros(grid.size)
        self._support: Array | None = None  # the rate at which the exercise value holds the solution up

    def step(
        self,
        operator: Operator,
        duration: float,
        *,
        damped: bool = False,
        obstacle: Array | None = None,
        source: Array | None = None,
    ) -> None:
        """One step of V_t + A V + source = 0, keeping V above `obstacle`."""
        if obstacle is not None:
            source = self._support = np.zeros_like(obstacle) if self._support is None else self._support
        operator.apply(self._right, self.field, duration, base=source, base_weight=duration)
        scale = duration if damped else self._theta * duration
        if not damped:
            self._solve(operator, scale, self._change.flat, add=False)
            operator.apply(self._right, self._change, duration / 2 - scale, cross=duration / 2, base=self._right)
        self._solve(operator, scale, self.field.flat, add=True)
        if obstacle is not None and self._support is not None:
            shortfall = np.subtract(obstacle, self.field.flat, out=self._right)
            response = duration if damped else duration / 2
            operator.project(next(self._exercise_axes), response, duration, self.field.flat, self._support, shortfall)

    def _solve(self, operator: Operator, scale: float, target: Array, *, add: bool) -> None:
        """Inverts each axis's factor in turn."""
        source, last = self._right, len(operator.grid.axes) - 1
        for axis in range(last):
            operator.solve(axis, scale, source, self._change.flat)
            source = self._change.flat
        operator.solve(last, scale, source, target, add=add)
