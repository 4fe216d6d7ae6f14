"""Steps a block of paths under any model.

A block's *state* has a column for each path and a row for each of the model's motions: the log risky spots, then
variances, short rates and factors. Its *shocks* over a step are the correlated Brownian increments in the same
rows and, below them, the log jumps of the spots or the own noise of rough ones.
Shocks add up over steps, so a coarse grid can follow a fine one.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from basketry.market.dividends import LEAST_KEPT
from basketry.models.correlation import symmetric_root
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.problem import (
    Curve,
    FactorProcess,
    Heston,
    HullWhite,
    Merton,
    Model,
    RandomClock,
    Rate,
    ShortRate,
    TabulatedVolatility,
    VolatilityCurve,
)
from basketry.schema.refusal import Refusal
from basketry.scripting import Formula
from basketry.scripting.operations import Values
from basketry.simulation.jumps import clock_ticks, merton_jumps
from basketry.simulation.leverage import rough_assets
from basketry.simulation.mean_reversion import revert
from basketry.simulation.rough import RoughSteps

# A local volatility is read no further than this from today's log spot, where a power of S would overflow.
_LOG_SPOT_REACH = 30.0


class Step(NamedTuple):
    """What a step found out on the way: numbers where all paths agree."""

    interest: Values
    """The integral of the short rate."""
    variances: list[Values]
    """The integral of each asset's Brownian variance."""


class _Period(NamedTuple):
    start: float
    end: float
    before: Mapping[str, Values]
    """The factors at the start."""
    after: Mapping[str, Values]
    shocks: Array
    copies: int

    @property
    def duration(self) -> float:
        return self.end - self.start


@kernel
def _shift_rows(state: Array, drifts: Array, scales: Array, shocks: Array) -> None:
    for row in range(drifts.size):
        for path in range(state.shape[1]):
            state[row, path] += drifts[row] + scales[row] * shocks[row, path]


def principal_rotation(model: Model, exposures: Array | None = None) -> Array:
    """An orthogonal matrix whose first columns are the directions that matter most.

    They are the principal components of the returns, after the direction of `exposures`, which says how much
    the payoff gains from each asset's return.
    """
    root, scales = symmetric_root(model.correlation), np.zeros(len(model.motions))
    volatilities = model.spot_volatilities()
    scales[: model.size] = np.maximum(volatilities, 0.01)
    values, vectors = np.linalg.eigh((root * scales**2) @ root)
    vectors = vectors[:, np.argsort(-values, kind="stable")]
    if exposures is None:
        return vectors
    return np.linalg.qr(np.column_stack([root[:, : model.size] @ (exposures * volatilities), vectors]))[0]


