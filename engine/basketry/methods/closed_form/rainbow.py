"""Europeans on the maximum or minimum of any number of assets (Stulz, 1982; Johnson, 1987).

The value is the integral over levels, from the strike outwards, of the chance that the extreme lies beyond the level.
Given the common factors, the chance that every asset is on one side of a level is a product of normal distributions.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import cast

import numpy as np
from scipy.special import roots_legendre

from basketry.execution import Estimate, Sensitivity
from basketry.methods.closed_form.factors import Factors, factors_of
from basketry.methods.lognormal_greeks import Exposures, greek_variants
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import normal_cdf, normal_density
from basketry.problem import Option, Problem
from basketry.problem.greek_scales import natural_scale

_BLOCK = 256
_LEAST_DEVIATION, _MOST_DEVIATION = 1e-4, 2.0
_LEAST_DEPTH, _MOST_DEPTH = 7.0, 27.0
# The check aims this much lower. Beside its gap, the bar holds this share of the aim, for when the two agree by luck.
_CHECK, _UNSEEN = 1.5, 0.2
_SETUP_SECONDS, _TERM_SECONDS, _LEVELS_FOR_LAYOUT = 3e-4, 1.2e-9, 4


@kernel
def _all_beyond(distances: Array, weights: Array, levels: Array, shares: Array, with_greeks: bool) -> Array:
    """Sums share x weight x the product over assets of N(distance - level), as [[sum, slopes], [slopes, bends]]."""
    size = len(distances)
    totals, gaps, hazards = np.zeros((size + 1, size + 1)), np.empty((size, _BLOCK)), np.ones((size + 1, _BLOCK))
    products = np.empty(_BLOCK)
    for first in range(0, len(weights), _BLOCK):
        count, offset = min(_BLOCK, len(weights) - first), np.uint64(first)
        for level in range(len(shares)):
            for node in range(count):
                products[node] = shares[level] * weights[offset + np.uint64(node)]
            for asset in range(size):
                moved = levels[level, asset]
                for node in range(count):
                    gap = gaps[asset, node] = max(distances[asset, offset + np.uint64(node)] - moved, -30.0)
                    chance = normal_cdf(gap)
                    products[node] *= chance
                    hazards[asset + 1, node] = normal_density(gap) / chance
            for row in range(size + 1 if with_greeks else 1):
                for column in range(row + 1):
                    total = 0.0
                    if row == column > 0:
                        for node in range(count):
                            total -= products[node] * hazards[row, node] * gaps[row - 1, node]
                    else:
                        for node in range(count):
                            total += products[node] * hazards[row, node] * hazards[column, node]
                    totals[row, column] = totals[column, row] = totals[row, column] + total
    return totals


_legendre = lru_cache(maxsize=64)(roots_legendre)


@dataclass(frozen=True, eq=False)
class Rainbow:
    option: Option
    medians: Array
    """Of each weighted spot's log over the strike, at maturity."""
    deviations: Array
    factors: Factors
    unit: float
    """The discounted strike, or a digital's discounted cash."""
    size: float
    """About how much the payoff varies."""
    depth: float
    """Every rule aims at an error of size x exp(-depth)."""

    @cached_property
    def terms(self) -> float:
        """One for each asset and node, on the deepest rule that may be needed."""
        return len(self.medians) * self.factors.node_count(self.depth + _CHECK)

    @cached_property
    def seconds(self) -> float:
        low, high = self._range(self.depth)
        levels = self._level_count(high - low, self.depth) / 2 if self.option.digital is None else 1
        return _SETUP_SECONDS + _TERM_SECONDS * (levels + _LEVELS_FOR_LAYOUT) * self.terms

    def _range(self, depth: float) -> tuple[float, float]:
        """In which the extreme lies, even when weighed by its own size."""
        extreme, reach = np.min if self.option.on == "min" else np.max, math.sqrt(2 * depth) * self.deviations
        return float(extreme(self.medians - reach)), float(extreme(self.medians + reach + self.deviations**2))

    def _level_count(self, width: float, depth: float) -> int:
        """Moving all logs together smooths the chance over 1 / sqrt(sum of the precision matrix)."""
        slopes = 1 / (self.deviations * self.factors.own)
        along = slopes.dot(self.factors.loadings / self.factors.own[:, None])
        precision = slopes.dot(slopes) - (along * along).dot(1 / (1 + np.array(self.factors.steepness)))
        return math.ceil(width * math.sqrt(2 * depth * max(precision, 0.0)) / 4 + depth / 3)

    def _levels(self, depth: float) -> tuple[Array, Array, float]:
        """Their logs over the strike and their weights, and what is paid for sure."""
        if self.option.digital is not None:
            return np.zeros(1), np.ones(1), 0.0
        low, high = self._range(depth)
        sure = max(math.expm1(low) if self.option.sign > 0 else -math.expm1(high), 0.0)
        low, high = (max(low, 0.0), max(high, 0.0)) if self.option.sign > 0 else (min(low, 0.0), min(high, 0.0))
        places, weights = _legendre(self._level_count(high - low, depth))
        levels = low + (high - low) * (places + 1) / 2
        return levels, (high - low) / 2 * weights * np.exp(levels), sure

    def taylor(self, depth: float, with_greeks: bool) -> Array:
        """In the logs, as [[value, gradient], [gradient, Hessian]]."""
        side = 1.0 if self.option.on == "min" else -1.0
        (moves, weights), (levels, shares, sure) = self.factors.nodes(depth, self.deviations), self._levels(depth)
        slopes = side / (self.deviations * self.factors.own)
        distances = np.ascontiguousarray((self.medians[:, None] + moves) * slopes[:, None])
        totals = _all_beyond(distances, weights, levels[:, None] * slopes, shares, with_greeks)
        scales = np.append(1.0, slopes)
        # A put on the minimum, or a call on the maximum, pays unless every asset is beyond the level.
        totals *= side * self.option.sign * scales[:, None] * scales
        totals[0, 0] += sure + (side != self.option.sign) * shares.sum() * weights.sum()
        return self.unit * totals


