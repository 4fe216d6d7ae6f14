"""A step of any length under a tabulated local volatility, from the step's exact cumulants.

A surface that is fitted to real quotes is rough, and a scheme that reads it at points is badly biased: it averages the
variance, where the diffusion takes its harmonic mean. So the log spot of a driftless asset moves by

    drift + loading (z + bend H2(z) + 2/3 bend^2 H3(z)) + own z',

where z is the asset's Brownian increment and z' a normal of its own. The Hermite polynomials are the first of a
lognormal's, which is the exact move where the volatility is linear. The four coefficients are tabulated over the log
spot. They keep the forward, and match the variance and third cumulant of the move, which come from Feynman-Kac
equations, and its covariance with the Brownian motion. For a smooth volatility that is of weak order 2.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp, log
from basketry.problem import ImpliedSurface, TabulatedVolatility

DRIFT, LOADING, BEND, OWN = range(4)
_CELLS_A_DEVIATION = 3.0
_MOST_NODES = 2048
# Index smiles of a month have knots about this far apart, in log spot.
_SAMPLE_SPACING, _MOST_SAMPLES = 0.003, 16
_LEAST_VOLATILITY = 1e-4
_NUDGE, _VOLATILITY_NUDGE = 1e-7, 1e-5
_SDIRK = 1 - math.sqrt(0.5)
# The move rises in z for any bend under 1/2. Times the loading, a larger one would leave the spot no variance.
_LARGEST_BEND, _LARGEST_CURVATURE = 0.4, 0.1
_NORMALS, _CHANCES = (tuple(part.tolist()) for part in roots_hermitenorm(12))


class LogGrid(NamedTuple):
    origin: float
    spacing: float
    nodes: int
    samples: int
    """Of the volatility, in each cell."""

    @classmethod
    def covering(cls, volatility: TabulatedVolatility, spot: float, maturity: float, step: float) -> "LogGrid":
        """Its spacing shrinks with the root of the step, so that its error shows among those of the step."""
        if isinstance(volatility, ImpliedSurface):
            low, high = (pick(pick(knots) for knots in volatility.fit.knots) for pick in (min, max))
        else:
            low, high = np.log(volatility.spots[[0, -1]]).tolist()
        typical, centre = typical_volatility(volatility, spot, maturity), math.log(spot)
        reach, margin = 1.0 + 12 * typical * math.sqrt(maturity), 6 * typical * math.sqrt(step)
        low, high = (min(max(end, centre - reach), centre + reach) for end in (low - margin, high + margin))
        spacing = max(typical * math.sqrt(step) / _CELLS_A_DEVIATION, (high - low) / _MOST_NODES)
        # Today's spot is a node, since the first step of every path reads there.
        origin = centre - spacing * math.ceil((centre - low) / spacing)
        return cls.sampled(origin, spacing, max(math.ceil((high - origin) / spacing) + 1, 3))

    @classmethod
    def sampled(cls, origin: float, spacing: float, nodes: int) -> "LogGrid":
        return cls(origin, spacing, nodes, min(max(math.ceil(spacing / _SAMPLE_SPACING), 2), _MOST_SAMPLES))

    @property
    def logs(self) -> Array:
        return self.origin + self.spacing * np.arange(self.nodes)

    @property
    def points(self) -> Array:
        """Where the volatility is sampled: one cell further than the nodes, on either side."""
        return self.origin + self.spacing * ((np.arange((self.nodes + 1) * self.samples) + 0.5) / self.samples - 1)


def typical_volatility(volatility: TabulatedVolatility, spot: float, maturity: float) -> float:
    near = spot * np.exp(np.linspace(-0.15, 0.15, 9) * math.sqrt(maturity))
    return max(float(np.mean([volatility.at(share * maturity, near) for share in (0.1, 0.5, 0.9)])), 0.02)


def frozen_time(start: float, end: float, usual_step: float, maturity: float) -> float:
    """Short steps share the table of their period's middle. The periods shrink as the root of the step."""
    period = maturity / math.ceil(maturity / (0.5 * math.sqrt(usual_step * min(maturity, 1.0))))
    middle = (start + end) / 2
    return middle if end - start > period / 3 else period * (math.floor(middle / period) + 0.5)


def tabulated(volatilities: Array, grid: LogGrid, step: float, alone: bool) -> Array:
    """By node and coefficient, from samples at the grid's `points`. An asset that is `alone` needs no own noise."""
    return _matched(_moments(volatilities, grid.samples, grid.spacing, step), alone)


