"""Implicit time steps solved by multigrid, with line smoothing and semi-coarsening."""

import math
from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np
from numba import prange
from numpy.typing import NDArray

from basketry.execution import checkpoint
from basketry.methods.finite_difference.operators import Coefficients, Field, Grid, Operator
from basketry.methods.finite_difference.transfers import Transfer
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.scripting.operations import Values

Mask = NDArray[np.bool_]

MOST_CYCLES = 100
_PLAIN_CYCLES = 2
_MIXED_CYCLES = 3
_SLOW_CYCLE = 0.05  # the share of the residual that a cycle may leave before it gets another sweep
_MOST_SWEEPS = 4
_HELD = 1e30  # a diagonal that keeps a node from following its neighbours
_WEAK = 0.25  # smoothing alone converges quickly below this coupling to the neighbours
_ROUNDING = 1e-12
_OUTER = 1 - math.sqrt(0.5)
_INNER = 1 - 2 * _OUTER
# Each scheme's parts of a step: its length, and its implicit weight.
_SCHEMES = {
    "rannacher": ((0.5, 1.0), (0.5, 1.0)),
    "crank_nicolson": ((1.0, 0.5),),
    "fractional_step": ((_OUTER, 2 - math.sqrt(2)), (_INNER, math.sqrt(2) - 1), (_OUTER, 2 - math.sqrt(2))),
}


class Multigrid:
    """Steps `field` back in time by a theta scheme. Each system is solved to within `accuracy`."""

    def __init__(self, grid: Grid, scheme: str, accuracy: float) -> None:
        self.field = Field(grid)
        self.unsolved = 0
        self._scheme, self._accuracy = scheme, accuracy
        self._right = np.zeros(grid.size)
        self._trend = np.zeros(grid.size)
        self._level: MultigridLevel | None = None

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
        if self._level is None or self._level.operator is not operator:
            self._level = MultigridLevel(operator, self.field)
        if rannacher:
            self._trend.fill(0.0)
        values = self.field.flat
        for share, weight in _SCHEMES["rannacher" if rannacher else self._scheme]:
            length = share * duration
            operator.apply(self._right, self.field, (1 - weight) * length, own=1.0, base=source, base_weight=length)
            previous = values.copy()
            values += length * self._trend  # the predictor
            self.unsolved += self._level.solve(weight * length, self._right, obstacle, self._accuracy) is None
            np.subtract(values, previous, out=self._trend)
            self._trend /= length


class _Mixer:
    """Anderson's acceleration. It removes the few slow errors that a stretched grid's tails hide from the smoother."""

    def __init__(self) -> None:
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_MIXED_CYCLES)
        self._contacts = 0

    def mix(self, values: Array, before: Array, contacts: int) -> None:
        """Replaces the outcome of a cycle by the mean of recent ones that the next cycle would change least."""
        if contacts != self._contacts:  # the equations are no longer the same
            self._history.clear()
        outcome, change = values.copy(), values - before
        if self._history:
            differences = [change - earlier for _, earlier in self._history]
            products = np.array([[one @ other for other in (*differences, change)] for one in differences])
            weights = np.linalg.lstsq(products[:, :-1], products[:, -1])[0] if np.isfinite(products).all() else ()
            for weight, (earlier, _) in zip(weights, self._history, strict=False):
                values -= weight * (outcome - earlier)
        self._history.append((outcome, change))
        self._contacts = contacts


