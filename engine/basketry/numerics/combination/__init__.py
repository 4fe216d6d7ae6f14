"""The combination technique: which grids to solve, and with what coefficients to add them."""

from basketry.numerics.combination.adaptive import AdaptiveSet
from basketry.numerics.combination.coefficients import Index, coefficients
from basketry.numerics.combination.truncated import truncated_combination

__all__ = ["AdaptiveSet", "Index", "coefficients", "truncated_combination"]
