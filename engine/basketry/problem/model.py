"""The market's dynamics under the pricing measure."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

import numpy as np

from basketry.numerics.arrays import Array
from basketry.problem.curves import Curve, VolatilityCurve, VolatilityTable
from basketry.scripting import Formula


@dataclass(frozen=True)
class ShortRate:
    """dr = speed (mean - r) dt + volatility dW, with the further factor sqrt(r) under CIR."""

    kind: Literal["vasicek", "cir"]
    initial: float
    mean: float
    speed: float
    volatility: float

    def plus(self, amount: float) -> "ShortRate":
        return replace(self, initial=self.initial + amount)

    def aged(self, years: float) -> "ShortRate":
        return self


@dataclass(frozen=True)
class HullWhite:
    """r = x + curve(t) + convexity(t), where dx = -speed x dt + volatility dW and x starts at 0."""

    curve: Curve
    speed: float
    volatility: float

    def convexity(self, time: Any) -> Any:
        duration = -np.expm1(-self.speed * time) / self.speed if self.speed > 0 else time
        return 0.5 * (self.volatility * duration) ** 2

    def plus(self, amount: float) -> "HullWhite":
        return replace(self, curve=self.curve.plus(amount))

    def aged(self, years: float) -> "HullWhite":
        return replace(self, curve=self.curve.aged(years))


@dataclass(frozen=True)
class Heston:
    """dv = speed (mean - v) dt + volatility sqrt(v) dW. Its correlations are in `Model.correlation`."""

    initial: float
    mean: float
    speed: float
    volatility: float

    def plus(self, amount: float) -> "Heston":
        """Moves the square root of the initial variance."""
        return replace(self, initial=(math.sqrt(self.initial) + amount) ** 2)

    def aged(self, years: float) -> "Heston":
        return self


@dataclass(frozen=True)
class Factor:
    """dX = drift dt + diffusion dW, both formulas in `t` and the factors."""

    name: str
    initial: float
    drift: Formula
    diffusion: Formula
    floor: float | None


@dataclass(frozen=True, eq=False)
class Merton:
    """One Poisson clock with jointly normal log jumps, on top of the diffusion."""

    intensity: float
    mean: Array
    covariance: Array

    def compensator(self) -> Array:
        """Taken from each log drift, beside half the variance, to keep the forward."""
        return self.intensity * np.expm1(self.mean + 0.5 * np.diag(self.covariance))


@dataclass(frozen=True, eq=False)
class RandomClock:
    """The Brownian motion, with drift `theta`, runs on a clock of mean t and variance nu t. Volatilities are flat."""

    kind: Literal["variance_gamma", "nig"]
    nu: float
    theta: Array

    @property
    def growth_limit(self) -> float:
        """`exponent` is finite for real arguments below this."""
        return 1 / self.nu if self.kind == "variance_gamma" else 0.5 / self.nu

    def exponent(self, argument: Any) -> Any:
        """log E exp(argument x clock) after one year, for real or complex arguments."""
        if self.kind == "variance_gamma":
            return -np.log1p(-self.nu * argument) / self.nu
        return 2 * argument / (1 + np.sqrt(1 - 2 * self.nu * argument))

    def compensator(self, variances: Array) -> Array:
        """Taken from each log drift, in place of half the variance, to keep the forward."""
        return self.exponent(self.theta + 0.5 * variances)


# A formula rate is in `t` and the factors; a formula volatility also in the asset's own spot, `S`.
Rate = Curve | ShortRate | HullWhite | Formula
Volatility = VolatilityCurve | Formula | VolatilityTable | Heston


@dataclass(frozen=True, eq=False)
class Model:
    names: tuple[str, ...]
    spots: Array
    rate: Rate
    yields: tuple[Rate, ...]
    """A ShortRate or HullWhite is stated under the foreign measure: its drift needs the quanto term."""
    volatilities: tuple[Volatility, ...]
    factors: tuple[Factor, ...]
    motions: tuple[str, ...]
    """The Brownian motions: the assets first, then any of `variance:NAME`, `rate`, `yield:NAME` and the factors."""
    correlation: Array
    """Among all the motions; positive semi-definite, and possibly singular."""
    jumps: Merton | RandomClock | None
    driver: Formula | None
    """In `t`, `rate`, `Y`, `hedge` and the assets."""

    @property
    def size(self) -> int:
        """The number of assets."""
        return len(self.names)

    @property
    def asset_correlation(self) -> Array:
        return self.correlation[: self.size, : self.size]

    def motion(self, name: str) -> int:
        """The row of `correlation` for a motion that is not an asset's."""
        return self.motions.index(name, self.size)

    @property
    def has_deterministic_rates(self) -> bool:
        return all(isinstance(rate, Curve) for rate in (self.rate, *self.yields))

    @property
    def is_black_scholes(self) -> bool:
        """Rates, yields and volatilities are numbers or curves. Says nothing of `jumps` or `driver`."""
        return self.has_deterministic_rates and all(isinstance(each, VolatilityCurve) for each in self.volatilities)

    def breakpoints(self, horizon: float) -> list[float]:
        """The times strictly between 0 and `horizon` at which a curve steps."""
        parts = [part.curve if isinstance(part, HullWhite) else part for part in (self.rate, *self.yields)]
        parts += [part.variance for part in self.volatilities if isinstance(part, VolatilityCurve)]
        starts = {start for part in parts if isinstance(part, Curve) for start in part.starts}
        return sorted(start for start in starts if 0 < start < horizon)

    def discount(self, time: Any) -> Any:
        """The discount factor, for deterministic rates."""
        return np.exp(-cast(Curve, self.rate).integral(time))

    def log_growth(self, time: Any) -> Array:
        """log(forward / spot) for deterministic rates, with the assets on the last axis."""
        rate = cast(Curve, self.rate).integral(time)
        return np.array([rate - cast(Curve, each).integral(time) for each in self.yields]).T

    def covariance(self, start: float, end: float) -> Array:
        """Of the Brownian parts of the log spots over a period, for volatility curves."""
        curves = cast(tuple[VolatilityCurve, ...], self.volatilities)
        if all(curve.is_flat for curve in curves):
            levels = np.sqrt([curve.variance.values[0] for curve in curves])
            return self.asset_correlation * np.outer(levels, levels) * (end - start)
        edges = np.array([start, *(time for time in self.breakpoints(end) if time > start), end])
        levels = np.array([curve.at(edges[:-1]) for curve in curves])
        return self.asset_correlation * ((levels * np.diff(edges)) @ levels.T)

    def spot_volatilities(self) -> Array:
        """Each asset's instantaneous volatility today, in any model."""
        factors = {factor.name: factor.initial for factor in self.factors}

        def today(volatility: Volatility, spot: float) -> float:
            if isinstance(volatility, VolatilityCurve):
                return math.sqrt(volatility.variance.values[0])
            if isinstance(volatility, VolatilityTable):
                return float(volatility.at(0.0, spot))
            if isinstance(volatility, Heston):
                return math.sqrt(volatility.initial)
            return abs(float(volatility.evaluate({**factors, "t": 0.0, "S": spot})))

        return np.array([today(*pair) for pair in zip(self.volatilities, self.spots, strict=True)])
