"""Finite differences on stretched grids, for any diffusion model and any contract of a few dimensions."""

from basketry.methods.finite_difference.method import around_spot, cost, objection, replay, solve, warm

__all__ = ["around_spot", "cost", "objection", "replay", "solve", "warm"]
