"""Reduces a problem to a signed sum of lognormal terms, driven by independent Brownian motions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from basketry.methods.exercise_dates import american_pillars
from basketry.models.correlation import symmetric_root
from basketry.numerics.arrays import Array
from basketry.problem import Curve, Model, Option, Problem, VolatilityCurve

_LEAST_EIGENVALUE = 1e-13


class Falls(NamedTuple):
    """What dividends do to early exercise. Each array has a row for each knot and a column for each term."""

    log_kept: Array
    """Of the fraction that falls at the knot."""
    escrow: Array
    """Discounted and signed, just after the knot."""
    drift: Array
    """The rate at which that grows until the next knot."""
    costs_holder: NDArray[np.bool_]
    """For each knot, whether an American holder does better just before the fall."""


@dataclass(frozen=True, eq=False)
class Basket:
    """Exercise gains the sum of the terms. The strike is the last term; a geometric average is a single one."""

    option: Option
    amounts: Array
    """Each term today, signed."""
    loadings: Array
    """A row for each term: its log's exposure to each axis, whose variance is 1 at maturity."""
    knots: Array
    """Times from 0 to maturity, between which `log_growth` and `clock` are linear."""
    log_growth: Array
    """Of each term's discounted mean; a row for each knot."""
    clock: Array
    """The share of the axes' variance that has accrued by each knot."""
    exposure: Array
    """d log(term) / d log(spot), with a row for each term."""
    falls: Falls | None = None
    pillars: tuple[float, ...] = ()
    """The dates that all of an American's Bermudans share."""
    resolution: tuple[int, ...] = ()
    """The choices behind the pillars or the axes, which a replay keeps."""
    neglected: float = 0.0
    """The worth of what the reduction to these terms and dates leaves out."""
    cash: float = 0.0
    """The value of sure payments beside the option."""

    @property
    def axes(self) -> int:
        return self.loadings.shape[1]

    @cached_property
    def forwards(self) -> Array:
        """Each term's discounted mean at maturity."""
        return self.amounts * np.exp(self.log_growth[-1])

    @cached_property
    def scale(self) -> float:
        """The size of the numbers that a price is made from."""
        if self.option.digital is None:
            return sum(map(abs, self.forwards.tolist() + self.amounts.tolist())) / 2
        return abs(self.option.digital) * float(np.exp(self.log_growth[:, -1].max()))

    @property
    def exercise_value(self) -> float:
        gain = float(self.amounts.sum() + (self.falls.escrow[0].sum() if self.falls else 0.0))
        return max(gain, 0.0) if self.option.digital is None else self.option.digital * (gain > 0)

    def turned(self, rotation: Array) -> "Basket":
        turned = object.__new__(Basket)  # keeps what is cached, none of which depends on the axes
        turned.__dict__.update(self.__dict__, loadings=self.loadings.dot(rotation))
        return turned

    def truncated(self, kept: list[int]) -> "Basket":
        """Freezes all other axes and leaves the drift as it is (Reisinger and Wittum, equation 28)."""
        lost = np.square(np.delete(self.loadings, kept, axis=1)).sum(axis=1)
        log_growth = self.log_growth - np.outer(self.clock, lost) / 2
        return replace(self, loadings=self.loadings[:, kept], log_growth=log_growth)


def covariance_root(covariance: Array) -> Array:
    """The deviations times the correlation's symmetric root, which moves smoothly when the market does."""
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    scales = np.where(deviations > 0, deviations, 1.0)
    correlation = covariance / np.outer(scales, scales)
    np.fill_diagonal(correlation, 1.0)
    return deviations[:, None] * symmetric_root(correlation, _LEAST_EIGENVALUE)


def _falls(model: Model, option: Option, knots: Array, exposure: Array) -> Falls:
    holdings = option.sign * (np.ones(1) if option.on == "geometric" else exposure @ option.weights)
    log_kept = np.diff([asset.dividends.log_kept(knots) for asset in model.assets], prepend=0.0).T @ exposure.T
    escrow = model.escrow(knots) @ exposure.T * holdings * model.discount(knots)[:, None]
    rates = np.array([carry.at(knots) for carry in model.carries]) - cast(Curve, model.rate).at(knots)
    drift = rates.T @ exposure.T
    released = (escrow[:-1] * np.exp(drift[:-1] * np.diff(knots)[:, None]) - escrow[1:]).sum(axis=1)
    # The scope lets fractions fall together only on one side of a spread, so the terms' sizes do not matter.
    loss = np.where(log_kept.any(axis=1), -log_kept @ holdings, np.append(0.0, released))
    log_kept, escrow, drift = (with_strike(each.T).T for each in (log_kept, escrow, drift))
    return Falls(log_kept, escrow, drift, (loss > 0) & option.american)