class MultigridLevel:
    """Solves (I - scale A) field = right on one grid, with the help of coarser ones."""

    def __init__(self, operator: Operator, field: Field) -> None:
        self.operator, self.field, self.grid = operator, field, operator.grid
        couplings = [np.abs(bands[0]) + np.abs(bands[2]) for bands in operator.bands]
        self._typical = np.array([np.quantile(coupling, 0.75) for coupling in couplings])
        self._middle = np.broadcast_to(sum(bands[1] for bands in operator.bands), self.grid.shape).flatten()
        self._diagonal, self._pivots, self._residual = (np.zeros(self.grid.size) for _ in range(3))

    def solve(self, scale: float, right: Array, obstacle: Array | None, accuracy: float) -> int | None:
        """The number of V-cycles that it took, or None if they did not converge."""
        self._set_diagonal(scale, None)
        mixer, sweeps, previous = _Mixer(), 1, math.inf
        # An exercise boundary may retreat by as little as one node a cycle.
        for cycles in range(MOST_CYCLES + (0 if obstacle is None else max(self.grid.shape))):
            checkpoint()
            self._find_residual(scale, right, obstacle)
            excess = _largest_excess(self._residual, self._pivots, self._diagonal, self.field.flat)
            if excess <= accuracy:
                self._project(obstacle)
                return cycles
            if not math.isfinite(excess):
                break
            if cycles >= _PLAIN_CYCLES and excess > _SLOW_CYCLE * previous and self._has_coarse_grid(scale):
                sweeps = min(sweeps + 1, _MOST_SWEEPS)
            previous = excess
            before = self.field.flat.copy() if cycles >= _PLAIN_CYCLES and self._has_coarse_grid(scale) else None
            self._cycle(scale, right, obstacle, sweeps)
            if before is not None:
                mixer.mix(self.field.flat, before, int(np.count_nonzero(self._pivots == _HELD)))
                self._project(obstacle)
        return None

    def _has_coarse_grid(self, scale: float) -> bool:
        """Not where one line solve does nearly everything."""
        return bool(scale * np.sort(self._typical)[:-1].sum() >= _WEAK and self._transfers)

    def _set_diagonal(self, scale: float, held: Mask | None) -> None:
        np.multiply(self._middle, -scale, out=self._diagonal)
        self._diagonal += 1.0
        self._pivots[...] = self._diagonal
        if held is not None:
            self._pivots[held] = _HELD

    def _find_residual(self, scale: float, right: Array, obstacle: Array | None) -> None:
        self.operator.apply(self._residual, self.field, scale, own=-1.0, base=right)
        if obstacle is not None:
            _hold_contacts(self._residual, self._pivots, self._diagonal, self.field.flat, obstacle)

    def _project(self, obstacle: Array | None) -> None:
        if obstacle is not None:
            np.maximum(self.field.flat, obstacle, out=self.field.flat)

    def _cycle(self, scale: float, right: Array, obstacle: Array | None, sweeps: int = 1) -> None:
        """One V-cycle, from a residual that is up to date."""
        self._smooth(scale, right, obstacle, sweeps)
        if not self._has_coarse_grid(scale):
            return
        self._find_residual(scale, right, obstacle)
        held = (self._pivots == _HELD) | np.broadcast_to(self.grid.free == 0, self.grid.shape).ravel()
        self._residual[held] = 0.0
        correction = self._coarse.correction(scale, self._restrict(self._residual), self._restrict(held) > 0)
        for transfer in self._transfers:
            correction = transfer.prolong(correction)
        self.field.flat += np.where(held, 0.0, correction.ravel())
        self._project(obstacle)
        self._find_residual(scale, right, obstacle)
        self._smooth(scale, right, obstacle, sweeps)

    def correction(self, scale: float, residual: Array, held: Mask) -> Array:
        """One cycle from zero, which leaves the `held` nodes at zero."""
        self._set_diagonal(scale, held)
        self.field.flat.fill(0.0)
        self._residual[...] = residual
        self._cycle(scale, residual, None)
        return self.field.values

    def _smooth(self, scale: float, right: Array, obstacle: Array | None, sweeps: int) -> None:
        """Damped line Jacobi along each strongly coupled axis, from a residual that is up to date."""
        order = np.argsort(-self._typical, kind="stable").tolist()
        strong = [order[0], *(axis for axis in order[1:] if scale * self._typical[axis] > _WEAK / 2)]
        for turn, axis in enumerate(strong * sweeps):
            if turn > 0:
                self._find_residual(scale, right, obstacle)
            across = scale * (self._typical.sum() - self._typical[axis])
            self._residual *= 1 / (1 + across / (1 + across) / 4)
            self.operator.solve(axis, scale, self._residual, self.field.flat, add=True, diagonal=self._pivots)
            self._project(obstacle)

    def _restrict(self, values: Array | Mask) -> Array:
        coarse = values.reshape(self.grid.shape).astype(float, copy=False)
        for transfer in self._transfers:
            coarse = transfer.restrict(coarse)
        return coarse.ravel()

    @cached_property
    def _transfers(self) -> list[Transfer]:
        """Only the most strongly coupled axes are coarsened, so that coarser grids grow isotropic."""
        able = [index for index, axis in enumerate(self.grid.axes) if len(axis) > 3]
        strongest = max((self._typical[index] for index in able), default=0.0)
        return [Transfer(index, self.grid.axes[index].nodes) for index in able if self._typical[index] > strongest / 3]

    @cached_property
    def _coarse(self) -> "MultigridLevel":
        axes = [replace(axis, upwind=np.ones(len(axis), dtype=bool)) for axis in self.grid.axes]
        for transfer in self._transfers:
            axes[transfer.axis] = axes[transfer.axis].subset(transfer.kept)

        def thinned(values: Values) -> Values:
            for transfer in self._transfers if np.ndim(values) else ():
                if np.shape(values)[transfer.axis + 1] > 1:
                    values = np.take(values, transfer.kept, axis=transfer.axis + 1)
            return values

        fine, grid = self.operator.coefficients, replace(self.grid, axes=tuple(axes))
        covariances = {pair: thinned(values) for pair, values in fine.covariances.items()}
        coefficients = Coefficients(list(map(thinned, fine.drifts)), covariances, thinned(fine.discount))
        return MultigridLevel(Operator(grid, coefficients), Field(grid))


@kernel(parallel=True)
def _hold_contacts(residual: Array, pivots: Array, diagonal: Array, values: Array, obstacle: Array) -> None:
    """Where relaxing a node would take it below the obstacle, its equation becomes value = obstacle."""
    for node in prange(len(residual)):
        gap = obstacle[node] - values[node]
        touches = residual[node] < diagonal[node] * gap
        pivots[node] = _HELD if touches else diagonal[node]
        residual[node] = _HELD * gap if touches else residual[node]


@kernel
def _largest_excess(residual: Array, pivots: Array, diagonal: Array, values: Array) -> float:
    """The largest residual, less what rounding explains."""
    largest, total = 0.0, 0.0
    for node in range(len(residual)):
        size = abs(residual[node]) * (diagonal[node] / _HELD if pivots[node] == _HELD else 1.0)
        excess = size - _ROUNDING * abs(diagonal[node] * values[node])
        largest = excess if excess > largest else largest
        total += size
    return largest if math.isfinite(total) else math.inf