class Simulator:
    """`rotation` turns the independent normals; holding it keeps paths smooth in the model's parameters.

    With a `horizon`, a rough local volatility takes calibrated transitions in place of Euler's steps.
    """

    def __init__(self, model: Model, rotation: Array | None = None, horizon: float | None = None) -> None:
        self.model = model
        self.motions = len(model.motions)
        root = symmetric_root(model.correlation)
        self.root = root if rotation is None else root @ rotation
        rough = rough_assets(model) if horizon and model.jumps is None else []
        self._rough = {asset: RoughSteps(model, asset, horizon or 0.0) for asset in rough}
        self.width = self.motions + _jump_normals(model) + len(rough) * (model.size > 1)
        """The number of independent increments that a step takes."""
        jumps = model.jumps
        self._jump_root = symmetric_root(jumps.covariance) if isinstance(jumps, Merton) else np.zeros(0)
        self._curves: dict[tuple[float, float], tuple[Array, Array, Array]] = {}
        self._factor_rows = {factor.name: model.motion(factor.name) for factor in model.factors}
        self._truncated = {factor.name for factor in model.factors if _fades_at_floor(factor, model)}
        self._escrow = cache(model.escrow)
        self._earning = [index for index, asset in enumerate(model.assets) if asset.quanto is None]
        self._random_assets = [
            asset
            for asset, (volatility, dividend) in enumerate(zip(model.volatilities, model.yields, strict=True))
            if not (isinstance(volatility, VolatilityCurve) and isinstance(dividend, Curve))
        ]

    def start(self, paths: int) -> Array:
        """Today's state on every path."""
        model = self.model
        parts: dict[str, object] = {"rate": model.rate, **{factor.name: factor for factor in model.factors}}
        for name, volatility, dividend in zip(model.names, model.volatilities, model.yields, strict=True):
            parts |= {f"variance:{name}": volatility, f"yield:{name}": dividend}
        others = [getattr(parts[motion], "initial", 0.0) for motion in model.motions[model.size :]]
        return np.repeat(np.r_[np.log(model.risky_spots), others][:, None], paths, axis=1)

    def shocks(self, duration: float, increments: Array) -> Array:
        """From `width` rows of independent Brownian increments over the step."""
        jumps = self.model.jumps
        brownian = self.root @ increments[: self.motions] if self.motions > 1 else self.root * increments[:1]
        if jumps is None:
            return np.vstack([brownian, increments[self.motions :]]) if self.width > self.motions else brownian
        normals = increments[self.motions :] / math.sqrt(duration)
        if isinstance(jumps, Merton):
            return np.vstack([brownian, merton_jumps(jumps, self._jump_root, duration, normals)])
        ticks = clock_ticks(jumps, duration, normals)
        spread = self.model.spot_volatilities()[:, None] * brownian[: self.model.size] * np.sqrt(ticks / duration)
        return np.vstack([brownian, jumps.theta[:, None] * ticks + spread])

    def step(self, state: Array, start: float, end: float, shocks: Array, copies: int = 1) -> Step:
        """Moves `state` in place to the next time. Jumps come at the end. Each run of `copies` paths starts alike."""
        model, size = self.model, self.model.size
        drifts, scales, curve_variances = self._curve_parts(start, end)
        variances: list[Values] = curve_variances.tolist()
        before = self._factors(state)
        for factor in model.factors:
            self._move_factor(factor, state, start, end, before, shocks)
        period = _Period(start, end, before, self._factors(state), shocks, copies)
        for asset in self._random_assets:
            variances[asset] = self._move_asset(asset, state, period, variances[asset])
        _shift_rows(state, drifts, scales, shocks)
        interest = self._accrued(model.rate, "rate", state, period)
        if not isinstance(model.rate, Curve):
            state[self._earning] += interest
        if model.jumps is not None:
            state[:size] += shocks[self.motions :]
        for asset, underlying in enumerate(model.assets if model.ex_times else ()):
            for time, amount, kept in underlying.dividends.falls:
                if start < time <= end:
                    cash = 0.0 if underlying.dividends.escrowed else amount
                    state[asset] = after_fall(state[asset], cash, kept) if cash else state[asset] + math.log(kept)
        return Step(interest, variances)

    def spots(self, state: Array, time: float) -> Array:
        risky = np.exp(state[: self.model.size])
        return risky + self._escrow(time)[:, None] if self.model.has_escrow else risky

    def log_spots(self, state: Array, time: float) -> Array:
        return np.log(self.spots(state, time)) if self.model.has_escrow else state[: self.model.size].copy()

    def _curve_parts(self, start: float, end: float) -> tuple[Array, Array, Array]:
        """The log drift, the volatility and the variance that come from curves and compensators."""
        if (start, end) not in self._curves:
            model, jumps = self.model, self.model.jumps

            def over(part: object) -> float:
                curve = part.variance if isinstance(part, VolatilityCurve) else part
                return float(curve.integral(end) - curve.integral(start)) if isinstance(curve, Curve) else 0.0

            variances = np.maximum([over(volatility) for volatility in model.volatilities], 0.0)
            drifts = np.array([over(carry) for carry in model.carries])
            if isinstance(jumps, RandomClock):
                drifts -= (end - start) * jumps.compensator(variances / (end - start))
                variances = np.zeros(model.size)
            elif jumps is not None:
                drifts -= (end - start) * jumps.compensator()
            self._curves[start, end] = (drifts - 0.5 * variances, np.sqrt(variances / (end - start)), variances)
        return self._curves[start, end]

    def _factors(self, state: Array) -> dict[str, Values]:
        return {
            factor.name: np.maximum(state[self._factor_rows[factor.name]], _floor(factor))
            for factor in self.model.factors
        }

    def _move_factor(
        self, factor: FactorProcess, state: Array, start: float, end: float, before: Mapping[str, Values], shocks: Array
    ) -> None:
        row, inputs = self._factor_rows[factor.name], {**before, "t": 0.5 * (start + end)}
        state[row] += factor.drift.evaluate(inputs) * (end - start) + factor.diffusion.evaluate(inputs) * shocks[row]
        if factor.floor is not None and factor.name not in self._truncated:
            state[row] = factor.floor + np.abs(state[row] - factor.floor)

    def _move_asset(self, asset: int, state: Array, period: _Period, variance: Values) -> Values:
        """Adds what the asset's own volatility and yield do beyond curves, and returns its variance."""
        model, name = self.model, self.model.names[asset]
        volatility, dividend, increments = model.volatilities[asset], model.yields[asset], period.shocks[asset]
        if isinstance(volatility, Heston):
            row = model.motion(f"variance:{name}")
            variance, martingale = revert(
                state[row],
                period.shocks[row],
                period.duration,
                mean=volatility.mean,
                speed=volatility.speed,
                volatility=volatility.volatility,
                square_root=True,
            )
            level, leverage = np.sqrt(variance / period.duration), model.correlation[asset, row]
            state[asset] += (
                leverage * martingale + level * (increments - leverage * period.shocks[row]) - 0.5 * variance
            )
        elif isinstance(volatility, VolatilityCurve):
            level = np.sqrt(variance / period.duration)
        elif asset in self._rough:
            own = period.shocks[self.motions + list(self._rough).index(asset)] if model.size > 1 else 0.0
            variance = self._rough[asset].move(state[asset], period.start, period.end, increments, own)
            level = np.sqrt(variance / period.duration)
        else:
            level = self._local_volatility(volatility, asset, state, period)
            variance = level * level * period.duration
            state[asset] += level * increments - 0.5 * variance
        if loading := model.assets[asset].quanto_loading:
            state[asset] -= loading * level * period.duration
        if not isinstance(dividend, Curve):
            state[asset] -= self._accrued(dividend, f"yield:{name}", state, period, (asset, level))
        return variance

    def _local_volatility(
        self, local: Formula | TabulatedVolatility, asset: int, state: Array, period: _Period
    ) -> Array:
        today, middle = math.log(self.model.spots[asset]), 0.5 * (period.start + period.end)
        copies = period.copies if isinstance(local, TabulatedVolatility) else 1
        spots = np.exp(np.clip(state[asset, ::copies], today - _LOG_SPOT_REACH, today + _LOG_SPOT_REACH))
        spots += self._escrow(period.start)[asset] if self.model.has_escrow else 0.0
        if isinstance(local, TabulatedVolatility):
            return np.repeat(local.at(middle, spots), copies)
        return local.evaluate({**period.before, "t": middle, "S": spots})

    def _accrued(
        self, rate: Rate, motion: str, state: Array, period: _Period, quanto: tuple[int, Values] | None = None
    ) -> Values:
        """The rate's integral over the step, moving its row if it has one. `quanto` is an asset and its volatility."""
        start, end, duration = period.start, period.end, period.duration
        if isinstance(rate, Curve):
            return float(rate.integral(end) - rate.integral(start))
        if isinstance(rate, Formula):
            middle = {"t": 0.5 * (start + end)}
            return 0.5 * duration * sum(rate.evaluate({**side, **middle}) for side in (period.before, period.after))
        row = self.model.motion(motion)
        square_root = isinstance(rate, ShortRate) and rate.kind == "cir"
        push: Values = 0.0
        if quanto is not None:
            own = rate.volatility * (np.sqrt(state[row]) if square_root else 1.0)
            push = -self.model.correlation[quanto[0], row] * own * quanto[1]
        integral = revert(
            state[row],
            period.shocks[row],
            duration,
            mean=rate.mean if isinstance(rate, ShortRate) else 0.0,
            speed=rate.speed,
            volatility=rate.volatility,
            square_root=square_root,
            push=push,
        ).integral
        if isinstance(rate, HullWhite):
            convexity = rate.convexity(np.array([start, 0.5 * (start + end), end])) @ np.array([1, 4, 1]) / 6
            integral += rate.curve.integral(end) - rate.curve.integral(start) + convexity * duration
        return integral


def after_fall(log_spots: Array, amount: float, kept: float) -> Array:
    return np.log(np.maximum(np.exp(log_spots) * kept - amount, LEAST_KEPT * amount))


def _jump_normals(model: Model) -> int:
    if isinstance(model.jumps, RandomClock):
        return 1 if model.jumps.kind == "variance_gamma" else 2
    return 0 if model.jumps is None else 1 + model.size


def _floor(factor: FactorProcess) -> float:
    return -math.inf if factor.floor is None else factor.floor


def _fades_at_floor(factor: FactorProcess, model: Model) -> bool:
    """Whether the factor keeps above its floor unaided, like a variance.

    Its steps are then left to overshoot while its formulas see the floor, which biases least (Lord, Koekkoek and
    van Dijk, 2010). Any other factor is reflected.
    """
    if factor.floor is None:
        return False
    inputs = {**{each.name: each.initial for each in model.factors}, factor.name: factor.floor, "t": 0.0}
    try:
        return bool(factor.diffusion.evaluate(inputs) == 0 and factor.drift.evaluate(inputs) >= 0)
    except Refusal:
        return False
