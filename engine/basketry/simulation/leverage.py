"""A smooth factor on a rough local volatility, with which steps of one length reprice its vanilla options.

Under the local volatility of real quotes a scheme's bias can stay level over several refinements before it falls, so
no sequence of grids shows it. Here the scheme's own density is carried forward without sampling, and compared with
Dupire's equation. Most of the difference is calibrated away, and what is left is reported.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import sha256
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from basketry.execution import checkpoint
from basketry.market.surface.roughness import zigzags
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.problem import ImpliedSurface, Model, TabulatedVolatility
from basketry.simulation.transitions import (
    BEND,
    DRIFT,
    LOADING,
    OWN,
    LogGrid,
    diffused,
    harmonic_variances,
    skewed,
    tabulated,
    typical_volatility,
)

_MOST_PERIODS, _UPDATES, _DUPIRE_STEPS = 24, 2, 8
# Both equations stop paths so many deviations away. Beyond that, the scheme needs room for its last move to land.
_REACH, _LANDING_NODES, _MOST_NODES = 8.0, 60, 1500
# Further off, the two ways of stopping differ more than the schemes do.
_JUDGED_REACH = 3.0
_NORMALS = np.linspace(-4.75, 4.75, 39)
_CHANCES = np.exp(-0.5 * _NORMALS**2) / np.exp(-0.5 * _NORMALS**2).sum()
_DUPIRE_ERROR = 2e-4


def rough_assets(model: Model) -> list[int]:
    return [asset for asset, volatility in enumerate(model.volatilities) if _is_rough(volatility)]


def _is_rough(volatility: object) -> bool:
    """Whether it zigzags across spots, as a fit to noisy quotes does."""
    if not isinstance(volatility, TabulatedVolatility):
        return False
    rows = volatility.fit.volatilities if isinstance(volatility, ImpliedSurface) else volatility.values
    return any(zigzags(np.log(np.maximum(row, 0.01))) for row in rows)


@dataclass(frozen=True, eq=False)
class Leverage:
    starts: Array
    log_spots: Array
    factors: Array
    """By period, at its `log_spots`."""
    miss: float
    """The error left in the options' variances, relative to them, over strikes and periods. A price is off by less
    than this share of its payoff's deviation."""
    size: float
    """How far the factors typically are from 1."""

    def period(self, time: float) -> int:
        return max(int(np.searchsorted(self.starts, time, side="right")) - 1, 0)

    def at(self, time: float, log_spots: Array) -> Array:
        return np.interp(log_spots, self.log_spots[self.period(time)], self.factors[self.period(time)])


