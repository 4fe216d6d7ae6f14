"""The market's dynamics under the pricing measure."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from basketry.market.curves import Curve, VolatilityCurve
from basketry.market.implied import ImpliedSurface
from basketry.models.processes import (
    FactorProcess,
    Heston,
    HullWhite,
    Merton,
    RandomClock,
    Rate,
    TabulatedVolatility,
    Volatility,
)
from basketry.models.underlying import Underlying
from basketry.numerics.arrays import Array
from basketry.scripting import Formula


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
    rate_pillars: tuple[float, ...] = ()
    """Of the rate's curve as it was given, for `rho_buckets`."""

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

    @cached_property
    def risky_spots(self) -> Array:
        """Today's spots less their escrow: where the diffusions start."""
        return self.spots - self.escrow(0.0) if self.has_escrow else self.spots

    @cached_property
    def has_escrow(self) -> bool:
        return any(asset.dividends.escrowed and asset.dividends.has_cash for asset in self.assets)

    @cached_property
    def has_cash_falls(self) -> bool:
        """Whether a risky spot falls by cash, so that it is not lognormal."""
        return any(asset.dividends.has_cash and not asset.dividends.escrowed for asset in self.assets)

    @cached_property
    def ex_times(self) -> tuple[float, ...]:
        """Rising, up to and at the contract's last observation."""
        return tuple(sorted({fall.time for asset in self.assets for fall in asset.dividends.falls}))

    @property
    def has_known_forwards(self) -> bool:
        """Whether `log_growth` and `escrow` give each spot's mean exactly."""
        known = self.has_deterministic_rates and not any(asset.quanto_loading for asset in self.assets)
        return known and not self.has_cash_falls

    def escrow(self, time: Any) -> Array:
        """The spot less the risky spot, after any fall at `time`, with the assets on the last axis."""
        escrow = np.zeros((*np.shape(time), self.size))
        for index, asset in enumerate(self.assets if self.has_escrow else ()):
            if asset.dividends.escrowed:
                escrow[..., index] = asset.dividends.cash_to_come(time, self.carries[index])
        return escrow

    def forwards(self, time: Any) -> Array:
        """For known carries, and without the floor at zero; the assets are on the last axis."""
        pairs = list(zip(self.assets, self.carries, strict=True))
        now, then = (np.array([a.dividends.cash_to_come(at, carry) for a, carry in pairs]).T for at in (0.0, time))
        return (self.spots - now) * np.exp(self.log_growth(time)) + then

    @property
    def asset_correlation(self) -> Array:
        return self.correlation[: self.size, : self.size]

    @property
    def largest_rate(self) -> float:
        """In size, among the curves of the rate and the yields."""
        curves = (curve for curve in (self.rate, *self.yields) if isinstance(curve, Curve))
        return float(max((abs(rate) for curve in curves for rate in curve.values), default=0.0))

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
        """The times strictly between 0 and `horizon` at which a curve or a surface steps, or a dividend falls."""
        return [start for start in self._breakpoints if start < horizon]

    @cached_property
    def _breakpoints(self) -> list[float]:
        parts = [part.curve if isinstance(part, HullWhite) else part for part in (self.rate, *self.yields)]
        parts += [part.variance for part in self.volatilities if isinstance(part, VolatilityCurve)]
        parts += [asset.quanto.rate for asset in self.assets if asset.quanto]
        starts = {start for part in parts if isinstance(part, Curve) for start in part.starts}.union(self.ex_times)
        starts.update(*(part.fit.starts.tolist() for part in self.volatilities if isinstance(part, ImpliedSurface)))
        return sorted(start for start in starts if start > 0)

    def pillar_curve(self, pillar: int) -> Curve:
        """What a rise of 1.00 in one of the rate's zero rates adds to its forward rates."""
        return Curve.of_zero_rates(np.array(self.rate_pillars), 1.0 * (np.arange(len(self.rate_pillars)) == pillar))

    def discount(self, time: Any) -> Any:
        """The discount factor, for deterministic rates."""
        return np.exp(-cast(Curve, self.rate).integral(time))

    def log_growth(self, time: Any) -> Array:
        """Of the risky spots by carry and by proportional dividends up to and at `time`; assets on the last axis."""
        growth = np.array([carry.integral(time) for carry in self.carries]).T
        return (
            growth + np.array([asset.dividends.log_kept(time) for asset in self.assets]).T if self.ex_times else growth
        )

    def covariance(self, start: float, end: float) -> Array:
        """Of the Brownian parts of the log spots over a period, for volatility curves."""
        curves = cast(tuple[VolatilityCurve, ...], self.volatilities)
        if self.has_flat_volatilities:
            return self._flat_covariance * (end - start)
        edges = np.array([start, *(time for time in self.breakpoints(end) if time > start), end])
        levels = np.array([curve.at(edges[:-1]) for curve in curves])
        return self.asset_correlation * ((levels * np.diff(edges)) @ levels.T)

    @cached_property
    def has_flat_volatilities(self) -> bool:
        return all(isinstance(each, VolatilityCurve) and each.is_flat for each in self.volatilities)

    @cached_property
    def _flat_covariance(self) -> Array:
        levels = np.sqrt([curve.variance.values[0] for curve in cast(tuple[VolatilityCurve, ...], self.volatilities)])
        return self.asset_correlation * (levels[:, None] * levels)

    def aged(self, years: float) -> "Model":
        """With spots and forward curves held."""
        assets = tuple(asset.aged(years) for asset in self.assets)
        factors = tuple(factor.aged(years) for factor in self.factors)
        driver = self.driver and self.driver.aged(years)
        pillars = tuple(max(pillar - years, 0.0) for pillar in self.rate_pillars)
        return self.shifted(
            assets=assets, rate=self.rate.aged(years), factors=factors, driver=driver, rate_pillars=pillars
        )

    def shifted(self, **changes: Any) -> "Model":
        """With some fields changed, and with each implied surface following its new forward."""
        model = replace(self, **changes)
        if not any(isinstance(volatility, ImpliedSurface) for volatility in model.volatilities):
            return model
        pairs = zip(model.assets, model.spots, strict=True)
        return replace(model, assets=tuple(asset.refitted(spot, model.rate) for asset, spot in pairs))

    def until(self, horizon: float, observed: Array) -> "Model":
        """As a contract sees it whose last observation is at `horizon`."""
        if not any(asset.dividends.listed or asset.fixings for asset in self.assets):
            return self
        assets = (replace(each, dividends=each.dividends.until(horizon, observed), fixings={}) for each in self.assets)
        return replace(self, assets=tuple(assets))

    def spot_volatilities(self) -> Array:
        """Each asset's instantaneous volatility today, in any model."""
        factors = {factor.name: factor.initial for factor in self.factors}

        def today(volatility: Volatility, spot: float) -> float:
            if isinstance(volatility, VolatilityCurve):
                return math.sqrt(volatility.variance.values[0])
            if isinstance(volatility, TabulatedVolatility):
                return float(volatility.at(0.0, spot))
            if isinstance(volatility, Heston):
                return math.sqrt(volatility.initial)
            return abs(float(volatility.evaluate({**factors, "t": 0.0, "S": spot})))

        return np.array([today(*pair) for pair in zip(self.volatilities, self.spots, strict=True)])
