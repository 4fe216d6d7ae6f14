"""Chooses the axes, so that the payoff's kink crosses the first and little happens along the others."""

import numpy as np

from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.shape import shape_of
from basketry.numerics.arrays import Array
from basketry.numerics.eigensystem import eigensystem
from basketry.numerics.jit import kernel

# Below this share of the second-order variance, the basket's slope is no guide to where it moves.
_LEAST_SLOPE_SHARE = 0.1


def _eigenvectors_by_size(matrix: Array) -> Array:
    values, vectors = eigensystem(matrix)
    return vectors.take((-abs(values)).argsort(kind="stable"), axis=1)


@kernel
def _reflection(slope: Array) -> Array:
    """Householder's, with its first column turned to point along `slope`."""
    size = 0.0
    for entry in slope:
        size += entry * entry
    size = np.sqrt(size)
    first, matrix = slope[0] / size + (1.0 if slope[0] >= 0 else -1.0), np.empty((slope.size, slope.size))
    for row in range(slope.size):
        matrix[row, 0] = slope[row] / size
        for column in range(1, slope.size):
            matrix[row, column] = (row == column) - (matrix[row, 0] if row else first) * slope[column] / size / abs(
                first
            )
    return matrix


def basket_rotation(basket: Basket) -> Array:
    """The direction in which the basket moves most, then the eigenvectors of its curvature across that."""
    if basket.axes == 1:
        return np.ones((1, 1))
    forwards, loadings = basket.forwards, basket.loadings
    curvature = (loadings.T * forwards).dot(loadings)
    if shape_of(basket).deviation ** 2 <= _LEAST_SLOPE_SHARE * np.vdot(curvature, curvature):
        return _eigenvectors_by_size(curvature)
    rotation = _reflection(forwards.dot(loadings))
    across = rotation[:, 1:]
    across[:] = across.dot(_eigenvectors_by_size(across.T.dot(curvature).dot(across)))
    return rotation


def covariance_rotation(root: Array) -> Array:
    """Turns a covariance's root into its eigenvectors, the largest eigenvalue first."""
    return _eigenvectors_by_size(root.T @ root)
