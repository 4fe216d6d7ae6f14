"""Time steps by alternating directions: the modified Craig-Sneyd scheme."""

from collections.abc import Sequence

import numpy as np

from basketry.methods.finite_difference.operators import Field, Grid, Operator
from basketry.numerics.arrays import Array


def implicit_weight(dimensions: int, correlation: float) -> float:
    """The scheme's theta: the least that is stable when no correlation is stronger than `correlation`."""
    if dimensions <= 2:
        return 1 / 3
    fully_correlated = dimensions / 2 / (1 + (dimensions / (dimensions - 1)) ** (dimensions - 1))
    return max(1 / 3, fully_correlated * (1 + (dimensions - 1) * correlation) / dimensions)


class AlternatingDirections:
    """Steps `field` back in time. Early exercise is settled along `exercise_axes`; `project_lines` explains `side`."""

    unsolved = 0  # every solve is direct

    def __init__(self, grid: Grid, theta: float, exercise_axes: Sequence[int], side: int) -> None:
        self.field = Field(grid)
        self._theta = theta
        self._exercise_axes, self._side = exercise_axes, side
        self._change = Field(grid)
        self._right = np.zeros(grid.size)
        self._support: Array | None = None  # the rate at which the exercise value holds the solution up

    def step(
        self,
        operator: Operator,
        duration: float,
        *,
        rannacher: bool = False,
        obstacle: Array | None = None,
        source: Array | None = None,
    ) -> None:
        """One step of V_t + A V + source = 0, keeping V above `obstacle`."""
        if obstacle is not None:
            source = self._support = np.zeros_like(obstacle) if self._support is None else self._support
        operator.apply(self._right, self.field, duration, base=source, base_weight=duration)
        scale = duration if rannacher else self._theta * duration
        if not rannacher:
            self._solve(operator, scale, self._change.flat, add=False)
            operator.apply(self._right, self._change, duration / 2 - scale, cross=duration / 2, base=self._right)
        self._solve(operator, scale, self.field.flat, add=True)
        if obstacle is not None and self._support is not None:
            self._exercise(operator, duration, duration if rannacher else duration / 2, obstacle, self._support)

    def _exercise(self, operator: Operator, duration: float, response: float, obstacle: Array, support: Array) -> None:
        """Ikonen and Toivanen's splitting, but with the lift solved along lines and not node by node.

        Where exercise gathers on a ridge the support is a point mass, and a lift that did not spread would lag it.
        """
        values, unlifted = self.field.flat, self._change.flat
        if len(self._exercise_axes) > 1:
            unlifted[...] = values
        for turn, axis in enumerate(self._exercise_axes):
            if turn > 0:
                values -= unlifted
                operator.solve(axis, response, values, values)
                values += unlifted
            shortfall = np.subtract(obstacle, values, out=self._right)
            operator.project(axis, response, duration, values, support, shortfall, self._side)

    def _solve(self, operator: Operator, scale: float, target: Array, *, add: bool) -> None:
        """Inverts each axis's factor in turn."""
        source, last = self._right, len(operator.grid.axes) - 1
        for axis in range(last):
            operator.solve(axis, scale, source, self._change.flat)
            source = self._change.flat
        operator.solve(last, scale, source, target, add=add)
