"""Eigenvalues of a small symmetric matrix, for which NumPy's checks take longer than LAPACK's work."""

import numpy as np
from scipy.linalg.lapack import dsyevd

from basketry.numerics.arrays import Array


def eigensystem(matrix: Array) -> tuple[Array, Array]:
    """As `numpy.linalg.eigh`: rising eigenvalues, and a column for each."""
    values, vectors, failure = dsyevd(matrix, 1, 1)
    if failure:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values, vectors
