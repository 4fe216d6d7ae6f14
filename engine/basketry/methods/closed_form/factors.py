"""Splits correlated normals into common factors and parts of their own, and integrates over the factors.

A factor's *steepness* q is the sum of its squared loadings over the own variances. A product of normal distribution
functions of it has a spectrum that falls as exp(-w^2 / (2 (1 + q))), which sets the trapezoid rule's spacing, and n
Gauss-Hermite nodes err by about (q / (2 + q))^n. Each rule here aims at an error of exp(-depth).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from basketry.numerics.arrays import Array
from basketry.numerics.eigensystem import eigensystem

_SINGULAR = 1e-4
_FLAT = 1e-11


class Factors(NamedTuple):
    """The correlation is diag(own^2) + loadings loadings'."""

    own: Array
    loadings: Array
    steepness: list[float]

    def node_count(self, depth: float) -> float:
        """Of the nodes, before the corners are cut."""
        return math.prod(
            float(min(_hermite_count(each, depth), _uniform_count(each, depth))) for each in self.steepness
        )

    def nodes(self, depth: float, deviations: Array) -> tuple[Array, Array]:
        """What the factors add to each log at each node, and the nodes' weights."""
        moves, weights = np.zeros((len(deviations), 1)), np.ones(1)
        for column, steepness in zip(self.loadings.T * deviations, self.steepness, strict=True):
            places, shares = _rule(steepness, depth, float(abs(column).max()))
            moves = (moves[:, :, None] + column[:, None, None] * places).reshape(len(column), -1)
            weights = (weights[:, None] * shares).ravel()
        matters = weights * np.exp(np.maximum(moves.max(axis=0), 0.0)) > 0.1 * math.exp(-depth) / len(weights)
        return moves[:, matters], weights[matters]


def _hermite_count(steepness: float, depth: float) -> int:
    return math.ceil(depth / math.log1p(2 / steepness))


def _uniform_count(steepness: float, depth: float) -> int:
    return 2 * math.ceil(depth * math.sqrt(1 + steepness) / math.pi) + 1


@lru_cache(maxsize=64)
def _hermite(count: int) -> tuple[Array, Array]:
    places, weights = roots_hermitenorm(count)
    return places, weights / weights.sum()


def _rule(steepness: float, depth: float, growth: float) -> tuple[Array, Array]:
    """A spot that grows as exp(growth z) moves the weight that far out."""
    if (count := _hermite_count(steepness, depth)) <= _uniform_count(steepness, depth):
        return _hermite(count)
    spacing = math.tau / math.sqrt(2 * (1 + steepness) * depth)
    half = math.ceil((math.sqrt(2 * depth) + growth) / spacing)
    places: Array = spacing * np.arange(-half, half + 1, dtype=float)
    weights = np.exp(-places * places / 2)
    return places, weights / weights.sum()


def _with_own_parts_like(correlation: Array, variances: Array) -> Factors:
    """Takes out the largest multiple of `variances` that leaves a covariance."""
    scales = np.sqrt(variances)
    values, vectors = eigensystem(correlation / (scales[:, None] * scales))
    steepness = values / values[0] - 1
    own, used = scales * math.sqrt(values[0]), steepness > _FLAT
    return Factors(own, own[:, None] * vectors[:, used] * np.sqrt(steepness[used]), steepness[used].tolist())


def factors_of(correlation: Array, depth: float) -> Factors | None:
    """The split with the fewer nodes, of Joreskog's image factors and of Spearman's triads, which find a lone factor.

    None if the correlation is nearly singular.
    """
    values, vectors = eigensystem(correlation)
    if values[0] < _SINGULAR:
        return None
    splits = [_with_own_parts_like(correlation, 1 / np.square(vectors).dot(1 / values))]
    if len(splits[0].steepness) > 1:
        pairs = correlation - np.eye(len(correlation))
        squares = np.square(pairs).sum(axis=1)
        common = (pairs.dot(pairs) * pairs).sum(axis=1) / np.maximum(squares.sum() - 2 * squares, _FLAT)
        splits += [_with_own_parts_like(correlation, 1 - common)] if common.max() < 1 - _SINGULAR else []
    return min(splits, key=lambda each: each.node_count(depth))
