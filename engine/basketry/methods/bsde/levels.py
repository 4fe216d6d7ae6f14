"""Levels: one-number summaries of the spots on which a payoff turns, such as a basket or a maximum."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from basketry.methods.bsde.control import LOG_EXTREME, LOG_PRODUCT, LOG_SUM, SUM, level
from basketry.numerics.arrays import Array
from basketry.problem import Option, Payoff

_SHARP = 1e-9
_GRADIENT_POINTS = 64
# The share of the payoff's variance that a level may leave unexplained and still serve alone.
_EXPLAINED = 1e-6
_LEVELS_OF_A_MIXED_PAYOFF = 3
_ASSETS_WITH_OWN_LEVELS = 3


@dataclass(frozen=True, eq=False)
class PayoffIndex:
    kind: int
    weights: Array
    side: float = 1.0
    """Of an extreme: 1 for the maximum and -1 for the minimum."""

    def at(self, log_spots: Array, temperature: float = _SHARP) -> Array:
        log_spots = np.ascontiguousarray(log_spots)
        levels, shares = np.empty(log_spots.shape[1]), np.empty_like(log_spots)
        level(self.kind, self.weights, self.side * temperature, log_spots, np.exp(log_spots), levels, shares)
        return levels

    @property
    def direction(self) -> Array:
        """A move of the log spots along which the level rises."""
        return np.sign(self.weights)

    def profile(self, claim: Payoff, log_spots: Array, levels: Array) -> Array:
        """The payoff at each of `levels`, on the line through `log_spots` along `direction`."""

        def line(moves: Array) -> Array:
            return log_spots[:, None] + np.outer(self.direction, moves)

        moves = np.sinh(np.linspace(-3.0, 3.0, 2001))
        return payoff_at(claim, line(np.interp(levels, self.at(line(moves)), moves)))


def payoff_at(claim: Payoff, log_spots: Array) -> Array:
    return np.asarray(claim.payoff(claim.maturity, np.exp(log_spots)), dtype=np.float64)


def _basket(weights: Array) -> PayoffIndex:
    one_sided = (weights >= 0).all() or (weights <= 0).all()
    return PayoffIndex(LOG_SUM, np.abs(weights)) if one_sided else PayoffIndex(SUM, weights)


def _stated(claim: Payoff) -> PayoffIndex | None:
    """An option's own underlying, where it has a level's form."""
    if not isinstance(claim, Option) or not claim.weights.any():
        return None
    weights = np.array(claim.weights, dtype=float)
    if claim.on == "geometric":
        return PayoffIndex(LOG_PRODUCT, weights)
    if claim.on == "basket" or len(weights) == 1:
        return _basket(weights)
    return PayoffIndex(LOG_EXTREME, weights, 1.0 if claim.on == "max" else -1.0) if (weights > 0).all() else None


def _main_direction(gradients: Array) -> Array:
    lengths = np.linalg.norm(gradients, axis=0)
    direction = np.linalg.svd(gradients[:, lengths > 0] / lengths[lengths > 0], full_matrices=False)[0][:, 0]
    return np.where(np.abs(direction) > 1e-6, direction, 0.0)


def _candidates(claim: Payoff, today: Array, samples: Array) -> Iterator[PayoffIndex]:
    """A payoff that depends on one weighted sum has all its gradients along those weights."""
    points, payoffs = samples[:, :_GRADIENT_POINTS], payoff_at(claim, samples)
    bumps = 1e-6 * np.eye(len(today))[:, :, None]
    gradients = payoff_at(claim, points[:, None] + bumps) - payoff_at(claim, points[:, None] - bumps)
    if gradients.any():
        yield _basket(_main_direction(gradients / np.exp(points)))
        yield PayoffIndex(LOG_PRODUCT, _main_direction(gradients))
    elif np.ptp(payoffs) > 0:
        spots = np.exp(samples.T) - np.exp(samples).mean(axis=1)
        slopes = np.linalg.lstsq(spots, payoffs - payoffs.mean())[0]
        yield from [_basket(slopes)] if slopes.any() else []
    for weights in [np.ones(len(today)), *([np.exp(-today)] if np.ptp(today) > 0 else [])]:
        yield _basket(weights)
        yield from (PayoffIndex(LOG_EXTREME, weights, side) for side in (1.0, -1.0) if len(today) > 1)


def levels_of(claim: Payoff, today: Array, samples: Array) -> list[PayoffIndex]:
    """The level that explains the payoff on `samples` of log spots, or else the few that come nearest."""
    if stated := _stated(claim) or (len(today) == 1 and _basket(np.ones(1))):
        return [stated]
    payoffs, candidates = payoff_at(claim, samples), list(_candidates(claim, today, samples))
    for candidate in candidates:
        misfit = payoffs - candidate.profile(claim, today, candidate.at(samples))
        if np.mean(misfit**2) <= _EXPLAINED * payoffs.var():
            return [candidate]

    def roughness(candidate: PayoffIndex) -> float:
        return float(np.mean(np.diff(payoffs[np.argsort(candidate.at(samples))]) ** 2))

    by_form = {(each.kind, each.side): each for each in sorted(candidates, key=roughness, reverse=True)}
    nearest = sorted(by_form.values(), key=roughness)[:_LEVELS_OF_A_MIXED_PAYOFF]
    return nearest + [_basket(alone) for alone in np.eye(len(today)) if len(today) <= _ASSETS_WITH_OWN_LEVELS]
