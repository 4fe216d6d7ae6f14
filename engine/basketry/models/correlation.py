"""Builds and checks correlation matrices. A bad one is refused, never repaired."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from basketry.numerics.arrays import Array
from basketry.numerics.eigensystem import eigensystem
from basketry.schema.refusal import Location, Refusal
from basketry.schema.validation import suggestion

_ROUNDING = 1e-10


def symmetric_root(matrix: Array, floor: float = 0.0) -> Array:
    """Unlike a triangular or eigenvector root, it exists for a singular matrix and moves smoothly with it."""
    values, vectors = eigensystem(matrix)
    return (vectors * np.sqrt(values * (values > floor))).dot(vectors.T)


def lowest_eigenvalue(matrix: Array) -> float:
    return float(np.linalg.eigvalsh(matrix)[0])


def is_semidefinite(matrix: Array) -> bool:
    return lowest_eigenvalue(matrix) >= -_ROUNDING * len(matrix)


def require_semidefinite(matrix: Array, location: Location) -> None:
    if not is_semidefinite(matrix):
        raise Refusal(
            location,
            f"The correlation matrix is not positive semi-definite: its lowest eigenvalue is "
            f"{lowest_eigenvalue(matrix):.3g}. Check the entries, or shrink them towards 0.",
        )


def position_of(name: str, names: Sequence[str], location: Location) -> int:
    if name not in names:
        hint = suggestion(name, list(names)) or f" Use one of: {', '.join(names[:12])}."
        raise Refusal(location, f"Unknown name '{name[:100]}'.{hint}")
    return names.index(name)


def fill_pairs(matrix: Array, pairs: Sequence[Sequence[Any]], names: Sequence[str], location: Location) -> None:
    """Writes triples into a matrix whose unstated entries are NaN."""
    for index, (first, second, value) in enumerate(pairs):
        row = position_of(first, names, (*location, index, 0))
        column = position_of(second, names, (*location, index, 1))
        if row == column:
            raise Refusal((*location, index), f"'{first}' is paired with itself. Remove this triple.")
        if not np.isnan(matrix[row, column]):
            message = f"The correlation of '{first}' and '{second}' is already stated. Remove this triple."
            raise Refusal((*location, index), message)
        matrix[row, column] = matrix[column, row] = value


def _from_pairs(pairs: Sequence[Sequence[Any]], names: Sequence[str], location: Location) -> Array:
    matrix = np.where(np.eye(len(names)), 1.0, np.nan)
    fill_pairs(matrix, pairs, names, location)
    for row, column in combinations(range(len(names)), 2):
        if np.isnan(matrix[row, column]):
            message = f"The correlation of '{names[row]}' and '{names[column]}' is missing. Name every pair."
            raise Refusal(location, message)
    return matrix


def _from_rows(rows: Sequence[Sequence[float]], size: int, location: Location) -> Array:
    if len(rows) != size or any(len(row) != size for row in rows):
        raise Refusal(location, f"Send a correlation matrix of {size} rows of {size} numbers, in the assets' order.")
    matrix = np.array(rows)
    for index in np.flatnonzero(abs(np.diag(matrix) - 1) > _ROUNDING).tolist():
        raise Refusal((*location, index, index), "A correlation matrix has 1 on its diagonal. Send 1 here.")
    for row, column in np.argwhere(abs(matrix - matrix.T) > _ROUNDING).tolist():
        raise Refusal(
            (*location, row, column),
            f"The correlation matrix is not symmetric: this entry is {matrix[row, column]:g} and its mirror "
            f"{matrix[column, row]:g}. Make them equal.",
        )
    return (matrix + matrix.T) / 2


def _from_number(correlation: float, size: int, location: Location) -> Array:
    matrix = np.empty((size, size))
    matrix.fill(correlation)
    matrix.ravel()[:: size + 1] = 1.0
    if correlation < 0:  # any other is semi-definite
        require_semidefinite(matrix, location)
    return matrix


def correlation_matrix(given: Any, names: Sequence[str], location: Location) -> Array:
    """From one number, a matrix, or a triple for every pair."""
    size = len(names)
    if given is None and size > 1:
        message = "Two or more assets need a correlation. Send one number, a matrix, or a triple for every pair."
        raise Refusal(location, message, "missing")
    if not isinstance(given, list):
        return _from_number(given or 0.0, size, location)
    if not given or isinstance(given[0], tuple):
        matrix = _from_pairs(given, names, location)
    else:
        matrix = _from_rows(given, size, location)
    np.fill_diagonal(matrix, 1.0)
    require_semidefinite(matrix, location)
    return np.clip(matrix, -1.0, 1.0)
