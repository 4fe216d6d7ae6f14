"""Bermudan and American component grids. An American is a limit of Bermudans, extrapolated over their dates."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from basketry.execution import Round, Rounds, Task, checkpoint
from basketry.methods.principal_axes.adjoint import reverse_sweep
from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.family import Derivatives, Values, highest_levels, runs
from basketry.methods.principal_axes.hermite import NODE_COUNTS, node_count, rules
from basketry.methods.principal_axes.induction import induct, line_layout
from basketry.methods.principal_axes.lattice import DateLattices, LatticeExtent, lattice_of, pieces
from basketry.methods.principal_axes.shape import shape_of
from basketry.methods.principal_axes.taylor import covariance_derivatives, derivatives_from_taylors
from basketry.numerics import richardson
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.combination import Index

_HIGHEST_AMERICAN_LEVEL = 9
_HIGHEST_BERMUDAN_LEVEL = 5
# A kernel cannot look for a cancellation, so no grid may take longer than this.
_LONGEST_SECONDS = 3.0
_GRID_SECONDS = 2e-5
_KERNEL_TRUNCATION = 1e-8
_DOMAIN_SHARE = 1e-3
_LEAD_WITHOUT_DIFFUSION = 5
# With more pillars than this, all mild, the other axes are first explored on dates without them: levels -2 and -1.
_FEW_PILLARS, _MILD_SHARE = 12, 0.15
_LEVELS_NEAR_BOUNDARY, _ON_ONE_AXIS = 3, 2
_DOUBTED, _DOUBTED_NEAR_BOUNDARY = 0.2, 1.0
_MOST_SWEPT_NODES = 2e7
_SWEEP_COST = 2.3


class _Solution(NamedTuple):
    taylor: Array
    flows: Array | None = None
    """The derivatives in the basket's `log_growth`."""
    slopes: Array | None = None
    """The derivatives in its loadings, with a row for each of the grid's axes."""


def _solution(
    basket: Basket, lattice: DateLattices, axes: Integers, levels: Integers, shares: Array | None
) -> _Solution:
    """It is swept in reverse if it is given the `shares` of the knots in the dates."""
    loadings, digital = np.ascontiguousarray(basket.loadings), basket.option.digital is not None
    dates, nodes = len(lattice.clock), 0
    if shares is not None:
        nodes = node_count(tuple(levels.tolist())) * line_layout(lattice, np.abs(loadings[:, 0]).max())[2].max()
    switches = np.empty((dates, nodes if dates * nodes <= _MOST_SWEPT_NODES else 0))
    taylor = induct(lattice, loadings, digital, axes, levels, rules(), switches)
    if shares is None or not switches.size:
        return _Solution(taylor)
    flows, slopes = reverse_sweep(lattice, loadings, axes, levels, rules(), switches)
    return _Solution(taylor, shares.dot(flows), slopes)


def _knot_shares(basket: Basket, times: Array) -> Array:
    """By knot and date."""
    (piece, before), shares = pieces(basket, times), np.zeros((len(basket.knots), len(times)))
    shares[piece, np.arange(len(times))], shares[piece - 1, np.arange(len(times))] = 1 - before, before
    return shares


@lru_cache(maxsize=8)  # successive rounds come back to the same levels
def _lattice(basket: Basket, level: int, extent: LatticeExtent) -> DateLattices:
    return (
        lattice_of(basket, level, extent) if level >= 0 else lattice_of(replace(basket, pillars=()), level + 2, extent)
    )


def _solutions(basket: Basket, extent: LatticeExtent, grids: Sequence[Index], sweeps: bool) -> list[_Solution]:
    lattices, solutions = {level: _lattice(basket, level, extent) for level in {grid[0] for grid in grids}}, []
    shares = {level: _knot_shares(basket, each.times) for level, each in lattices.items() if sweeps}
    for grid in grids:
        checkpoint()
        axes = [axis for axis in range(1, len(grid)) if grid[axis]]
        levels = np.array([grid[axis] for axis in axes], np.int64)
        solutions.append(_solution(basket, lattices[grid[0]], np.array(axes, np.int64), levels, shares.get(grid[0])))
    return solutions


@cache
def _extrapolation(level: int, digital: bool) -> dict[int, float]:
    """The weight of each level of dates. Discrete dates miss a digital's trigger as they would a barrier."""
    levels = range(max(level - 1, 0), level + 2)
    orders = ((0.5, 1.0) if digital else (1.0, 1.5))[: len(levels) - 1]
    return dict(zip(levels, richardson.tableau(np.eye(len(levels)), orders)[-1][0].tolist(), strict=True))


def reach_for(basket: Basket, tolerance: float) -> float:
    """The deviations beyond which the first axis holds only a small share of the tolerance."""
    return math.sqrt(2 * math.log(min(max(basket.scale / (_DOMAIN_SHARE * tolerance), 1e6), 1e14)))


def _sizes(lattice: DateLattices) -> tuple[int, float, float]:
    line_nodes = 2.0 * min(lattice.halves.max(), 2 * lattice.halves.mean()) + 20
    # A step much longer than its neighbours needs as many more taps.
    stretch = float(np.mean(np.sqrt(np.diff(lattice.clock, prepend=0.0)) / lattice.spacings)) / 2
    return len(lattice.clock), float(line_nodes), stretch


def _is_mild(basket: Basket) -> bool:
    """Whether what the assets pay over a longest step is small beside their move, so that its timing matters little."""
    paid = np.abs(np.diff(basket.log_growth[:, :-1], axis=0)) @ np.abs(basket.amounts[:-1])
    paid += np.abs(np.diff(basket.falls.escrow, axis=0)).sum(axis=1) if basket.falls else 0.0
    by_step = np.diff(np.interp(np.linspace(0, basket.knots[-1], 9), basket.knots, np.append(0.0, np.cumsum(paid))))
    return bool(by_step.max() < _MILD_SHARE * shape_of(basket).deviation / math.sqrt(8))


