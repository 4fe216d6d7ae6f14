"""A request resolved once into years and arrays: all that a method sees."""

from basketry.problem.curves import Curve, VolatilityCurve, VolatilityTable
from basketry.problem.model import (
    Factor,
    Heston,
    HullWhite,
    Merton,
    Model,
    RandomClock,
    Rate,
    ShortRate,
    Volatility,
)
from basketry.problem.problem import Problem
from basketry.problem.product import Barrier, FormulaClaim, Option, Product, Script
from basketry.problem.resolve import resolve

__all__ = [
    "Barrier",
    "Curve",
    "Factor",
    "FormulaClaim",
    "Heston",
    "HullWhite",
    "Merton",
    "Model",
    "Option",
    "Problem",
    "Product",
    "RandomClock",
    "Rate",
    "Script",
    "ShortRate",
    "Volatility",
    "VolatilityCurve",
    "VolatilityTable",
    "resolve",
]