@lru_cache(maxsize=4)  # the choice and the solve both start here
def rainbow_of(problem: Problem) -> Rainbow | None:
    """None where the quadrature does not apply."""
    model, option, years = problem.model, cast(Option, problem.product), problem.maturity
    covariance, forwards = model.covariance(0.0, years), model.risky_spots * np.exp(model.log_growth(years))
    deviations, forwards = np.sqrt(covariance.diagonal()), option.weights * forwards
    if (
        min(forwards.min(), option.strike) <= 0
        or not _LEAST_DEVIATION < min(deviations) <= max(deviations) < _MOST_DEVIATION
    ):
        return None
    unit = float(model.discount(years)) * (option.strike if option.digital is None else option.digital)
    size = abs(unit)
    if option.digital is None:
        largest = max(1.0, forwards.max() / option.strike) if option.sign > 0 else 1.0
        size *= float(largest * deviations.max())
    depth = min(max(math.log(max(size, 1e-300) / problem.tolerance) + 0.5, _LEAST_DEPTH), _MOST_DEPTH)
    if (factors := factors_of(covariance / (deviations[:, None] * deviations), depth)) is None:
        return None
    return Rainbow(option, np.log(forwards / option.strike) - deviations**2 / 2, deviations, factors, unit, size, depth)


def rainbow_estimate(problem: Problem) -> Estimate:
    """The quadrature is deepened for as long as its check disagrees, within reason."""
    rainbow, wanted = cast(Rainbow, rainbow_of(problem)), bool(problem.greeks)
    fine = rainbow.taylor(rainbow.depth - _CHECK, wanted)
    for depth in (rainbow.depth, rainbow.depth + _CHECK):
        coarse, fine = fine, rainbow.taylor(depth, wanted)
        unseen = _UNSEEN * rainbow.size * math.exp(-depth) + 1e-14 * len(fine) * (abs(rainbow.unit) + abs(fine[0, 0]))
        if (error := float(abs(fine[0, 0] - coarse[0, 0]) + unseen)) <= problem.tolerance:
            break
    price = max(float(fine[0, 0]), 0.0) if rainbow.option.is_nonnegative else float(fine[0, 0])
    return Estimate(
        price, error, greeks=_greeks(problem, np.array([fine, fine - coarse]), unseen, depth) if wanted else {}
    )


def _greeks(problem: Problem, rows: Array, unseen: float, depth: float) -> dict[str, Sensitivity]:
    """What the check cannot see lies sqrt(2 depth) deviations out, and changes that much faster than the price."""
    value, delta, years = rows[:, 0, 0], rows[:, 0, 1:], problem.maturity
    gamma = rows[:, 1:, 1:] - delta[:, :, None] * np.eye(problem.model.size)
    exposures = Exposures(delta, gamma, np.array([0.0, years]), delta[:, None], value[:, None], value, years * gamma)
    variants, greeks = greek_variants(problem, exposures), {}
    for name in problem.greeks:
        steepness = math.sqrt(2 * depth) if name in ("delta", "dividend", "rho", "rho_buckets") else 2 * depth
        floor = unseen * steepness * natural_scale(problem, name, years)
        greeks[name] = Sensitivity(variants[name][0], abs(variants[name][1]) + floor)
    return greeks
