"""The market's dynamics under the pricing measure."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from basketry.market.curves import Curve, VolatilityCurve, VolatilityTable
from basketry.models.processes import FactorProcess, Heston, HullWhite, Merton, RandomClock, Rate, Volatility
from basketry.numerics.arrays import Array
from basketry.scripting import Formula

_ZERO = Curve.flat(0.0)


@dataclass(frozen=True, eq=False)
class Underlying:
    """All that belongs to one asset but its spot, so that a trade's sub-market takes it whole."""

    name: str
    volatility: Volatility
    dividend_yield: Rate
    """A ShortRate or HullWhite is stated under the foreign measure: its drift needs the quanto term."""

    def aged(self, years: float) -> "Underlying":
        return replace(self, volatility=self.volatility.aged(years), dividend_yield=self.dividend_yield.aged(years))

    def carry(self, rate: Rate) -> Curve:
        """The growth rate of the forward, less any random rate or yield, which a method adds path by path."""
        earned, paid = (part if isinstance(part, Curve) else _ZERO for part in (rate, self.dividend_yield))
        return earned.less(paid)


@dataclass(frozen=True, eq=False)
class Model:
    assets: tuple[Underlying, ...]
    spots: Array
    rate: Rate
    factors: tuple[FactorProcess, ...]
    motions: tuple[str, ...]
    """The Brownian motions: the assets first, then any of `variance:NAME`, `rate`, `yield:NAME` and the factors."""
    correlation: Array
    """Among all the motions; positive semi-definite, and possibly singular."""
    jumps: Merton | RandomClock | None
    driver: Formula | None
    """In `t`, `rate`, `Y`, `hedge` and the assets."""

    @property
    def size(self) -> int:
        return len(self.assets)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(asset.name for asset in self.assets)

    @cached_property
    def yields(self) -> tuple[Rate, ...]:
        return tuple(asset.dividend_yield for asset in self.assets)

    @cached_property
    def volatilities(self) -> tuple[Volatility, ...]:
        return tuple(asset.volatility for asset in self.assets)

    @cached_property
    def carries(self) -> tuple[Curve, ...]:
        return tuple(asset.carry(self.rate) for asset in self.assets)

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
        return np.array([carry.integral(time) for carry in self.carries]).T

    def covariance(self, start: float, end: float) -> Array:
        """Of the Brownian parts of the log spots over a period, for volatility curves."""
        curves = cast(tuple[VolatilityCurve, ...], self.volatilities)
        if all(curve.is_flat for curve in curves):
            levels = np.sqrt([curve.variance.values[0] for curve in curves])
            return self.asset_correlation * np.outer(levels, levels) * (end - start)
        edges = np.array([start, *(time for time in self.breakpoints(end) if time > start), end])
        levels = np.array([curve.at(edges[:-1]) for curve in curves])
        return self.asset_correlation * ((levels * np.diff(edges)) @ levels.T)

    def aged(self, years: float) -> "Model":
        """With spots and forward curves held."""
        assets = tuple(asset.aged(years) for asset in self.assets)
        factors = tuple(factor.aged(years) for factor in self.factors)
        driver = self.driver and self.driver.aged(years)
        return replace(self, assets=assets, rate=self.rate.aged(years), factors=factors, driver=driver)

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
