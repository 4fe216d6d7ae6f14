"""Turns the grids' derivatives along their axes into derivatives in the terms, for early exercise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.family import Derivatives
from basketry.numerics.arrays import Array
from basketry.numerics.combination import Index

_LARGEST_CONDITION = 300.0


def axes_span_terms(basket: Basket) -> bool:
    """Whether every move of a spot is a move along the axes, as it is not with a singular correlation."""
    if basket.axes != len(basket.amounts) - 1:
        return False
    sizes = np.linalg.svd(basket.loadings[:-1], compute_uv=False)
    return bool(sizes[-1] * _LARGEST_CONDITION > sizes[0])


def derivatives_from_taylors(
    basket: Basket, indices: Sequence[Index], taylors: Sequence[Any], coefficients: Array
) -> Derivatives | None:
    if not axes_span_terms(basket):
        return None
    rows, size, loadings = len(coefficients), basket.axes, basket.loadings[:-1]
    # The coefficients combined, and beside each entry the first axis's slope on the grids that gave that entry.
    totals = np.zeros((size + 1, size + 1, 2, rows))
    for index, taylor, weights in zip(indices, taylors, coefficients.T, strict=True):
        places = np.array([0, 1, *(axis + 1 for axis in range(1, size) if index[axis])])
        totals[places[:, None], places, 0] += taylor[:, :, None] * weights
        totals[places[:, None], places, 1] += taylor[0, 1] * weights
    combined, slopes = totals.transpose(2, 3, 0, 1)
    inverse = np.linalg.inv(loadings)
    gradient = combined[:, 0, 1:] @ inverse
    # A log-space Hessian is mostly delta. Taking that out grid by grid, not at the end, keeps what is left accurate.
    slope = combined[0, 0, 1]
    shape = (loadings.T * gradient[0]) @ loadings / slope if slope else 0.0
    hessian = inverse.T @ (combined[:, 1:, 1:] - shape * slopes[:, 1:, 1:]) @ inverse
    padded = np.zeros((rows, size + 1, size + 1))
    padded[:, :size, :size] = hessian
    return Derivatives(np.concatenate([gradient, np.zeros((rows, 1))], axis=1), padded)


def covariance_derivatives(
    basket: Basket, indices: Sequence[Index], slopes: Sequence[Any], coefficients: Array
) -> Array:
    """Twice the derivatives in the terms' covariance L L', from `slopes`, which are those in the loadings L."""
    size = basket.axes
    totals = np.zeros((size, size + 1, len(coefficients)))
    for index, slope, weights in zip(indices, slopes, coefficients.T, strict=True):
        totals[[0, *(axis for axis in range(1, size) if index[axis])]] += slope[:, :, None] * weights
    half = np.zeros((len(coefficients), size + 1, size + 1))
    half[:, :, :size] = totals.T @ np.linalg.inv(basket.loadings[:-1]) / 2
    return half + half.transpose(0, 2, 1)