class EarlyExerciseGrids:
    def __init__(self, basket: Basket, extent: LatticeExtent, sweeps: bool = False) -> None:
        """With `sweeps`, each grid is also swept in reverse, for all the first-order Greeks."""
        self.basket, self._extent, self._american, self._sweeps = basket, extent, basket.option.american, sweeps
        self.highest = highest_levels(basket, _HIGHEST_AMERICAN_LEVEL if self._american else _HIGHEST_BERMUDAN_LEVEL)
        self.floor = basket.scale * (math.exp(-(extent.reach**2) / 2) + _KERNEL_TRUNCATION) + basket.neglected
        self._lead = 0
        drift = float(np.abs(basket.log_growth).max())
        if self._american and np.abs(basket.loadings).max() < drift / 8:
            # Without diffusion to smooth them, several levels can share one best date and agree on a wrong price.
            self._lead = _LEAD_WITHOUT_DIFFUSION
            self.floor += basket.scale * (drift / (8 << (self._lead + 2))) ** 2
        self._delay = int(
            len(basket.pillars) > _FEW_PILLARS and basket.axes > 1 and not self._lead and _is_mild(basket)
        )
        near = _LEVELS_NEAR_BOUNDARY + _ON_ONE_AXIS * (
            basket.axes == 1 and not self._lead and len(basket.pillars) <= _FEW_PILLARS
        )
        self.first_levels = self._delay + (near if extent.near_boundary else self._delay)
        self._sizes = {level: _sizes(_lattice(basket, level, extent)) for level in {0, -2 * self._delay}}
        self._solutions: dict[Index, _Solution] = {}

    def _parts(self, index: Index) -> dict[Index, float]:
        """The grids, by level of dates, whose weighted sum stands for an index."""
        if not self._american:
            return {index: 1.0}
        weights = _extrapolation(max(index[0] - self._delay, 0), self.basket.option.digital is not None)
        lead = -2 if index[0] < self._delay else self._lead
        return {(level + lead, *index[1:]): weight for level, weight in weights.items()}

    def _work(self, grid: Index) -> tuple[float, float, float]:
        """Its dates, its nodes on a typical one, and the taps of a step."""
        base = 0 if grid[0] >= 0 else -2
        (dates, line_nodes, stretch), finer = self._sizes[base], 2 ** ((grid[0] - base) / 2)
        nodes = node_count(grid[1:]) * line_nodes * finer
        return (dates * finer**2, nodes, stretch) if self._american else (dates, nodes, stretch * finer)

    def _grid_seconds(self, grid: Index) -> float:
        dates, nodes, taps = self._work(grid)
        mixing = sum(NODE_COUNTS[level] for level in grid[1:] if level)
        node = 1e-9 * (1.5 + taps + 0.07 * (len(self.basket.amounts) + mixing))
        return _GRID_SECONDS + dates * (1e-6 + nodes * node)

    def _memory(self, grid: Index) -> float:
        dates, nodes, _ = self._work(grid)
        return 32 * nodes + 8 * self._sweeps * min(dates * nodes, _MOST_SWEPT_NODES)

    def seconds(self, index: Index) -> float:
        finest = self._grid_seconds(max(self._parts(index)))
        return finest if finest <= _LONGEST_SECONDS or not any(index) else math.inf

    def solve(self, indices: Sequence[Index]) -> Rounds[Values]:
        parts = [self._parts(index) for index in indices]
        grids = sorted({grid for part in parts for grid in part} - self._solutions.keys())
        seconds = [self._grid_seconds(grid) * (_SWEEP_COST if self._sweeps else 1) for grid in grids]
        tasks = [
            Task(
                "grid",
                _solutions,
                (self.basket, self._extent, grids[run], self._sweeps),
                sum(seconds[run]),
                max(map(self._memory, grids[run])),
                len(grids[run]),
            )
            for run in runs(seconds)
        ]
        self._solutions.update(zip(grids, (each for group in (yield Round(tasks)) for each in group), strict=True))
        solved = self._solutions
        return np.array(
            [
                sum(
                    weight * complex(solved[grid].taylor.item(0), solved[grid].taylor.item(1))
                    for grid, weight in part.items()
                )
                for part in parts
            ]
        )

    def derivatives(self, indices: Sequence[Index], coefficients: Array) -> Rounds[Derivatives | None]:
        yield from ()
        weights: dict[Index, Array] = {}
        for index, column in zip(indices, np.vstack([coefficients, 0 * coefficients[0]]).T, strict=True):
            for grid, weight in self._parts(index).items() if column.any() else ():
                weights[grid] = weights.get(grid, 0.0) + weight * column
        if self._american:
            # A Greek may turn on the way to its limit, most of all near the boundary. A last row doubts the step there.
            finest = self._parts(max(index for index in indices if not any(index[1:])))
            share = _DOUBTED_NEAR_BOUNDARY if self._extent.near_boundary else _DOUBTED
            for grid, weight in finest.items():
                weights.setdefault(grid, np.zeros(len(coefficients) + 1))[-1] = share * (weight - (grid == max(finest)))
        grids, rows = list(weights), np.array(list(weights.values())).T
        taylors, flows, slopes = zip(*(self._solutions[grid] for grid in grids), strict=True)
        derivatives = derivatives_from_taylors(self.basket, grids, taylors, rows)
        if derivatives is None or any(each is None for each in flows):
            return derivatives
        accrued = covariance_derivatives(self.basket, grids, slopes, rows)
        return replace(derivatives, flows=np.tensordot(rows, np.array(flows), 1), accrued=accrued)
