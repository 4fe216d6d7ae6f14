"""Chooses the axes, so that the payoff's kink crosses the first and little happens along the others."""

import numpy as np

from basketry.methods.principal_axes.basket import Basket
from basketry.numerics.arrays import Array

# Below this share of the second-order variance, the basket's slope is no guide to where it moves.
_LEAST_SLOPE_SHARE = 0.1


def _eigenvectors_by_size(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, np.argsort(-np.abs(values), kind="stable")]


def basket_rotation(basket: Basket) -> Array:
    """The direction in which the basket moves most, then the eigenvectors of its curvature across that."""
    if basket.axes == 1:
        return np.ones((1, 1))
    weighted = basket.loadings.T * basket.forwards
    slope, curvature = weighted.sum(axis=1), weighted @ basket.loadings
    if slope @ slope <= _LEAST_SLOPE_SHARE * np.square(curvature).sum():
        return _eigenvectors_by_size(curvature)
    first = slope / np.sqrt(slope @ slope)
    mirror = first.copy()
    mirror[0] += 1.0 if first[0] >= 0 else -1.0
    across = (np.eye(basket.axes) - np.outer(mirror, mirror) / abs(mirror[0]))[:, 1:]
    return np.concatenate([first[:, None], across @ _eigenvectors_by_size(across.T @ curvature @ across)], axis=1)


def covariance_rotation(root: Array) -> Array:
    """Turns a covariance's root into its eigenvectors, the largest eigenvalue first."""
    return _eigenvectors_by_size(root.T @ root)
