"""Finds the number in a request that gives a price: an implied volatility, a par coupon, a strike or a barrier."""

from basketry.inversion.entry import run_solve, solve

__all__ = ["run_solve", "solve"]