def table_slopes(volatilities: Array, directions: Array, grid: LogGrid, step: float, alone: bool) -> Array:
    """Of `tabulated` along each direction of the samples. A node's row depends on its own moments alone."""
    moments = _moments(volatilities, grid.samples, grid.spacing, step)
    table, nudges = _matched(moments, alone), _NUDGE * np.array([moments[0], moments[0] ** 1.5, *moments[2:]])
    by_moment = [_matched(moments + nudges * unit[:, None], alone) - table for unit in np.eye(4)] / nudges[..., None]
    moved = [_moments(each, grid.samples, grid.spacing, step) for each in volatilities + _VOLATILITY_NUDGE * directions]
    return ((moved - moments).transpose(2, 0, 1) @ by_moment.transpose(1, 0, 2)).swapaxes(0, 1) / _VOLATILITY_NUDGE


def mixed(tables: Array, shares: Array) -> Array:
    """One step that spends such `shares` of its time under each table. Here a table is by coefficient and node."""
    loading, own = np.sqrt(shares @ tables[:, LOADING] ** 2), np.sqrt(shares @ tables[:, OWN] ** 2)
    bend = shares @ (tables[:, BEND] * tables[:, LOADING]) / loading
    return np.array([_martingale_drifts(loading, bend, own), loading, bend, own])


@kernel(inline=True)
def skewed(normal: Any, bend: Any) -> Any:
    return normal + bend * (normal * normal - 1.0 + 2.0 / 3.0 * bend * normal * (normal * normal - 3.0))


@kernel(inline=True)
def unskewed(value: float, bend: float) -> float:
    """The inverse. In u = 1 + 2 bend z the cubic lacks its square, and Cardano's formula solves it."""
    slack, half = 1.0 - 4.0 * bend * bend, 6.0 * bend * value + 2.0
    root = math.copysign(exp(log(abs(half) + math.sqrt(half * half + slack**3)) / 3.0), half)
    excess = root - slack / root - 1.0
    # Equal to excess / (2 bend), which cancels where there is no bend.
    return (value + bend) / (0.5 + 0.5 * slack + excess * (0.5 + excess / 6.0))


@kernel
def _martingale_drifts(loadings: Array, bends: Array, owns: Array) -> Array:
    drifts = np.zeros(loadings.size)
    for point in range(len(_NORMALS)):
        normal, chance = _NORMALS[point], _CHANCES[point] / math.sqrt(math.tau)
        for node in range(drifts.size):
            drifts[node] += chance * exp(loadings[node] * skewed(normal, bends[node]))
    for node in range(drifts.size):
        drifts[node] = -log(drifts[node]) - 0.5 * owns[node] * owns[node]
    return drifts


@kernel
def _factorised(variances: Array, spacing: float, weight: float, tilt: float, decay: float) -> Array:
    """Of I - weight x variance / 2 x (d2/dx2 + tilt d/dx - decay). The volatility is flat beyond the ends."""
    factors, carried = np.empty((3, variances.size)), 0.0
    for node in range(variances.size):
        half = 0.5 * weight * variances[node]
        inner = half / spacing**2 if 0 < node < variances.size - 1 else 0.0
        lower, upper = inner * (1 - 0.5 * tilt * spacing), inner * (1 + 0.5 * tilt * spacing)
        pivot = 1.0 / (1.0 + half * decay + lower + upper - lower * carried)
        carried = upper * pivot
        factors[0, node], factors[1, node], factors[2, node] = pivot, lower * pivot, carried
    return factors


@kernel
def _solved(factors: Array, right: Array) -> Array:
    values, carried = np.empty(right.size), 0.0
    for node in range(right.size):
        carried = values[node] = factors[0, node] * right[node] + factors[1, node] * carried
    for node in range(right.size - 2, -1, -1):
        carried = values[node] = values[node] + factors[2, node] * carried
    return values


@kernel
def diffused(
    values: Array, variances: Array, spacing: float, years: float, steps: int, tilt: float, decay: float
) -> Array:
    """By Alexander's (1977) L-stable scheme."""
    factors, mix = _factorised(variances, spacing, _SDIRK * years / steps, tilt, decay), (1 - _SDIRK) / _SDIRK
    for _ in range(steps):
        stage = _solved(factors, values)
        for node in range(stage.size):
            stage[node] = values[node] + mix * (stage[node] - values[node])
        values = _solved(factors, stage)
    return values


