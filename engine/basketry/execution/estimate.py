"""What a method knows of a price, at the end or on the way."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from basketry.numerics.arrays import Array
from basketry.schema.result import Statistics


@dataclass(frozen=True)
class Sensitivity:
    """One Greek and its error: a number, a vector by asset or a matrix by pair."""

    value: Array | float
    error: Array | float


@dataclass(frozen=True)
class Estimate:
    price: float
    error: float | None
    """Covers every source, 99 times in 100. None needs a pinned run or a warning that says why."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Every setting as resolved, as plain JSON values."""
    bounds: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()
    greeks: Mapping[str, Sensitivity] = field(default_factory=dict)
    """The Greeks that came from the same solve. The others are found by replaying `layout`."""
    layout: Any = None
    """The method's own picklable record of its grids, random numbers and policy, for `replay`."""
    residuals: Array = field(default_factory=lambda: np.zeros(0))
    """Signed parts of the error, whose norm is about `error`. Their differences give a bumped Greek's error."""
    statistics: Statistics | None = None
    bump_layout: Any = None
    """Stands for `layout` in the replays of bumped Greeks, where these are too many to afford it."""
    unresolved: float = 0.0
    """A part of the error that may change with the inputs in ways that no replay shows, such as an unmet event."""

    def but(self, **changes: Any) -> "Estimate":
        """As `dataclasses.replace`, which takes a twentieth of a quick price."""
        changed = object.__new__(Estimate)
        changed.__dict__.update(self.__dict__, **changes)
        return changed

    def meets(self, tolerance: float) -> bool:
        return self.error is not None and self.error <= tolerance
