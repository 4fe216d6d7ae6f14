"""Least squares by the normal equations, with a ridge on each family of columns that the data choose."""

import numpy as np
from scipy import linalg

from basketry.numerics.arrays import Array, Integers

_UPDATES = 8
_SMALLEST_RIDGE, _LARGEST_RIDGE = 1e-9, 1e6
# Noise is uneven, so the evidence, which takes it as even, trusts rare points too far.
_CAUTION = 2.0


def _ridges(design: Array, targets: Array, gram: Array, families: Integers, costs: Array) -> Array:
    """The noise's variance over that of each family's coefficients, by fixed-point updates of the evidence."""
    moments, ridges = design.T @ targets, np.full(families.max() + 1, 1e-2)
    floor = _SMALLEST_RIDGE + 1e-11 * np.diag(gram) + len(targets) * costs**2
    for _ in range(_UPDATES):
        diagonal = ridges[families] + floor
        root, _ = linalg.lapack.dtrtri(linalg.cholesky(gram + np.diag(diagonal), check_finite=False))
        coefficients = root @ (moments @ root)
        determined = np.bincount(families, 1 - diagonal * np.sum(root**2, axis=1))
        noise = np.sum((targets - design @ coefficients) ** 2) / max(len(targets) - determined.sum(), 1.0)
        sizes = np.bincount(families, coefficients**2) + 1e-300
        ridges = np.minimum(noise * np.maximum(determined, 1e-3), _LARGEST_RIDGE * sizes) / sizes
    return ridges[families] * _CAUTION + floor


def regress(design: Array, targets: Array, families: Integers, costs: Array) -> Array:
    """`families` numbers the columns whose coefficients should be of one size.

    A coefficient of 1 counts at least as much as a misfit of its entry in `costs` at every point.
    """
    gram = design.T @ design
    ridges = _ridges(design, targets, gram, families, costs)
    factor = linalg.cho_factor(gram + np.diag(ridges), check_finite=False)
    solution = linalg.cho_solve(factor, design.T @ targets, check_finite=False)
    # The normal equations square the condition number. A step on the true residual wins the digits back.
    left = design.T @ (targets - design @ solution) - ridges * solution
    return solution + linalg.cho_solve(factor, left, check_finite=False)
