"""Backward stochastic differential equations, by Picard iteration with an adaptive control variate.

After Labart and Lelong, "A parallel algorithm for solving BSDEs". See docs/methods/bsde.md.
"""
