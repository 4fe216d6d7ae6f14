"""Finds the number in a request that gives a price: an implied volatility, a par coupon, a strike or a barrier."""

from basketry.inversion.entry import check_solve, run_solve, solve

__all__ = ["check_solve", "run_solve", "solve"]
