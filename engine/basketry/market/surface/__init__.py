"""Fits a local volatility to implied volatilities; docs/methods/surface.md has the method."""

from basketry.market.surface.carry import Carry
from basketry.market.surface.fit import LocalSurface, SurfaceFit, fit_surface, warm

__all__ = ["Carry", "LocalSurface", "SurfaceFit", "fit_surface", "warm"]
