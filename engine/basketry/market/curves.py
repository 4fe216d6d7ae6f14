"""Deterministic term structures. Each can be moved in parallel (`plus`) and seen from a later day (`aged`)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from basketry.numerics.arrays import Array


@dataclass(frozen=True)
class Curve:
    """An instantaneous rate that is `values[k]` from `starts[k]` until the next start. The first start is 0."""

    starts: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def flat(cls, value: float) -> "Curve":
        return cls((0.0,), (value,))

    @classmethod
    def through(cls, times: Array, integrals: Array) -> "Curve":
        """The curve with these integrals from 0 to each of the rising, positive `times`."""
        slopes = np.diff(integrals, prepend=0.0) / np.diff(times, prepend=0.0)
        return cls((0.0, *times[:-1].tolist()), tuple(slopes.tolist()))

    @classmethod
    def of_zero_rates(cls, times: Array, rates: Array) -> "Curve":
        """A pillar at 0 fixes no integral, so it counts only when it stands alone."""
        return cls.through(times[times > 0], (times * rates)[times > 0]) if times[-1] > 0 else cls.flat(float(rates[0]))

    @property
    def is_flat(self) -> bool:
        return len(self.values) == 1

    def at(self, time: Any) -> Any:
        """The rate just after `time`, a number or an array."""
        return np.asarray(self.values)[self._piece(time)]

    def integral(self, time: Any) -> Any:
        """From 0 to `time`, a number or an array."""
        if self.is_flat:
            return self.values[0] * time
        starts, values, piece = np.asarray(self.starts), np.asarray(self.values), self._piece(time)
        before = np.concatenate([[0.0], np.cumsum(values[:-1] * np.diff(starts))])
        return before[piece] + values[piece] * (time - starts[piece])

    def plus(self, amount: float) -> "Curve":
        return Curve(self.starts, tuple([value + amount for value in self.values]))

    def times(self, factor: float) -> "Curve":
        return Curve(self.starts, tuple(factor * value for value in self.values))

    def less(self, other: "Curve") -> "Curve":
        if other.is_flat:
            return self.plus(-other.values[0])
        starts = np.union1d(self.starts, other.starts)
        return Curve(tuple(starts.tolist()), tuple((self.at(starts) - other.at(starts)).tolist()))

    def aged(self, years: float) -> "Curve":
        first = int(self._piece(years))
        return Curve((0.0, *(start - years for start in self.starts[first + 1 :])), self.values[first:])

    def _piece(self, time: Any) -> Any:
        return np.maximum(np.searchsorted(self.starts, time, side="right") - 1, 0)


@dataclass(frozen=True)
class VolatilityCurve:
    """Implied volatilities at pillars; a constant is one pillar. The quotes are kept because vega moves them."""

    times: tuple[float, ...]
    implied: tuple[float, ...]
    elapsed: float = 0.0
    is_number: bool = False
    """It was given as one number, and so has no buckets."""

    @classmethod
    def flat(cls, value: float) -> "VolatilityCurve":
        return cls((1.0,), (value,), is_number=True)

    @cached_property
    def variance(self) -> Curve:
        """The instantaneous variance."""
        if len(self.implied) == 1:
            return Curve.flat(self.implied[0] ** 2)
        first = int(self.times[0] == 0 and len(self.times) > 1)  # a pillar at 0 fixes no integral
        if len(set(self.implied[first:])) == 1:
            return Curve.flat(self.implied[-1] ** 2)
        times = np.asarray(self.times[first:])
        inside = Curve.through(times, np.square(self.implied[first:]) * times)
        values = (*(max(value, 0.0) for value in inside.values), self.implied[-1] ** 2)
        return Curve((*inside.starts, self.times[-1]), values).aged(self.elapsed)

    @property
    def is_flat(self) -> bool:
        return self.variance.is_flat

    def at(self, time: Any) -> Any:
        """The instantaneous volatility just after `time`."""
        return np.sqrt(self.variance.at(time))

    @property
    def values(self) -> Array:
        return np.array(self.implied)

    def plus(self, amount: float | Array) -> "VolatilityCurve":
        return replace(self, implied=tuple((self.values + amount).tolist()))

    def aged(self, years: float) -> "VolatilityCurve":
        return replace(self, elapsed=self.elapsed + years)


@dataclass(frozen=True, eq=False)
class VolatilityTable:
    """A local volatility, linear inside the table and flat outside. `values` has a row for each time."""

    times: Array
    spots: Array
    values: Array

    def row(self, time: float) -> Array:
        """The volatility at each of `spots`."""
        after = int(self.times.searchsorted(time, "right"))
        if after in (0, len(self.times)):
            return self.values[max(after - 1, 0)]
        share = (time - self.times[after - 1]) / (self.times[after] - self.times[after - 1])
        return self.values[after - 1] + share * (self.values[after] - self.values[after - 1])

    def at(self, time: float, spot: Any) -> Any:
        return np.interp(spot, self.spots, self.row(time))

    def plus(self, amount: float | Array) -> "VolatilityTable":
        return replace(self, values=self.values + amount)

    def aged(self, years: float) -> "VolatilityTable":
        return replace(self, times=self.times - years)