@kernel
def _reduced_cumulant(variances: Array, spacing: float, step: float, power: float) -> Array:
    """log E (S' / S)^power over power (power - 1)."""
    decay = power * (1 - power)
    moments = diffused(np.ones(variances.size), variances, spacing, step, 2, 2 * power - 1, decay)
    for node in range(moments.size):
        moments[node] = -math.log(max(moments[node], 1e-3)) / decay
    return moments


@kernel
def harmonic_variances(volatilities: Array, samples: int) -> tuple[Array, Array]:
    """By node, the mean variance and volatility. Time is spent in proportion to 1 / variance, the speed measure."""
    nodes = volatilities.size // samples - 1
    variances, means = np.empty(nodes), np.empty(nodes)
    for node in range(nodes):
        speed = weighted = 0.0
        for sample in range(2 * samples):
            inverse = 1.0 / max(volatilities[node * samples + sample], _LEAST_VOLATILITY)
            share = (1.0 - abs(sample + 0.5 - samples) / samples) / samples * inverse
            speed, weighted = speed + share * inverse, weighted + share
        variances[node], means[node] = 1.0 / speed, weighted / speed
    return variances, means


@kernel
def _moments(volatilities: Array, samples: int, spacing: float, step: float) -> Array:
    """By node: k2 + k3 / 2 + 0.151 k4 and k3 + k4 / 2 of the move's cumulants; its mean variance and volatility."""
    variances, means = harmonic_variances(volatilities, samples)
    low, high = _reduced_cumulant(variances, spacing, step, 0.25), _reduced_cumulant(variances, spacing, step, 0.75)
    occupation = _factorised(variances, spacing, 0.5 * step, 0.0, 0.0)
    squares, means, moments = _solved(occupation, variances), _solved(occupation, means), np.empty((4, low.size))
    for node in range(low.size):
        moments[0, node], moments[1, node] = max(low[node] + high[node], 1e-14), 12.0 * (high[node] - low[node])
        moments[2, node], moments[3, node] = squares[node], means[node]
    return moments


@kernel
def _matched(moments: Array, alone: bool) -> Array:
    nodes, levels, skews, squares, means = moments.shape[1], moments[0], moments[1], moments[2], moments[3]
    table, loadings, bends, owns = np.empty((nodes, 4)), np.sqrt(levels), np.zeros(nodes), np.zeros(nodes)
    for _ in range(5):
        for node in range(nodes):
            level, loading, bend = levels[node], loadings[node], bends[node]
            fourth = loading**4 * bend * bend * (64.0 + 624.0 * bend * bend)
            wanted = (skews[node] - fourth / 2) / (6.0 * loading**3)
            most = _third_cumulant(min(_LARGEST_BEND, _LARGEST_CURVATURE / math.sqrt(level)))
            wanted /= math.sqrt(math.sqrt(1.0 + (wanted / most) ** 4))
            bend = wanted / math.sqrt(math.sqrt(1.0 + 16.0 * wanted * wanted))
            bend -= (_third_cumulant(bend) - wanted) / (1.0 + bend * bend * (16.0 + 40.0 * bend * bend))
            spread = 1.0 + bend * bend * (2.0 + 8.0 / 3.0 * bend * bend)
            higher = 3.0 * loading**3 * _third_cumulant(bend) + 0.151 * fourth
            variance = level / (1.0 + higher / (loading * loading * spread + owns[node] ** 2))
            excess = 0.0 if alone else variance * max(1.0 - spread * means[node] ** 2 / squares[node], 0.0)
            own = excess / math.sqrt(excess + 1e-3 * variance)  # its root, made smooth at 0 for the Greeks
            loadings[node], bends[node], owns[node] = math.sqrt((variance - own * own) / spread), bend, own
    drifts = _martingale_drifts(loadings, bends, owns)
    for node in range(nodes):
        table[node, DRIFT], table[node, LOADING] = drifts[node], loadings[node]
        table[node, BEND], table[node, OWN] = bends[node], owns[node]
    return table


@kernel(inline=True)
def _third_cumulant(bend: float) -> float:
    """Of `skewed`, over 6."""
    return bend * (1.0 + bend * bend * (16.0 / 3.0 + 8.0 * bend * bend))
