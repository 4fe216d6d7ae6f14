"""Reference prices on one lognormal asset that share no code with the engine, each with its accuracy.

QuantLib counts in days, so every contract is rescaled to last a year.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq
from scipy.special import ndtr

from basketry.numerics.arrays import Array
from tests.support.quantlib import black_scholes_process

TODAY, DAYS = ql.Date(1, 1, 2026), ql.Actual365Fixed()
EXPIRY = TODAY + 365
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_REACH = 7.5


class Vanilla(NamedTuple):
    right: str
    spot: float
    strike: float
    maturity: float
    rate: float
    payout: float
    volatility: float

    @property
    def payoff(self) -> ql.PlainVanillaPayoff:
        return ql.PlainVanillaPayoff(ql.Option.Call if self.right == "call" else ql.Option.Put, self.strike)

    @property
    def process(self) -> ql.BlackScholesMertonProcess:
        years = self.maturity
        deviation = self.volatility * math.sqrt(years)
        return black_scholes_process(TODAY, DAYS, self.spot, deviation, self.rate * years, self.payout * years)

    def call_value(self, spots: Array, years: float) -> Array:
        forwards = np.maximum(spots, 1e-300) * math.exp((self.rate - self.payout) * years)
        deviation = max(self.volatility * math.sqrt(years), 1e-150)
        upper = np.log(forwards / self.strike) / deviation + deviation / 2
        return math.exp(-self.rate * years) * (forwards * ndtr(upper) - self.strike * ndtr(upper - deviation))

    def transition(self, logs: Array, points: Array, weights: Array, years: float) -> Array:
        """From values at the quadrature's `points` to discounted means at `logs`, `years` earlier."""
        deviation = self.volatility * math.sqrt(years)
        scores = (points - logs[:, np.newaxis] - (self.rate - self.payout) * years) / deviation + deviation / 2
        return np.exp(-(scores**2) / 2 - self.rate * years) * weights / (deviation * math.sqrt(2 * math.pi))

    def log_range(self, years: float) -> tuple[float, float]:
        deviation, drift = self.volatility * math.sqrt(years), (self.rate - self.payout) * years
        reach = _REACH * deviation + deviation**2 / 2
        return math.log(self.spot) + min(drift, 0) - reach, math.log(self.spot) + max(drift, 0) + reach


def american(option: Vanilla) -> tuple[float, float]:
    """By Andersen, Lake and Offengenden's fixed point, at two resolutions."""
    prices = []
    for scheme in (ql.QdFpLegendreTanhSinhScheme(40, 20, 20, 1e-9), ql.QdFpLegendreTanhSinhScheme(64, 30, 32, 1e-10)):
        contract = ql.VanillaOption(option.payoff, ql.AmericanExercise(TODAY, EXPIRY))
        contract.setPricingEngine(ql.QdFpAmericanEngine(option.process, scheme, ql.QdFpAmericanEngine.FP_B))
        prices.append(contract.NPV())
    return prices[1], 2 * abs(prices[1] - prices[0]) + 1e-9


def american_with_cash(option: Vanilla, dividends: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """By QuantLib's grid engine, which is of first order in time. Ex-times must be whole 365ths of the maturity."""
    dates = [TODAY + round(365 * time / option.maturity) for time, _ in dividends]
    schedule, prices = ql.DividendVector(dates, [amount for _, amount in dividends]), []
    for steps, cells in ((730, 1000), (1460, 1000), (730, 500)):
        contract = ql.VanillaOption(option.payoff, ql.AmericanExercise(TODAY, EXPIRY))
        contract.setPricingEngine(ql.FdBlackScholesVanillaEngine(option.process, schedule, steps, cells, 2))
        prices.append(contract.NPV())
    in_time, in_space = prices[1] - prices[0], (prices[0] - prices[2]) / 3
    return prices[1] + in_time + in_space, abs(in_time) + 2 * abs(in_space) + 1e-6 * (option.spot + option.strike)


def _panels(edges: Sequence[float], widest: float) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights, on panels that end at each of `edges`."""
    cuts = np.unique(np.concatenate([np.linspace(a, b, math.ceil((b - a) / widest) + 1) for a, b in pairwise(edges)]))
    halves = np.diff(cuts)[:, np.newaxis] / 2
    return (cuts[:-1, np.newaxis] + halves * (1 + _POINTS)).ravel(), (halves * _WEIGHTS).ravel()


def knock_out_on_dates(option: Vanilla, lower: float, upper: float, count: int) -> tuple[float, float]:
    """Watched on `count` equally spaced dates, by quadrature between the levels."""
    years, (low, high) = option.maturity / count, option.log_range(option.maturity)
    low, high = max(low, math.log(max(lower, 1e-300))), min(high, math.log(upper))
    edges = sorted({low, high, min(max(math.log(option.strike), low), high)})
    points, weights = _panels(edges, 2 * option.volatility * math.sqrt(years))
    values = np.maximum((1 if option.right == "call" else -1) * (np.exp(points) - option.strike), 0.0)
    step = option.transition(points, points, weights, years)
    for _ in range(count - 1):
        values = step @ values
    return float(option.transition(np.log([option.spot]), points, weights, years)[0] @ values), 1e-8


class Date(NamedTuple):
    time: float
    kept: float = 1.0
    amount: float = 0.0
    strike: float = math.inf
    """At which the call may be exercised just before the spot falls."""


def call_on_dates(option: Vanilla, dates: Sequence[Date]) -> float:
    """With dividends and rights to exercise before maturity, by quadrature from one date to the one before."""
    times = [0.0, *(date.time for date in dates), option.maturity]
    value: Callable[[Array], Array] = partial(option.call_value, years=times[-1] - times[-2])
    for index, date in reversed(list(enumerate(dates))):

        def held(logs: Array, date: Date = date, value: Callable[[Array], Array] = value) -> Array:
            return value(np.maximum(np.exp(logs) * date.kept - date.amount, 1e-300))

        def gain(logs: Array, date: Date = date) -> Array:
            return np.exp(logs) - min(date.strike, 1e300) - held(logs)

        low, high = option.log_range(date.time)
        earlier = dates[:index]
        lowest = math.exp(low) * math.prod(each.kept for each in earlier) - sum(each.amount for each in earlier)
        low = math.log(max(lowest, date.amount / date.kept, 1e-9 * option.spot))
        probes = np.linspace(low, high, 40)
        crossings = np.flatnonzero(np.diff(gain(probes) > 0))
        kinks = [brentq(lambda x: gain(np.array([x]))[0], *probes[k : k + 2], xtol=1e-9) for k in crossings]
        before, after = date.time - times[index], times[index + 2] - date.time
        points, weights = _panels([low, *kinks, high], min(2 * option.volatility * math.sqrt(min(before, after)), 0.5))
        values = np.maximum(held(points), np.exp(points) - date.strike)

        def value(spots: Array, quadrature=(points, weights, before), values: Array = values) -> Array:
            return option.transition(np.log(spots), *quadrature) @ values

    return float(value(np.array([option.spot]))[0])
