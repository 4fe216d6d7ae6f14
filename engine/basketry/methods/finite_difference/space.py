"""One grid of a problem: its nodes, the equation on them, and the values between them."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from basketry.methods.finite_difference.adi import AlternatingDirections, implicit_weight
from basketry.methods.finite_difference.axes import Axis
from basketry.methods.finite_difference.domain import Domain
from basketry.methods.finite_difference.dynamics import Dynamics
from basketry.methods.finite_difference.multigrid import Multigrid
from basketry.methods.finite_difference.operators import Coefficients, Grid, Operator
from basketry.methods.finite_difference.schedule import TimeStep, dates_of, steps_between, stretches
from basketry.numerics.arrays import Array
from basketry.problem import Problem
from basketry.schema.settings import FiniteDifferenceSettings
from basketry.scripting.operations import Values

# The share of the tolerance that unfinished multigrid cycles may use, over all the steps of a grid.
SOLVER_SHARE = 2e-3
_MOST_EXERCISE_AXES = 3

Stepper = AlternatingDirections | Multigrid


@dataclass(frozen=True)
class Resolution:
    """Everything that tells one solve of a problem from another."""

    cells: tuple[int, ...]  # along each diffusing axis, then for each of `state_names`
    steps: float
    multiple: int = 1  # every step is cut into this many
    pinned: bool = False  # `steps` is the total, and payoffs take plain cell averages
    margin: float = 0.0  # the share of extra cells beyond each open end
    state_names: tuple[str, ...] = ()


def solver_settings(problem: Problem) -> FiniteDifferenceSettings:
    if isinstance(problem.settings, FiniteDifferenceSettings):
        return problem.settings
    return FiniteDifferenceSettings(name="finite_difference")


class Space:
    """Arrays on it have a leading axis for a script's states, then one for each diffusion."""

    def __init__(self, problem: Problem, domain: Domain, resolution: Resolution) -> None:
        self.problem, self.domain, self.resolution = problem, domain, resolution
        self.dynamics = Dynamics(problem)
        self.first_asset = len(self.dynamics.variables)
        self._correlation = float(np.abs(np.triu(self.dynamics.correlation, 1)).max())
        dates, parts = dates_of(problem), stretches(problem, self.dynamics, resolution.steps, resolution.pinned)
        self.periods = [
            steps_between(*period, resolution.multiple) for period in zip(dates, dates[1:], parts, strict=False)
        ]
        longest = max((step.end - step.start for period in self.periods for step in period), default=1.0)
        pairs = zip(domain.extents, resolution.cells, strict=False)
        axes = tuple(extent.axis(cells, resolution.margin) for extent, cells in pairs)
        slanted = domain.slanted and (domain.has_ridge or not resolution.pinned)
        self.grid = Grid(axes, fastest_outflow=0.5 / longest, slanted=slanted)
        self.velocity = domain.velocity
        self._unrotation: Array = np.linalg.inv(domain.rotation).astype(float)
        self._operator: Operator | None = None

    def on(self, axes: Sequence[Axis], copies: int = 1) -> "Space":
        """The same problem on other nodes."""
        other = copy(self)
        other.grid, other._operator = replace(self.grid, axes=tuple(axes), copies=copies), None
        return other

    @property
    def moves(self) -> bool:
        return bool(self.velocity.any())

    @property
    def _coordinates(self) -> list[Array]:
        return [self.grid.along(axis.nodes, index) for index, axis in enumerate(self.grid.axes)]

    def _log_spots(self, time: float) -> list[Values]:
        moved = zip(self._coordinates[self.first_asset :], self.velocity, strict=True)
        return _mixed(self._unrotation, [coordinate + velocity * time for coordinate, velocity in moved])

    def spots(self, time: float) -> list[Values]:
        """Of every asset in the market."""
        return self.dynamics.all_spots(self._log_spots(time))

    def stepper(self) -> Stepper:
        settings, dimensions = solver_settings(self.problem), len(self.grid.axes)
        if settings.solver == "multigrid":
            accuracy = SOLVER_SHARE * self.problem.tolerance / sum(map(len, self.periods))
            return Multigrid(self.grid, settings.scheme or "crank_nicolson", accuracy)
        correlation = 1.0 if self.domain.has_ridge else self._correlation
        crossing = range(self.first_asset, dimensions)[-_MOST_EXERCISE_AXES:]
        return AlternatingDirections(self.grid, implicit_weight(dimensions, correlation), crossing)

    def operator(self, step: TimeStep) -> Operator:
        if self._operator is None or not self.dynamics.is_steady or (self.dynamics.is_local and self.moves):
            self._operator = Operator(self.grid, self._coefficients(step), like=self._operator)
        return self._operator

    def _cells(self) -> list[Array]:
        """The width of each node's cell in each log spot, where axes are log spots and that matters."""
        if self.domain.has_ridge or not self.dynamics.is_local:
            return []
        indices = range(self.first_asset, len(self.grid.axes))
        return [self.grid.along(self.grid.axes[index].widths, index) for index in indices]

    def _coefficients(self, step: TimeStep) -> Coefficients:
        dynamics, first = self.dynamics, self.first_asset
        floors = (variable.floor for variable in dynamics.variables)
        levels = [np.maximum(level, floor) for level, floor in zip(self._coordinates, floors, strict=False)]
        log_spots = self._log_spots((step.start + step.end) / 2)
        drifts, diffusions, discount = dynamics.motion(step.start, step.end, levels, log_spots, self._cells())
        mixing = np.eye(len(drifts))
        mixing[first:, first:] = self.domain.rotation
        drifts = _mixed(mixing, drifts)
        drifts[first:] = [drift - velocity for drift, velocity in zip(drifts[first:], self.velocity, strict=True)]
        return Coefficients(drifts, _covariances(mixing, dynamics.correlation, diffusions), discount)

    def today(self) -> list[float]:
        """Today's market, along each axis."""
        return [*(each.initial for each in self.dynamics.variables), *(self.domain.rotation @ self.dynamics.log_spots)]

    @property
    def ridges(self) -> list[float | None]:
        """For each axis, the tie between two assets that it crosses."""
        first = self.first_asset + 1 if self.domain.has_ridge else len(self.grid.axes)
        return [extent.anchor if index >= first else None for index, extent in enumerate(self.domain.extents)]

    def reading(self, values: Array) -> Array:
        """The price, then the deltas and gammas of the assets in use, from the values of one state today."""
        stencils = list(map(Axis.interpolation, self.grid.axes, self.today(), self.ridges))
        derivatives = values[tuple(nodes for nodes, _ in stencils)]
        for index, (_, weights) in enumerate(stencils):
            derivatives = np.tensordot(derivatives, weights[: 1 if index < self.first_asset else 3], axes=(0, 1))
        size, rotation = len(self.dynamics.assets), self.domain.rotation
        derivatives, orders = derivatives.reshape((3,) * size), np.eye(size, dtype=int)
        slopes = rotation.T @ derivatives[tuple(orders)]
        bends = rotation.T @ derivatives[tuple(orders[:, :, np.newaxis] + orders[:, np.newaxis, :])] @ rotation
        spots = np.exp(self.dynamics.log_spots)
        gammas = (bends - np.diag(slopes)) / np.outer(spots, spots)
        return np.concatenate([[derivatives.flat[0]], slopes / spots, gammas.ravel()])


def _mixed(matrix: Array, arrays: Sequence[Values]) -> list[Values]:
    """matrix @ arrays, in which a zero entry adds no axis to a result's shape."""
    return [sum(weight * array for weight, array in zip(row, arrays, strict=True) if weight) for row in matrix.tolist()]


def _covariances(mixing: Array, correlation: Array, diffusions: Sequence[Values]) -> dict[tuple[int, int], Values]:
    covariances: dict[tuple[int, int], Values] = {}
    used = [np.flatnonzero(row).tolist() for row in mixing]
    for first, second in combinations_with_replacement(range(len(mixing)), 2):
        terms = [
            mixing[first, one] * mixing[second, other] * correlation[one, other] * diffusions[one] * diffusions[other]
            for one in used[first]
            for other in used[second]
            if correlation[one, other]
        ]
        total = sum(terms)
        cancels = len(terms) > 1 and np.max(np.abs(total)) < 1e-10 * np.max(np.abs(terms[0]))
        if terms and not cancels:
            covariances[first, second] = total
    return covariances
