"""A request resolved once into years and arrays. Methods take all that they see from here."""

from basketry.market.curves import Curve, VolatilityCurve, VolatilityTable
from basketry.market.implied import ImpliedSurface
from basketry.models.model import Model
from basketry.models.processes import (
    FactorProcess,
    Heston,
    HullWhite,
    Merton,
    RandomClock,
    Rate,
    ShortRate,
    TabulatedVolatility,
)
from basketry.problem.features import Feature
from basketry.problem.problem import Problem
from basketry.problem.resolve import resolve
from basketry.products import Product
from basketry.products.claims import Barrier, FormulaClaim, Option, Payoff
from basketry.products.script import Script, Watch

__all__ = [
    "Barrier", "Curve", "FactorProcess", "Feature", "FormulaClaim", "Heston", "HullWhite", "ImpliedSurface", "Merton",
    "Model", "Option", "Payoff", "Problem", "Product", "RandomClock", "Rate", "Script", "ShortRate",
    "TabulatedVolatility", "VolatilityCurve", "VolatilityTable", "Watch", "resolve",
]  # fmt: skip
