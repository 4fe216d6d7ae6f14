"""Bermudan and American component grids. An American is a limit of Bermudans, extrapolated over their dates."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from basketry.execution import Round, Rounds, Task, checkpoint
from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.family import Derivatives, highest_levels, runs
from basketry.methods.principal_axes.hermite import NODE_COUNTS, node_count, rules
from basketry.methods.principal_axes.induction import induct
from basketry.methods.principal_axes.lattice import lattice_of
from basketry.methods.principal_axes.taylor import derivatives_from_taylors
from basketry.numerics import richardson
from basketry.numerics.arrays import Array
from basketry.numerics.combination import Index

_HIGHEST_AMERICAN_LEVEL = 9
_HIGHEST_BERMUDAN_LEVEL = 5
# A kernel cannot look for a cancellation, so no grid may take longer than this.
_LONGEST_SECONDS = 3.0
_GRID_SECONDS = 2e-5
_KERNEL_TRUNCATION = 1e-8
_DOMAIN_SHARE = 1e-3
_LEAD_WITHOUT_DIFFUSION = 5


def _taylors(basket: Basket, reach: float, grids: Sequence[Index]) -> list[Array]:
    loadings, digital = np.ascontiguousarray(basket.loadings), basket.option.digital is not None
    lattices = {level: lattice_of(basket, level, reach) for level in {grid[0] for grid in grids}}
    taylors = []
    for grid in grids:
        checkpoint()
        axes = [axis for axis in range(1, len(grid)) if grid[axis]]
        levels = np.array([grid[axis] for axis in axes], np.int64)
        taylors.append(induct(lattices[grid[0]], loadings, digital, np.array(axes, np.int64), levels, rules()))
    return taylors


@cache
def _extrapolation(level: int, digital: bool) -> dict[int, float]:
    """The weight of each level of dates. Discrete dates miss a digital's trigger as they would a barrier."""
    levels = range(max(level - 1, 0), level + 2)
    orders = ((0.5, 1.0) if digital else (1.0, 1.5))[: len(levels) - 1]
    return dict(zip(levels, richardson.tableau(np.eye(len(levels)), orders)[-1][0].tolist(), strict=True))


def reach_for(basket: Basket, tolerance: float) -> float:
    """The deviations beyond which the first axis holds only a small share of the tolerance."""
    return math.sqrt(2 * math.log(min(max(basket.scale / (_DOMAIN_SHARE * tolerance), 1e6), 1e14)))


class EarlyExerciseGrids:
    def __init__(self, basket: Basket, reach: float) -> None:
        self.basket, self._reach, self._american = basket, reach, basket.option.american
        self.highest = highest_levels(basket, _HIGHEST_AMERICAN_LEVEL if self._american else _HIGHEST_BERMUDAN_LEVEL)
        self.floor = basket.scale * (math.exp(-(reach**2) / 2) + _KERNEL_TRUNCATION)
        self._lead = 0
        drift = float(np.abs(basket.log_growth).max())
        if self._american and np.abs(basket.loadings).max() < drift / 8:
            # Without diffusion to smooth them, several levels can share one best date and agree on a wrong price.
            self._lead = _LEAD_WITHOUT_DIFFUSION
            self.floor += basket.scale * (drift / (8 << (self._lead + 2))) ** 2
        lattice = lattice_of(basket, 0, reach)
        self._dates, self._line_nodes = len(lattice.clock), 2.0 * int(lattice.halves.max()) + 20
        # A step much longer than its neighbours needs as many more taps.
        self._stretch = float(np.mean(np.sqrt(np.diff(lattice.clock, prepend=0.0)) / lattice.spacings)) / 2
        self._taylors: dict[Index, Array] = {}

    def _parts(self, index: Index) -> dict[Index, float]:
        """The grids, by level of dates, whose weighted sum stands for an index."""
        if not self._american:
            return {index: 1.0}
        weights = _extrapolation(index[0], self.basket.option.digital is not None)
        return {(level + self._lead, *index[1:]): weight for level, weight in weights.items()}

    def _nodes(self, grid: Index) -> float:
        return node_count(grid[1:]) * self._line_nodes * 2 ** (grid[0] / 2)

    def _grid_seconds(self, grid: Index) -> float:
        dates = self._dates * 2 ** grid[0] if self._american else self._dates
        taps = self._stretch * (1 if self._american else 2 ** (grid[0] / 2))
        mixing = sum(NODE_COUNTS[level] for level in grid[1:] if level)
        node = 1e-9 * (1.5 + taps + 0.07 * (len(self.basket.amounts) + mixing))
        return _GRID_SECONDS + dates * (1e-6 + self._nodes(grid) * node)

    def seconds(self, index: Index) -> float:
        finest = self._grid_seconds((index[0] + self._american + self._lead, *index[1:]))
        return finest if finest <= _LONGEST_SECONDS or not any(index) else math.inf

    def solve(self, indices: Sequence[Index]) -> Rounds[list[complex]]:
        parts = [self._parts(index) for index in indices]
        grids = sorted({grid for part in parts for grid in part} - self._taylors.keys())
        seconds = [self._grid_seconds(grid) for grid in grids]
        tasks = [
            Task(
                "grid",
                _taylors,
                (self.basket, self._reach, grids[run]),
                sum(seconds[run]),
                32 * max(map(self._nodes, grids[run])),
                len(grids[run]),
            )
            for run in runs(seconds)
        ]
        self._taylors.update(
            zip(grids, (taylor for taylors in (yield Round(tasks)) for taylor in taylors), strict=True)
        )
        return [sum(weight * complex(*self._taylors[grid][0, :2]) for grid, weight in part.items()) for part in parts]

    def derivatives(self, indices: Sequence[Index], coefficients: Array) -> Rounds[Derivatives | None]:
        yield from ()
        used = np.flatnonzero(coefficients.any(axis=0)).tolist()
        grids = [indices[position] for position in used]
        taylors = [sum(weight * self._taylors[grid] for grid, weight in self._parts(index).items()) for index in grids]
        return derivatives_from_taylors(self.basket, grids, taylors, coefficients[:, used])