@dataclass(frozen=True)
class _Martingale:
    """The spot over its forward, whose local volatility is frozen in each period."""

    key: bytes
    """Equal for every copy of a market, so that tasks and trades share a calibration."""
    volatility: TabulatedVolatility = field(compare=False)
    times: Array = field(compare=False)
    forwards: Array = field(compare=False)
    """At the middle of each period."""
    typical: float

    @classmethod
    def of(cls, model: Model, asset: int, horizon: float) -> "_Martingale":
        volatility, spot = model.volatilities[asset], model.spots[asset]
        assert isinstance(volatility, TabulatedVolatility)
        if isinstance(volatility, ImpliedSurface):
            pillars, parts, stride = volatility.fit.starts, [*volatility.fit.knots, *volatility.fit.volatilities], 1
        else:
            pillars, parts = volatility.times, [volatility.spots, *volatility.values]
            stride = int((pillars < horizon).sum()) // _MOST_PERIODS + 1
        times = np.r_[0.0, pillars[(pillars > 1e-4 * horizon) & (pillars < 0.9999 * horizon)][::stride], horizon]
        forwards = np.maximum(model.forwards((times[1:] + times[:-1]) / 2)[:, asset], 0.05 * spot)
        key = sha256(np.concatenate([times, forwards, pillars, *parts]).tobytes()).digest()
        return cls(key, volatility, times, forwards, typical_volatility(volatility, spot, horizon))

    def lattice(self, spacing: float, margin: int = 0) -> LogGrid:
        reach = _REACH * self.typical * math.sqrt(self.times[-1])
        half = min(math.ceil(reach / spacing), _MOST_NODES // 2)
        return LogGrid.sampled(-reach * (1 + margin / half), reach / half, 2 * (half + margin) + 1)

    def volatilities(self, period: int, lattice: LogGrid) -> Array:
        return self.volatility.at(
            self.times[period : period + 2].mean(), self.forwards[period] * np.exp(lattice.points)
        )


@lru_cache(maxsize=64)
def _dupire(process: _Martingale) -> tuple[Array, Array]:
    """Log strikes, and the calls' time values there at the end of each period."""
    lattice = process.lattice(min(0.004, process.typical * math.sqrt(process.times[-1]) / 60))
    calls = [np.maximum(-np.expm1(lattice.logs), 0.0)]
    for period, length in enumerate(np.diff(process.times)):
        variances = harmonic_variances(process.volatilities(period, lattice), lattice.samples)[0]
        calls.append(diffused(calls[-1], variances, lattice.spacing, length, _DUPIRE_STEPS, -1.0, 0.0))
    return lattice.logs, np.array(calls[1:]) - calls[0]


@kernel
def _carried(masses: Array, table: Array, spacing: float, steps: int) -> Array:
    """Each move lands on its three nearest nodes, in the shares that keep its mean and variance."""
    nodes = masses.size
    loadings = np.hypot(table[:, LOADING], table[:, OWN]) / spacing
    widest = min(int(12 * loadings.max()) + 3, 4 * _LANDING_NODES)
    chances, reaches = np.zeros((nodes, 2 * widest + 1)), np.zeros(nodes, np.int64)
    for node in range(nodes):
        drift, bend = table[node, DRIFT] / spacing, table[node, BEND]
        lowest, highest = 1.0 - min(widest, node), min(widest, nodes - 1 - node) - 1.0
        is_stopped = min(node, nodes - 1 - node) <= _LANDING_NODES
        chances[node, widest] = 1.0 * is_stopped
        for draw in range(0 if is_stopped else _NORMALS.size):
            normal, chance = _NORMALS[draw], _CHANCES[draw]
            move = min(max(drift + loadings[node] * skewed(normal, bend), lowest), highest)
            nearest = round(move)
            rest, at = move - nearest, nearest + widest
            chances[node, at - 1] += chance * 0.5 * rest * (rest - 1.0)
            chances[node, at] += chance * (1.0 - rest * rest)
            chances[node, at + 1] += chance * 0.5 * rest * (rest + 1.0)
            reaches[node] = max(reaches[node], abs(nearest) + 1)
    for _ in range(steps):
        landed = np.zeros(nodes + 2 * widest)
        for node in range(nodes):
            mass, first = masses[node], widest - reaches[node]
            for place in range(2 * reaches[node] + 1 if abs(mass) > 1e-10 else 0):
                landed[np.uint64(node + first + place)] += mass * chances[node, np.uint64(first + place)]
        masses = landed[widest : widest + nodes]
    return masses


def _time_values(masses: Array, lattice: LogGrid) -> Array:
    """Of the options out of the money, with Euler and Maclaurin's correction for the kink."""
    strikes = np.exp(lattice.logs)
    puts = strikes * np.cumsum(masses) - np.cumsum(masses * strikes)
    calls = (np.cumsum((masses * strikes)[::-1]) - (strikes[::-1] * np.cumsum(masses[::-1])))[::-1]
    return np.where(lattice.logs < 0, puts, calls) + lattice.spacing * masses * strikes / 12


def leverage_of(model: Model, asset: int, times: Array) -> Leverage:
    """For one of the `rough_assets`, with steps like those between these `times`."""
    process = _Martingale.of(model, asset, float(times[-1]))
    squares = np.interp(process.times, times, np.append(0.0, np.cumsum(np.diff(times) ** 2)))
    return _calibrated(process, tuple((np.diff(squares) / np.diff(process.times)).round(12)), model.size == 1)


def even_leverage(model: Model, asset: int, horizon: float, step: float) -> Leverage:
    process = _Martingale.of(model, asset, horizon)
    return _calibrated(process, (round(step, 12),) * len(process.forwards), model.size == 1)


def largest_miss(model: Model, horizon: float, step: float) -> float:
    return max((even_leverage(model, asset, horizon, step).miss for asset in rough_assets(model)), default=0.0)


@lru_cache(maxsize=128)
def _calibrated(process: _Martingale, steps: tuple[float, ...], alone: bool) -> Leverage:
    """With a length of step for each period."""
    (strikes, exact), horizon = _dupire(process), process.times[-1]
    lengths = np.diff(process.times)
    deviation = process.typical * math.sqrt(np.minimum(steps, lengths.max()) @ lengths / horizon)
    lattice = process.lattice(deviation / 3, _LANDING_NODES)
    masses, before, factors = 1.0 * (np.arange(lattice.nodes) == lattice.nodes // 2), np.zeros(lattice.nodes), []
    shares = np.zeros(2)
    for period, (start, end) in enumerate(pairwise(process.times.tolist())):
        checkpoint()
        count = max(math.ceil((end - start) / steps[period] - 0.25), 1)
        target = np.interp(lattice.logs, strikes, exact[period])
        volatilities, factor = process.volatilities(period, lattice), np.ones(lattice.nodes)
        width = max(process.typical * math.sqrt((end - start) / 6), deviation / 2) / lattice.spacing
        for update in range(_UPDATES + 1):
            scaled = volatilities * np.interp(lattice.points, lattice.logs, factor)
            table = tabulated(scaled, lattice, (end - start) / count, alone)
            landed = _carried(masses, table, lattice.spacing, count)
            values = _time_values(landed, lattice)
            if update < _UPDATES:
                wanted, gained = gaussian_filter1d(np.array([target, values]) - before, width, mode="nearest")
                slack = 3e-3 * abs(gained).max() + 1e-15
                ratios = np.maximum(wanted + slack, 0.0) / np.maximum(gained + slack, slack)
                # Time value grows as the volatility at first, and later as its square.
                factor = np.clip(factor * ratios ** (1 - 0.5 * math.sqrt(start / end)), 0.7, 1.4)
        is_near = np.abs(lattice.logs) < _JUDGED_REACH * process.typical * math.sqrt(end)
        misses = np.abs(values - target)[is_near].sum() / target[is_near].sum()
        shares += (end * end - start * start) / horizon**2 * np.array([misses, landed @ np.abs(factor - 1)])
        masses, before = landed, values
        factors.append(factor)
    miss, size = shares.tolist()
    log_spots = np.log(process.forwards)[:, None] + lattice.logs
    return Leverage(process.times[:-1], log_spots, np.array(factors), miss + _DUPIRE_ERROR, size)
