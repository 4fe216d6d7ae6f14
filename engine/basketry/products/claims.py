"""Payoffs that the holder takes once, with every time in years."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Literal, Self

import numpy as np

from basketry.numerics.arrays import Array
from basketry.scripting import Formula


@dataclass(frozen=True)
class Barrier:
    """On one asset, watched continuously. Any other barrier lowers to a timeline."""

    asset: int
    level: float
    is_up: bool
    knocks_in: bool
    rebate: float
    upper: float = math.inf
    """The second level of a double barrier, whose `level` is the lower."""

    @property
    def levels(self) -> tuple[float, float]:
        """The lower and the upper; 0 or infinity where there is none."""
        return (0.0, self.level) if self.is_up else (self.level, self.upper)

    def is_hit(self, spots: Sequence[Any] | Array) -> Any:
        lower, upper = self.levels
        return (spots[self.asset] <= lower) | (spots[self.asset] >= upper)


@dataclass(frozen=True, eq=False)
class Claim:
    exercise_times: tuple[float, ...]
    """Rising, ending in the maturity; 0 means today. An American claim lists only its maturity."""
    american: bool

    watch = None

    @property
    def maturity(self) -> float:
        return self.exercise_times[-1]

    @property
    def event_times(self) -> tuple[float, ...]:
        """The dates after today."""
        return tuple(time for time in self.exercise_times if time > 0)

    @property
    def european(self) -> bool:
        return not self.american and len(self.exercise_times) == 1

    @property
    def exercisable_today(self) -> bool:
        return self.american or self.exercise_times[0] == 0

    @property
    def has_decisions(self) -> bool:
        """Whether anything is decided between today and maturity."""
        return self.american or len(self.event_times) > 1

    def aged(self, years: float) -> Self:
        """Seen `years` later, before any coming exercise date. A right to exercise today stays one."""
        return replace(self, exercise_times=tuple(time and time - years for time in self.exercise_times))


@dataclass(frozen=True, eq=False)
class Option(Claim):
    on: Literal["basket", "geometric", "max", "min"]
    weights: Array
    strike: float
    sign: float
    """1 for a call and -1 for a put."""
    digital: float | None
    barrier: Barrier | None

    @cached_property
    def assets(self) -> tuple[int, ...]:
        """Those on which the value depends."""
        watched = self.barrier.asset if self.barrier else None
        return tuple(asset for asset, weight in enumerate(self.weights.tolist()) if weight or asset == watched)

    @property
    def is_discontinuous(self) -> bool:
        return self.digital is not None

    @property
    def is_rainbow(self) -> bool:
        """Whether the payoff has a kink in the money, where two assets tie."""
        return self.on in ("max", "min") and len(self.weights) > 1

    @property
    def has_ridge(self) -> bool:
        """Whether that kink is concave, so that early exercise gathers on it as on a barrier."""
        return self.is_rainbow and (self.on == "max") == (self.sign < 0)

    @property
    def is_convex(self) -> bool:
        """In the spots, whatever the barrier."""
        if self.on == "geometric" and self.digital is None:
            is_concave = (self.weights >= 0).all() and self.weights.sum() <= 1 + 1e-12
            return bool(is_concave and (self.sign < 0 or self.weights.max() == 1))
        return not (self.is_discontinuous or self.has_ridge)

    @property
    def is_nonnegative(self) -> bool:
        return min(self.digital or 0.0, self.barrier.rebate if self.barrier else 0.0) >= 0

    def underlying(self, spots: Sequence[Any] | Array) -> Any:
        """`spots` has a number or an array for each asset; the arrays broadcast."""
        pairs = zip(self.weights, spots, strict=True)
        if self.on == "geometric":
            return np.exp(sum(weight * np.log(spot) for weight, spot in pairs))
        combine = {"basket": np.add, "max": np.maximum, "min": np.minimum}[self.on]
        return reduce(combine, (weight * spot for weight, spot in pairs))

    def gain(self, underlying: Any) -> Any:
        """Positive in the money."""
        return self.sign * (underlying - self.strike)

    def payoff(self, time: float, spots: Sequence[Any] | Array) -> Any:
        """What exercise pays, whatever the barrier."""
        gain = self.gain(self.underlying(spots))
        return np.maximum(gain, 0.0) if self.digital is None else self.digital * (gain > 0)


@dataclass(frozen=True, eq=False)
class FormulaClaim(Claim):
    formula: Formula
    """In `t` and the assets. It may be negative, and is due at maturity if not taken before."""

    # Nothing is known of a formula's shape, so each of its traits takes the cautious value.
    barrier = None
    is_convex = is_nonnegative = False

    @property
    def assets(self) -> tuple[int, ...]:
        return self.formula.assets

    @property
    def is_discontinuous(self) -> bool:
        return any(switch.is_step for switch in self.formula.switches)

    @property
    def has_ridge(self) -> bool:
        return bool(self.formula.switches)

    def payoff(self, time: float, spots: Sequence[Any] | Array) -> Any:
        return self.formula.evaluate({"t": time}, list(spots))

    def aged(self, years: float) -> Self:
        return replace(super().aged(years), formula=self.formula.aged(years))


Payoff = Option | FormulaClaim
