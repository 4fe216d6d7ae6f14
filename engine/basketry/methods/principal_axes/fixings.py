"""A European payoff on several fixings, or on spots that fall by cash dividends, as one sum of lognormal terms.

A fixing is a term driven from today until its time (Choi, 2018). Each cash dividend before it is a negative term,
driven from its ex-time on. That leaves out the floor at zero, whose worth is bounded here.
"""

import math
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from basketry.methods.principal_axes.average import Average, average_in
from basketry.methods.principal_axes.basket import Basket, covariance_root, with_strike
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.black import black_price
from basketry.problem import Model, Option, Problem, Script, VolatilityCurve

_MODES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)
_TOLERANCE_SHARE = 0.1
# A variance v that is left out costs v / 2 times the density at the strike, which for a normal law is at most
# 0.4 / deviation. This allows four times as much, for skew and for v's dependence on the level.
_DENSITY = 0.8


class LognormalTerms(NamedTuple):
    """Sorted by asset. Each has its undiscounted mean, and is driven from its start until its end."""

    assets: Integers
    starts: Array
    ends: Array
    means: Array
    constant: float
    floor_worth: float
    """The most that the floors at zero add to the sum's mean size."""


def average_of(problem: Problem) -> Average | None:
    if isinstance(option := problem.product, Script):
        return average_in(problem)
    assert isinstance(option, Option)
    held = np.flatnonzero(option.weights) if option.weights.any() else np.zeros(1, np.int64)
    units = float(problem.model.discount(option.maturity)) * (1.0 if option.digital is None else option.digital)
    times, weights = np.full(len(held), option.maturity), option.sign * option.weights[held]
    is_digital = option.digital is not None
    return Average(held, times, weights, -option.sign * option.strike, is_digital, units, option.maturity, 0.0)


def term_count(model: Model, average: Average) -> int:
    falls = [0 if asset.dividends.escrowed else len(asset.dividends.falls) for asset in model.assets]
    return len(average.assets) + int(np.array(falls)[average.assets].sum())


def _floor_worth(model: Model, asset: int, times: Array, amounts: Array) -> float:
    """Bounds E (dividends - spot)+, in today's shares, by Jensen's inequality over the dividends."""
    variances = cast(VolatilityCurve, model.volatilities[asset]).variance.integral(times)
    return float(amounts @ black_price(1.0, model.spots[asset] / amounts.sum(), np.sqrt(variances)))


@lru_cache(maxsize=4)
def terms_of(problem: Problem) -> LognormalTerms:
    model, average = problem.model, cast(Average, average_of(problem))
    own = (np.arange(len(average.times)), average.assets)
    shares = average.weights * np.exp(model.log_growth(average.times)[own])
    parts = [(average.assets, 0 * average.times, average.times, shares * model.risky_spots[average.assets])]
    floor_worth = 0.0
    for asset in np.unique(average.assets).tolist() if model.has_cash_falls else ():
        dividends = model.assets[asset].dividends
        if dividends.has_cash and not dividends.escrowed:
            times, amounts = np.array([fall[:2] for fall in dividends.falls if fall.amount]).T
            amounts = amounts * np.exp(-model.carries[asset].integral(times) - dividends.log_kept(times))
            fall, fixing = np.nonzero((times[:, None] <= average.times) & (average.assets == asset))
            parts.append((average.assets[fixing], times[fall], average.times[fixing], -amounts[fall] * shares[fixing]))
            floor_worth += np.abs(shares[average.assets == asset]).sum() * _floor_worth(model, asset, times, amounts)
    assets, starts, ends, means = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((ends, starts, assets))
    constant = average.constant + average.weights @ model.escrow(average.times)[own]
    return LognormalTerms(assets[order], starts[order], ends[order], means[order], float(constant), floor_worth)


def overlaps(starts: Array, ends: Array) -> Array:
    """The time for which each two terms are both driven."""
    return np.maximum(np.minimum.outer(ends, ends) - np.maximum.outer(starts, starts), 0.0)


