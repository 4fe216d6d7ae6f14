"""One grid of a problem: its nodes, the equation on them, and the values between them."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from basketry.methods.finite_difference.axes import Axis
from basketry.methods.finite_difference.dividends import Jump, ShearedJump
from basketry.methods.finite_difference.domain import Domain
from basketry.methods.finite_difference.dynamics import dynamics_of
from basketry.methods.finite_difference.local_volatility import NodeVolatilities
from basketry.methods.finite_difference.operators import Coefficients, Grid, Operator
from basketry.methods.finite_difference.schedule import TimeStep, periods_of
from basketry.numerics.arrays import Array
from basketry.problem import Option, Problem, TabulatedVolatility
from basketry.schema.settings import FiniteDifferenceSettings
from basketry.scripting.operations import Values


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
        self.dynamics = dynamics_of(problem)
        self.first_asset = len(self.dynamics.variables)
        periods = periods_of(problem, self.dynamics, resolution.steps, resolution.pinned)
        self.periods = [period.times(resolution.multiple) for period in periods]
        """The falling times of each, in their own rising order."""
        longest = max(
            (2 * (each.end - each.start) / (len(times) - 1) for each, times in zip(periods, self.periods, strict=True)),
            default=1.0,
        )
        pairs = zip(domain.extents, resolution.cells, strict=False)
        axes = tuple(extent.axis(cells, resolution.margin) for extent, cells in pairs)
        slanted = domain.slanted and (domain.has_ridge or not resolution.pinned)
        self.grid = Grid(axes, fastest_outflow=0.5 / longest, slanted=slanted)
        self.velocity = domain.velocity
        self._operator: Operator | None = None
        self._tables: dict[int, NodeVolatilities] = {}

    def on(self, axes: Sequence[Axis], copies: int = 1) -> "Space":
        """The same problem on other nodes."""
        other = copy(self)
        other.grid, other._operator = replace(self.grid, axes=tuple(axes), copies=copies), None
        if any(new is not old for new, old in zip(axes, self.grid.axes, strict=True)):
            other._tables = {}
        return other

    @property
    def moves(self) -> bool:
        return any(self.velocity.tolist())

    @property
    def varies(self) -> bool:
        """Whether the equation's coefficients at a node change with time."""
        return not self.dynamics.is_steady or (self.dynamics.is_local and self.moves)

    @property
    def strongest_correlation(self) -> float:
        return 1.0 if self.domain.has_ridge else float(np.abs(np.triu(self.dynamics.correlation, 1)).max())

    def _log_spots(self, time: Values) -> list[Values]:
        moved = zip(self.grid.coordinates[self.first_asset :], self.velocity, strict=True)
        return _mixed(
            self.domain.unrotation,
            [coordinate + velocity * time if velocity else coordinate for coordinate, velocity in moved],
        )

    def spots(self, time: Values) -> list[Values]:
        """Of every asset in the market."""
        return self.dynamics.all_spots(self._log_spots(time))

    def jumps(self, time: float) -> list[Jump | ShearedJump]:
        """The dividends that fall at `time`."""
        if self.domain.is_sheared and time in self.dynamics.falls:
            changes = self.dynamics.fallen_by(time, self._log_spots(time))
            targets = map(np.add, self.grid.coordinates, _mixed(self.domain.rotation, changes))
            return [ShearedJump([axis.nodes for axis in self.grid.axes], list(targets))]
        jumps: list[Jump | ShearedJump] = []
        for row, fall in self.dynamics.falls.get(time, ()):
            axis = self.grid.axes[self.first_asset + row]
            log_spots = axis.nodes + self.velocity[row] * time
            jumps.append(Jump(fall, log_spots, self.first_asset + row + 1, floored=not axis.absorbing[0]))
        return jumps

    def operator(self, step: TimeStep) -> Operator:
        if self._operator is None or self.varies:
            self._operator = Operator(self.grid, self.coefficients(step.start, step.end), like=self._operator)
        return self._operator

    def _tabulated(self, time: Values) -> dict[int, Values]:
        """The volatilities of the assets that have a table or a surface and an axis of their own."""
        found: dict[int, Values] = {}
        for row, asset in enumerate(() if self.domain.has_ridge else self.dynamics.assets):
            if not isinstance(table := self.problem.model.volatilities[asset], TabulatedVolatility):
                continue
            index, times = self.first_asset + row, np.ravel(time)
            nodes = self.grid.axes[index].nodes
            if velocity := self.velocity[row]:
                rows = np.vstack([NodeVolatilities(table, nodes + velocity * now).at(now) for now in times[:, None]])
            else:
                self._tables[asset] = self._tables.get(asset) or NodeVolatilities(table, nodes)
                rows = self._tables[asset].at(times)
            found[asset] = rows.reshape(len(times), *self.grid.along(nodes, index).shape[1:])
        return found

    def _cells(self) -> list[Array]:
        """The width of each node's cell in each log spot, where axes are log spots and that matters."""
        if self.domain.has_ridge or not self.dynamics.has_kinks:
            return []
        indices = range(self.first_asset, len(self.grid.axes))
        return [self.grid.along(self.grid.axes[index].widths, index) for index in indices]

    def coefficients(self, start: Values, end: Values) -> Coefficients:
        """Over one step, or on a single axis over a column of them."""
        dynamics, first = self.dynamics, self.first_asset
        floors = (variable.floor for variable in dynamics.variables)
        levels = [np.maximum(level, floor) for level, floor in zip(self.grid.coordinates, floors, strict=False)]
        middle = (start + end) / 2
        local = self._log_spots(middle), self._cells(), self._tabulated(middle)
        drifts, diffusions, discount = dynamics.motion(start, end, levels, *local)
        mixing = np.eye(len(drifts))
        mixing[first:, first:] = self.domain.rotation
        drifts = _mixed(mixing, drifts)
        drifts[first:] = [drift - velocity for drift, velocity in zip(drifts[first:], self.velocity, strict=True)]
        return Coefficients(drifts, _covariances(mixing, dynamics.correlation, diffusions), discount, diffusions)

    def today(self) -> list[float]:
        """Today's market, along each axis."""
        return [*(each.initial for each in self.dynamics.variables), *(self.domain.rotation @ self.dynamics.log_spots)]

    @property
    def creases(self) -> list[float | None]:
        """For each axis, where early exercise leaves a kink: at a tie between two assets, or a digital's strike."""
        product = self.problem.product
        if isinstance(product, Option) and product.american and product.is_discontinuous and not product.barrier:
            return [extent.anchor for extent in self.domain.extents]
        first = self.first_asset + 1 if self.domain.has_ridge else len(self.grid.axes)
        return [extent.anchor if index >= first else None for index, extent in enumerate(self.domain.extents)]

    def reading(self, values: Array) -> Array:
        """The price, then the deltas and gammas of the assets in use, from the values of one state today."""
        stencils = list(map(Axis.interpolation, self.grid.axes, self.today(), self.creases))
        derivatives = values[tuple(nodes for nodes, _ in stencils)]
        for index, (_, weights) in enumerate(stencils):
            derivatives = (
                derivatives.reshape(weights.shape[1], -1).T @ weights[: 1 if index < self.first_asset else 3].T
            )
        size, rotation = len(self.dynamics.assets), self.domain.rotation
        derivatives, orders = derivatives.reshape((3,) * size), np.eye(size, dtype=int)
        slopes = rotation.T @ derivatives[tuple(orders)]
        bends = rotation.T @ derivatives[tuple(orders[:, :, np.newaxis] + orders[:, np.newaxis, :])] @ rotation
        spots = np.exp(self.dynamics.log_spots)
        gammas = (bends - np.diag(slopes)) / np.outer(spots, spots)
        return np.concatenate([[derivatives.flat[0]], slopes / spots, gammas.ravel()])


def _mixed(matrix: Array, arrays: Sequence[Values]) -> list[Values]:
    """matrix @ arrays, in which a zero entry adds no axis to a result's shape."""
    rows = (
        [array if weight == 1 else weight * array for weight, array in zip(row, arrays, strict=True) if weight]
        for row in matrix.tolist()
    )
    return [terms[0] if len(terms) == 1 else sum(terms) for terms in rows]


def _covariances(mixing: Array, correlation: Array, diffusions: Sequence[Values]) -> dict[tuple[int, int], Values]:
    covariances: dict[tuple[int, int], Values] = {}
    weights, pairs = mixing.tolist(), correlation.tolist()
    used = [[column for column, weight in enumerate(row) if weight] for row in weights]
    for first, second in combinations_with_replacement(range(len(mixing)), 2):
        terms = [
            weights[first][one] * weights[second][other] * pairs[one][other] * diffusions[one] * diffusions[other]
            for one in used[first]
            for other in used[second]
            if pairs[one][other]
        ]
        total = terms[0] if len(terms) == 1 else sum(terms)
        cancels = len(terms) > 1 and np.max(np.abs(total)) < 1e-10 * np.max(np.abs(terms[0]))
        if terms and not cancels:
            covariances[first, second] = total
    return covariances