def _flat_basket(model: Model, option: Option) -> Basket:
    """The commonest case, in few steps: all the assets are held, and no rate or volatility ever changes."""
    size, years, rate = model.size, option.maturity, cast(Curve, model.rate).values[0]
    loadings, exposure = np.zeros((size + 1, size)), np.eye(size + 1, size)
    deviations = [math.sqrt(cast(VolatilityCurve, each).variance.values[0] * years) for each in model.volatilities]
    loadings[:-1] = symmetric_root(model.asset_correlation, _LEAST_EIGENVALUE) * np.array(deviations)[:, None]
    log_growth = [[0.0] * (size + 1), [(carry.values[0] - rate) * years for carry in model.carries] + [-rate * years]]
    amounts = [option.sign * each for each in (*(option.weights * model.spots).tolist(), -option.strike)]
    knots, clock = np.array([0.0, years]), np.array([0.0, 1.0])
    return Basket(option, np.array(amounts), loadings, knots, np.array(log_growth), clock, exposure)


def basket_of_option(problem: Problem, merged: bool = True, grades: tuple[int, ...] = ()) -> Basket:
    """With `merged`, assets of no weight are dropped and a geometric average has one axis, not one for each asset."""
    model, option = problem.model, cast(Option, problem.product)
    breakpoints = model.breakpoints(option.maturity)
    is_flat = not (breakpoints or model.ex_times) and all(
        cast(VolatilityCurve, each).variance.values[0] for each in model.volatilities
    )
    is_plain = is_flat and option.on == "basket" and len(option.assets) == model.size
    basket = _flat_basket(model, option) if is_plain else _any_basket(model, option, breakpoints, merged)
    if not option.american:
        return basket
    pillars = american_pillars(model, option.maturity, basket.scale, problem.tolerance, grades)
    if not pillars.grades:
        return basket
    return replace(basket, pillars=tuple(pillars.times.tolist()), resolution=pillars.grades, neglected=pillars.unseen)


def _any_basket(model: Model, option: Option, breakpoints: list[float], merged: bool) -> Basket:
    knots = np.array([0.0, *breakpoints, option.maturity])
    is_steady = option.european or model.has_flat_volatilities
    covariances = [model.covariance(0.0, knot) for knot in (knots[-1:] if is_steady else knots[1:])]
    log_growth, log_discount = model.log_growth(knots), -cast(Curve, model.rate).integral(knots)
    if option.on == "geometric":
        weights = option.weights
        exposure, amounts = weights[None, :], np.array([option.underlying(model.risky_spots)])
        convexity = [(weights @ each @ weights - weights @ each.diagonal()) / 2 for each in covariances]
        log_growth = log_growth @ exposure.T
        log_growth[1:, 0] += np.array(convexity) * (knots[1:] / knots[-1] if is_steady else 1.0)
    else:
        held = np.flatnonzero(option.weights) if option.weights.any() else np.arange(1)
        exposure, amounts = np.eye(model.size)[held], (option.weights * model.risky_spots)[held]
        log_growth = log_growth[:, held]
    if merged:
        loadings = covariance_root(exposure @ covariances[-1] @ exposure.T)
    else:
        loadings = exposure @ covariance_root(covariances[-1])
    accrued = np.array([0.0, *(np.sum((exposure @ each) * exposure) for each in covariances)])
    return Basket(
        option=option,
        amounts=option.sign * np.append(amounts, -option.strike),
        loadings=with_strike(loadings),
        knots=knots,
        log_growth=with_strike(log_growth.T).T + log_discount[:, None],
        clock=accrued / accrued[-1] if accrued[-1] > 0 and not is_steady else knots / knots[-1],
        exposure=with_strike(exposure),
        falls=_falls(model, option, knots, exposure) if model.ex_times and not option.european else None,
    )


def with_strike(rows: Array) -> Array:
    return np.concatenate([rows, np.zeros((1, rows.shape[1]))])
