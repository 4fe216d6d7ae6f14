"""Least squares by the normal equations, with a ridge on each family of columns that the data choose."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from basketry.numerics.arrays import Array, Integers

_UPDATES = 8
_SMALLEST_RIDGE, _LARGEST_RIDGE = 1e-9, 1e6
# Noise is uneven, so the evidence, which takes it as even, trusts rare points too far.
_CAUTION = 2.0


class Observations(NamedTuple):
    design: Array
    targets: Array
    points: int
    """How many the rows stand for."""

    def compressed(self) -> "Observations":
        """With the same misfit for any coefficients, in one row more than there are columns."""
        triangle = np.asarray(np.linalg.qr(np.column_stack([self.design, self.targets]), mode="r"))
        return Observations(triangle[:, :-1], triangle[:, -1], self.points)

    @classmethod
    def stacked(cls, parts: Sequence["Observations"]) -> "Observations":
        designs, targets, points = zip(*parts, strict=True)
        return cls(np.vstack(designs), np.concatenate(targets), sum(points))


def _ridges(observations: Observations, gram: Array, families: Integers, costs: Array) -> Array:
    """The noise's variance over that of each family's coefficients, by fixed-point updates of the evidence."""
    design, targets, points = observations
    moments, ridges = design.T @ targets, np.full(families.max() + 1, 1e-2)
    floor = _SMALLEST_RIDGE + 1e-11 * np.diag(gram) + points * costs**2
    for _ in range(_UPDATES):
        diagonal = ridges[families] + floor
        root, _ = linalg.lapack.dtrtri(linalg.cholesky(gram + np.diag(diagonal), check_finite=False))
        coefficients = root @ (moments @ root)
        determined = np.bincount(families, 1 - diagonal * np.sum(root**2, axis=1))
        noise = np.sum((targets - design @ coefficients) ** 2) / max(points - determined.sum(), 1.0)
        sizes = np.bincount(families, coefficients**2) + 1e-300
        ridges = np.minimum(noise * np.maximum(determined, 1e-3), _LARGEST_RIDGE * sizes) / sizes
    return ridges[families] * _CAUTION + floor


def regress(observations: Observations, families: Integers, costs: Array) -> Array:
    """`families` numbers the columns whose coefficients should be of one size.

    A coefficient of 1 counts at least as much as a misfit of its entry in `costs` at every point.
    """
    design, targets, _ = observations
    gram = design.T @ design
    ridges = _ridges(observations, gram, families, costs)
    factor = linalg.cho_factor(gram + np.diag(ridges), check_finite=False)
    solution = linalg.cho_solve(factor, design.T @ targets, check_finite=False)
    # The normal equations square the condition number. A step on the true residual wins the digits back.
    left = design.T @ (targets - design @ solution) - ridges * solution
    return solution + linalg.cho_solve(factor, left, check_finite=False)
