"""A table or a fitted surface as the nodes of one axis see it.

A second difference is the mean of V_xx under the hat function of its node, and V_xx is a smooth function over the
variance. So the variance that belongs to a node is the harmonic mean under that hat, however rough the volatility is.
"""

from typing import Any

import numpy as np

from basketry.numerics.arrays import Array
from basketry.problem import ImpliedSurface, TabulatedVolatility
from basketry.scripting.operations import Values

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class _HatQuadrature:
    """Gauss-Legendre points between each two neighbours among the nodes and the knots."""

    def __init__(self, nodes: Array, knots: Array) -> None:
        edges = np.sort(np.concatenate([nodes, knots[(knots > nodes[0]) & (knots < nodes[-1])]]))
        halves = np.diff(edges)[:, np.newaxis] / 2
        self.points = (edges[:-1, np.newaxis] + halves * (1 + _POINTS)).ravel()
        self._cells = np.minimum(np.searchsorted(nodes, self.points, side="right") - 1, len(nodes) - 2)
        weights = (halves * _WEIGHTS).ravel()
        self._above = weights * (self.points - nodes[self._cells]) / np.diff(nodes)[self._cells]
        self._below, self._count = weights - self._above, len(nodes)
        self._areas = self._sums(1.0)

    def _sums(self, values: Values) -> Array:
        below: Any = np.bincount(self._cells, self._below * values, self._count)
        return below + np.bincount(self._cells + 1, self._above * values, self._count)

    def means(self, values: Array) -> Array:
        return self._sums(values) / self._areas

    def transposed(self, by_node: Array) -> Array:
        by_node = by_node / self._areas
        return self._below * by_node[self._cells] + self._above * by_node[self._cells + 1]


class NodeVolatilities:
    """On fixed `nodes` in the log spot. Each row of the table is averaged once, when it is first needed."""

    def __init__(self, table: TabulatedVolatility, nodes: Array) -> None:
        self._table, self._nodes = table, nodes
        self._rows: dict[int, tuple[_HatQuadrature, Array, Array]] = {}
        self._shared = None if isinstance(table, ImpliedSurface) else _HatQuadrature(nodes, np.log(table.spots))

    def _row(self, index: int) -> tuple[_HatQuadrature, Array, Array]:
        """The quadrature, the volatilities at its points, and those of the nodes."""
        if index not in self._rows:
            table = self._table
            if isinstance(table, ImpliedSurface):
                quadrature = _HatQuadrature(self._nodes, table.fit.knots[index])
                sampled = np.interp(quadrature.points, table.fit.knots[index], table.fit.volatilities[index])
            else:
                assert self._shared
                quadrature = self._shared
                sampled = np.interp(np.exp(quadrature.points), table.spots, table.values[index])
            sampled = np.maximum(sampled, 1e-100)
            self._rows[index] = quadrature, sampled, quadrature.means(sampled**-2) ** -0.5
        return self._rows[index]

    def _positions(self, times: Array) -> Array:
        """Among the rows: a surface steps from one to the next, and a table is linear between them."""
        if isinstance(self._table, ImpliedSurface):
            return np.maximum(np.searchsorted(self._table.fit.starts, times, side="right") - 1.0, 0.0)
        return np.interp(times, self._table.times, np.arange(len(self._table.times)))

    def _mixture(self, times: Array) -> tuple[range, Array]:
        """The rows that `times` read, and each one's weight at each time."""
        positions = self._positions(times)
        rows = range(int(positions.min()), int(np.ceil(positions.max())) + 1)
        return rows, np.maximum(1 - np.abs(positions[:, np.newaxis] - np.array(rows)), 0.0)

    def at(self, times: Array) -> Array:
        """By time and node."""
        if len(times) == 1:  # as at every step of ADI, for which the general way takes four times as long
            row, share = divmod(self._positions(times).item(), 1.0)
            earlier = self._row(int(row))[2]
            return (earlier + share * (self._row(int(row) + 1)[2] - earlier) if share else earlier)[np.newaxis].copy()
        rows, weights = self._mixture(times)
        return weights @ np.array([self._row(index)[2] for index in rows])

    def pull_back(self, times: Array, by_node: Array, by_value: list[Array]) -> None:
        """Takes a derivative by `at(times)` to one by the table's own values, and adds it to `by_value`."""
        table, (rows, weights) = self._table, self._mixture(times)
        for index, by_mean in zip(rows, weights.T @ by_node, strict=True):
            quadrature, sampled, means = self._row(index)
            by_point = quadrature.transposed(by_mean * means**3) / sampled**3
            if isinstance(table, ImpliedSurface):
                knots, points = table.fit.knots[index], quadrature.points
            else:
                knots, points = table.spots, np.exp(quadrature.points)
            positions = np.interp(points, knots, np.arange(len(knots)))
            below, beyond = positions.astype(int), positions % 1
            by_value[index] += np.bincount(below, by_point * (1 - beyond), len(knots))
            by_value[index] += np.bincount(np.minimum(below + 1, len(knots) - 1), by_point * beyond, len(knots))
