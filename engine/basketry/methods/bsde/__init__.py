"""Backward stochastic differential equations, by Picard iteration with an adaptive control variate.

After Labart and Lelong, "A parallel algorithm for solving BSDEs". See docs/methods/bsde.md.
"""

from basketry.methods.bsde.scope import cost, objection, warm
from basketry.methods.bsde.solver import replay, solve

__all__ = ["cost", "objection", "replay", "solve", "warm"]
