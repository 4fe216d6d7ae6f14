"""Reduces a problem to a signed sum of lognormal terms, driven by independent Brownian motions."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import cast

import numpy as np

from basketry.models.correlation import symmetric_root
from basketry.numerics.arrays import Array
from basketry.problem import Curve, Option, Problem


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

    @property
    def axes(self) -> int:
        return self.loadings.shape[1]

    @property
    def forwards(self) -> Array:
        """Each term's discounted mean at maturity."""
        return self.amounts * np.exp(self.log_growth[-1])

    @property
    def scale(self) -> float:
        """The size of the numbers that a price is made from."""
        if self.option.digital is None:
            return float(np.abs(self.forwards).sum() + np.abs(self.amounts).sum()) / 2
        return abs(self.option.digital) * float(np.exp(self.log_growth[:, -1].max()))

    @property
    def exercise_value(self) -> float:
        gain = float(self.amounts.sum())
        return max(gain, 0.0) if self.option.digital is None else self.option.digital * (gain > 0)

    def turned(self, rotation: Array) -> "Basket":
        return replace(self, loadings=self.loadings @ rotation)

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
    return deviations[:, None] * symmetric_root(correlation, 1e-13)


@lru_cache(maxsize=4)  # the plan and the solve both start here
def basket_of(problem: Problem, merged: bool = True) -> Basket:
    """With `merged`, assets of no weight are dropped and a geometric average has one axis, not one for each asset."""
    model, option = problem.model, cast(Option, problem.product)
    knots = np.array([0.0, *model.breakpoints(option.maturity), option.maturity])
    covariances = [model.covariance(0.0, knot) for knot in (knots[1:] if not option.european else knots[-1:])]
    log_growth, log_discount = model.log_growth(knots), -cast(Curve, model.rate).integral(knots)
    if option.on == "geometric":
        weights = option.weights
        exposure, amounts = weights[None, :], np.array([option.underlying(model.spots)])
        convexity = [(weights @ each @ weights - weights @ each.diagonal()) / 2 for each in covariances]
        log_growth = log_growth @ exposure.T
        log_growth[-len(convexity) :, 0] += convexity
    else:
        held = np.flatnonzero(option.weights) if option.weights.any() else np.arange(1)
        exposure, amounts = np.eye(model.size)[held], (option.weights * model.spots)[held]
        log_growth = log_growth[:, held]
    if merged:
        loadings = covariance_root(exposure @ covariances[-1] @ exposure.T)
    else:
        loadings = exposure @ covariance_root(covariances[-1])
    accrued = np.array([0.0, *(np.sum((exposure @ each) * exposure) for each in covariances)])
    return Basket(
        option=option,
        amounts=option.sign * np.append(amounts, -option.strike),
        loadings=_with_strike(loadings),
        knots=knots,
        log_growth=_with_strike(log_growth.T).T + log_discount[:, None],
        clock=accrued / accrued[-1] if accrued[-1] > 0 and not option.european else knots / knots[-1],
        exposure=_with_strike(exposure),
    )


def _with_strike(rows: Array) -> Array:
    return np.concatenate([rows, np.zeros((1, rows.shape[1]))])
