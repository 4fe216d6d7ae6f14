"""The parts that a model is made of: short rates, stochastic variances, factors and jumps."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from basketry.market.curves import Curve, VolatilityCurve, VolatilityTable
from basketry.market.implied import ImpliedSurface
from basketry.numerics.arrays import Array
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
class FactorProcess:
    """dX = drift dt + diffusion dW, both formulas in `t` and the factors."""

    name: str
    initial: float
    drift: Formula
    diffusion: Formula
    floor: float | None

    def aged(self, years: float) -> "FactorProcess":
        return replace(self, drift=self.drift.aged(years), diffusion=self.diffusion.aged(years))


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
TabulatedVolatility = VolatilityTable | ImpliedSurface
Volatility = VolatilityCurve | Formula | TabulatedVolatility | Heston