def _covariance(model: Model, terms: LognormalTerms) -> Array:
    curves, pairs = cast(tuple[VolatilityCurve, ...], model.volatilities), np.ix_(terms.assets, terms.assets)
    if all(curve.is_flat for curve in curves):
        return model.covariance(0.0, 1.0)[pairs] * overlaps(terms.starts, terms.ends)
    edges = np.unique([0.0, *terms.ends, *model.breakpoints(terms.ends.max())])
    levels = np.array([curve.at(edges[:-1]) for curve in curves])[terms.assets] * np.sqrt(np.diff(edges))
    levels *= (terms.starts[:, None] <= edges[:-1]) & (edges[1:] <= terms.ends[:, None])
    return model.asset_correlation[pairs] * (levels @ levels.T)


def _leading_modes(terms: LognormalTerms, covariance: Array, modes: int) -> Array:
    """The terms' loadings on a few cosine-weighted sums of each asset's logs. The sum's own slope is among them."""
    columns = []
    for asset in np.unique(terms.assets):
        own = np.flatnonzero(terms.assets == asset)
        sizes, block = np.abs(terms.means[own]) + 1e-300, np.zeros((len(terms.assets), min(modes, len(own))))
        waves = np.cos(np.pi * np.outer((np.arange(len(own)) + 0.5) / len(own), np.arange(block.shape[1])))
        block[own] = waves * (terms.means[own] / sizes.sum())[:, None]
        columns.append(block)
    basis = np.hstack(columns)
    moved = covariance @ basis
    variances, vectors = np.linalg.eigh(basis.T @ moved)
    scales = np.where(variances > 1e-13 * variances[-1], 1 / np.sqrt(np.maximum(variances, 1e-300)), 0.0)
    return moved @ (vectors * scales) @ vectors.T


def _loadings(terms: LognormalTerms, covariance: Array, tolerance: float, modes: int) -> tuple[Array, int, float]:
    """With their modes, and the worth of the variance that they leave out. `modes` is 0 to choose the fewest."""
    means, most = terms.means, int(np.bincount(terms.assets).max())
    deviation = math.sqrt(max(float(means @ covariance @ means), 1e-300))
    variance = means @ np.expm1(covariance) @ means
    for count in (each for each in ((modes,) if modes else _MODES) if 2 * each <= most):
        loadings = _leading_modes(terms, covariance, count)
        lost = abs(float(variance - means @ np.expm1(loadings @ loadings.T) @ means))
        if modes or _DENSITY * lost / deviation <= _TOLERANCE_SHARE * tolerance:
            return loadings, count, _DENSITY * lost / deviation
    return covariance_root(covariance), most, 0.0


def basket_of_fixings(problem: Problem, modes: int) -> Basket:
    model, average, terms = problem.model, cast(Average, average_of(problem)), terms_of(problem)
    digital, units = (average.units, 1.0) if average.is_digital else (None, average.units)
    # A digital feels a lost variance through the density's slope, which the bound does not cover.
    loadings, modes, lost = _loadings(
        terms, _covariance(model, terms), problem.tolerance / units, len(terms.means) if average.is_digital else modes
    )
    maturity, exposure = float(terms.ends.max()), np.eye(model.size)[terms.assets] * (terms.starts == 0)[:, None]
    return Basket(
        option=Option((maturity,), False, "basket", np.ones(model.size), 0.0, 1.0, digital, None),
        amounts=units * np.append(terms.means, terms.constant),
        loadings=with_strike(loadings),
        knots=np.array([0.0, maturity]),
        log_growth=np.zeros((2, len(terms.means) + 1)),
        clock=np.array([0.0, 1.0]),
        exposure=with_strike(exposure),
        resolution=(modes,),
        neglected=units * (lost + terms.floor_worth),
        cash=average.cash,
    )
