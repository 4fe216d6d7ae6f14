"""Time steps by alternating directions: the modified Craig-Sneyd scheme."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from basketry.methods.finite_difference.operators import Field, Grid, Operator
from basketry.numerics.arrays import Array

Mask = NDArray[np.bool_]


def implicit_weight(dimensions: int, correlation: float) -> float:
    """The scheme's theta: the least that is stable when no correlation is stronger than `correlation`."""
    if dimensions <= 2:
        return 1 / 3
    fully_correlated = dimensions / 2 / (1 + (dimensions / (dimensions - 1)) ** (dimensions - 1))
    return max(1 / 3, fully_correlated * (1 + (dimensions - 1) * correlation) / dimensions)


class AlternatingDirections:
    """Steps `field` back in time. Exercise is settled along `exercise_axes`, each with `project_lines`'s sides."""

    unsolved = 0  # every solve is direct

    def __init__(self, grid: Grid, theta: float, exercise_axes: Mapping[int, tuple[bool, bool]]) -> None:
        self.field = Field(grid)
        self.theta = theta
        self._exercise_axes = exercise_axes
        self._change = Field(grid)
        self._right = np.zeros(grid.size)
        self._support: Array | None = None  # the rate at which the exercise value holds the solution up
        self.contacts: list[Mask] | None = None
        """If a list, it receives the exercised nodes after each axis's turn."""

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
        scale = duration if rannacher else self.theta * duration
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
        last = len(self._exercise_axes) - 1
        if last:
            unlifted[...], self._right[...] = values, obstacle
            obstacle = self._right
        for turn, (axis, sides) in enumerate(self._exercise_axes.items()):
            if turn > 0:
                values -= unlifted
                operator.solve(axis, response, values, values)
                values += unlifted
            operator.project(axis, response, duration, values, support, obstacle, sides, any(sides) and turn < last)
            if self.contacts is not None:
                self.contacts.append((values <= obstacle + 1e-12 * np.abs(obstacle)) & (obstacle != 0))

    def _solve(self, operator: Operator, scale: float, target: Array, *, add: bool) -> None:
        """Inverts each axis's factor in turn."""
        source, last = self._right, len(operator.grid.axes) - 1
        for axis in range(last):
            operator.solve(axis, scale, source, self._change.flat)
            source = self._change.flat
        operator.solve(last, scale, source, target, add=add)


class TransposedDirections:
    """With Q the scheme's implicit part, a step is V + Q dt (A V + support), so its transpose is I + dt A' Q'."""

    def __init__(self, grid: Grid, theta: float) -> None:
        self._grid, self._theta = grid, theta
        self._weights, self._sum = Field(grid), Field(grid)
        self._by_support = np.zeros(grid.size)
        self._operator: Operator | None = None
        self._bands: Operator | None = None

    def step(self, operator: Operator, duration: float, rannacher: bool, contacts: list[Mask], density: Array) -> Array:
        """Moves the flat `density` on in place, and returns Q' of it: the density in the middle of the step."""
        if self._bands is None or operator is not self._operator:
            self._operator, self._bands = operator, operator.transposed_bands(self._bands)
        bands, weights, total = self._bands, self._weights, self._sum
        scale = duration if rannacher else self._theta * duration

        def solve(source: Array) -> None:
            for axis in reversed(range(len(self._grid.axes))):
                bands.solve(axis, scale, source, weights.flat)
                source = weights.flat

        def add_to_density(along: float, across: float) -> None:
            bands.apply(total.flat, weights, along, base=density)
            operator.add_transposed_corners(total, weights.values, across)

        if contacts:
            self._by_support /= duration
            self._exercise(operator, bands, duration if rannacher else duration / 2, contacts, density)
        solve(density)
        if not rannacher:
            add_to_density(duration / 2 - scale, duration / 2)
            solve(total.flat)
        add_to_density(duration, duration)
        density[...] = total.flat
        if contacts:
            self._by_support = duration * (self._by_support + weights.flat)
        return weights.values

    def _exercise(
        self, operator: Operator, bands: Operator, response: float, contacts: list[Mask], density: Array
    ) -> None:
        """Each axis solves M V' = M V + L' - L, with V' fixed on its contact set and the support L' zero off it."""
        by_unlifted, by_support = np.zeros(len(density)), self._by_support
        for axis, contact in reversed(list(enumerate(contacts))):
            diagonal = np.where(contact.reshape(self._grid.shape), 1e30, 1 - response * bands.bands[axis][1]).ravel()
            right = density + operator.transposed_product(axis, response, by_support)
            bands.solve(axis, response, right, right, diagonal=diagonal)
            by_support -= right
            lifted = operator.transposed_product(axis, response, by_support)
            if axis:  # the lift so far was spread by this axis's inverse
                np.negative(by_support, out=density)
                by_unlifted += by_support - lifted
            else:
                np.subtract(by_unlifted, lifted, out=density)
