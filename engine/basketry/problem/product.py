"""What is being priced, with every time in years."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Literal, Self

import numpy as np

from basketry.numerics.arrays import Array
from basketry.scripting import Choice, Formula, Timeline


@dataclass(frozen=True)
class Barrier:
    asset: int
    level: float
    is_up: bool
    knocks_in: bool
    rebate: float

    def is_hit(self, spots: Sequence[Any] | Array) -> Any:
        return spots[self.asset] >= self.level if self.is_up else spots[self.asset] <= self.level


@dataclass(frozen=True, eq=False)
class Claim:
    """A payoff that the holder takes once."""

    exercise_times: tuple[float, ...]
    """Rising, ending in the maturity; 0 means today. An American claim lists only its maturity."""
    american: bool

    @property
    def maturity(self) -> float:
        return self.exercise_times[-1]

    @property
    def european(self) -> bool:
        return not self.american and len(self.exercise_times) == 1

    @property
    def exercisable_today(self) -> bool:
        return self.american or self.exercise_times[0] == 0

    @property
    def has_decisions(self) -> bool:
        """Whether anything is decided between today and maturity."""
        return self.american or sum(time > 0 for time in self.exercise_times) > 1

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

    def underlying(self, spots: Sequence[Any] | Array) -> Any:
        """`spots` has a number or an array for each asset; the arrays broadcast."""
        pairs = zip(self.weights, spots, strict=True)
        if self.on == "geometric":
            return np.exp(sum(weight * np.log(spot) for weight, spot in pairs))
        combine = {"basket": np.add, "max": np.maximum, "min": np.minimum}[self.on]
        return reduce(combine, (weight * spot for weight, spot in pairs))

    def payoff(self, time: float, spots: Sequence[Any] | Array) -> Any:
        """What exercise pays, whatever the barrier."""
        gain = self.sign * (self.underlying(spots) - self.strike)
        return np.maximum(gain, 0.0) if self.digital is None else self.digital * (gain > 0)


@dataclass(frozen=True, eq=False)
class FormulaClaim(Claim):
    formula: Formula
    """In `t` and the assets. It may be negative, and is due at maturity if not taken before."""

    def payoff(self, time: float, spots: Sequence[Any] | Array) -> Any:
        return self.formula.evaluate({"t": time}, list(spots))

    def aged(self, years: float) -> Self:
        return replace(super().aged(years), formula=self.formula.aged(years))


@dataclass(frozen=True, eq=False)
class Script:
    timeline: Timeline

    @property
    def maturity(self) -> float:
        return self.timeline.maturity

    @property
    def has_decisions(self) -> bool:
        """Whether anything is decided after today."""
        return any(event.choice is not Choice.NONE for event in self.timeline.events[1:])

    def aged(self, years: float) -> "Script":
        return Script(self.timeline.aged(years))


Product = Option | FormulaClaim | Script
