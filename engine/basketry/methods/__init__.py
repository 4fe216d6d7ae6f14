"""The pricing methods, a folder each, and the choice among them."""

from basketry.methods.interface import Cost, Method, Objection
from basketry.methods.registry import METHOD_NAMES, method_named, warm_all

__all__ = ["METHOD_NAMES", "Cost", "Method", "Objection", "method_named", "warm_all"]
