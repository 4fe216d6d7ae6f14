"""The log spots as a known path plus independent increments."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, cast

import numpy as np

from basketry.numerics.arrays import Array
from basketry.problem import Merton, Model, RandomClock, VolatilityCurve


@dataclass(frozen=True, eq=False)
class Increment:
    """The random part of a move. In all three jump models its cumulant function at v is

    v.covariance.v / 2 + jump_exponent(v.jump_mean + v.jump_covariance.v / 2).
    """

    covariance: Array
    jump_mean: Array
    jump_covariance: Array
    jumps: Merton | RandomClock | None
    years: float

    @classmethod
    def between(cls, model: Model, start: float, end: float) -> "Increment":
        jumps, years, zeros = model.jumps, end - start, np.zeros((model.size, model.size))
        if isinstance(jumps, RandomClock):
            return cls(zeros, jumps.theta, model.covariance(0.0, 1.0), jumps, years)
        if jumps is None or jumps.intensity == 0:
            return cls(model.covariance(start, end), zeros[0], zeros, None, years)
        return cls(model.covariance(start, end), jumps.mean, jumps.covariance, jumps, years)

    def along(self, directions: Array) -> "Increment":
        """The law of `directions @ increment`."""
        return replace(
            self,
            covariance=directions @ self.covariance @ directions.T,
            jump_mean=directions @ self.jump_mean,
            jump_covariance=directions @ self.jump_covariance @ directions.T,
        )

    def jump_exponent(self, argument: Any) -> Any:
        """For real or complex arguments. A real one beyond the last finite moment gives infinity."""
        if self.jumps is None:
            return np.zeros_like(argument)
        with np.errstate(all="ignore"):
            if isinstance(self.jumps, Merton):
                return self.years * self.jumps.intensity * np.expm1(argument)
            finite = np.real(argument) < self.jumps.growth_limit
            return np.where(finite, self.years * self.jumps.exponent(argument), np.inf)

    def cumulants(self, power: Any = 1.0) -> Any:
        """log E exp(power x coordinate), with the coordinates on the last axis. `power` may be complex."""
        jump = power * self.jump_mean + 0.5 * power**2 * np.diag(self.jump_covariance)
        return 0.5 * power**2 * np.diag(self.covariance) + self.jump_exponent(jump)

    @property
    def total_covariance(self) -> Array:
        if self.jumps is None:
            return self.covariance
        squared_mean = np.outer(self.jump_mean, self.jump_mean)
        if isinstance(self.jumps, Merton):
            return self.covariance + self.years * self.jumps.intensity * (self.jump_covariance + squared_mean)
        return self.years * (self.jump_covariance + self.jumps.nu * squared_mean)

    @property
    def deviations(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.total_covariance), 0.0))

    @cached_property
    def is_separable(self) -> bool:
        """The coordinates are independent and normal."""
        variances = np.diag(self.covariance)
        return self.jumps is None and np.abs(self.covariance - np.diag(variances)).max() <= 1e-10 * variances.max()


def increments(model: Model, times: Array, reader: Array) -> list[Increment]:
    """Of the steps from today to each time in turn, along `reader`. Steps with the same law share one object."""
    edges = np.concatenate([[0.0], times])
    keys = np.diff(np.column_stack([edges, _variances(model, edges)]), axis=0) / times[-1]
    laws: dict[tuple[float, ...], Increment] = {}
    steps = []
    for key, (start, end) in zip(map(tuple, keys.round(13).tolist()), pairwise(edges.tolist()), strict=True):
        if key not in laws:
            laws[key] = Increment.between(model, start, end).along(reader)
        steps.append(laws[key])
    return steps


def _variances(model: Model, times: Array) -> Array:
    return np.array([cast(VolatilityCurve, each).variance.integral(times) for each in model.volatilities]).T


def known_path(model: Model, times: Array) -> Array:
    """The log risky spots at each time if every increment were zero. Its drift keeps each forward."""
    forwards = np.log(model.risky_spots) + model.log_growth(times)
    if isinstance(model.jumps, RandomClock):
        return forwards - np.outer(times, model.jumps.compensator(np.diag(model.covariance(0.0, 1.0))))
    compensation = np.outer(times, model.jumps.compensator()) if model.jumps else 0.0
    return forwards - 0.5 * _variances(model, times) - compensation
