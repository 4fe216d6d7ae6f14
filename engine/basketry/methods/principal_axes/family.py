"""What the refinement asks of a family of component grids, and how their solves become tasks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from basketry.execution import Rounds
from basketry.execution.packing import BATCH_SECONDS
from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.hermite import HIGHEST_LEVEL
from basketry.numerics.arrays import Array
from basketry.numerics.combination import Index

Values = NDArray[np.complex128]

# An axis this weak moves a price by less than rounding does.
_NEGLIGIBLE_LOADING = 1e-8


@dataclass(frozen=True)
class Derivatives:
    """In the relative sizes of the terms. Row 0 is the value; the norm over the other rows is its error."""

    gradient: Array
    hessian: Array
    flows: Array | None = None
    """Under early exercise, the derivatives in the basket's `log_growth`, if a reverse sweep was made."""
    accrued: Array | None = None
    """Likewise, twice the derivatives in the covariance of the terms' logs at maturity."""


class Family(Protocol):
    """An index has a level for each axis. That of the first axis refines its grid or the time step."""

    basket: Basket
    highest: Index
    first_levels: int
    """Along the first axis, that must be solved before the surplus there tells anything."""
    floor: float
    """The error that no level removes."""

    def seconds(self, index: Index) -> float:
        """Infinite for a grid too large to solve."""

    def solve(self, indices: Sequence[Index]) -> Rounds[Values]:
        """Each grid's value, with its derivative along the first axis as the imaginary part."""

    def derivatives(self, indices: Sequence[Index], coefficients: Array) -> Rounds[Derivatives | None]:
        """Of each combination of solved grids; `coefficients` has a row for each. None if they need bumps."""


def highest_levels(basket: Basket, first: int) -> Index:
    largest = np.maximum.reduce(abs(basket.loadings)).tolist()
    return (first, *[HIGHEST_LEVEL * (loading > _NEGLIGIBLE_LOADING) for loading in largest[1:]])


def runs(seconds: Sequence[float]) -> Iterator[slice]:
    """Cuts a list of grids into runs worth a task each. Small grids share one call, and its set-up."""
    start, filled = 0, 0.0
    for position, cost in enumerate(seconds if sum(seconds) > BATCH_SECONDS else ()):
        if filled + cost > BATCH_SECONDS and position > start:
            yield slice(start, position)
            start, filled = position, 0.0
        filled += cost
    if seconds:
        yield slice(start, len(seconds))
