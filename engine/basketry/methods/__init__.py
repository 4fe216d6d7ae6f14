"""The pricing methods, a folder each, with the same entry files.

`scope` has the features that the method supports, its numerical limits and its cost; `forecast` has the model of work
behind that cost; `solver` solves, replays and warms the kernels.
"""

from basketry.methods.interface import Cost, Objection
from basketry.methods.registry import METHOD_NAMES, method_named, warm_all

__all__ = ["METHOD_NAMES", "Cost", "Objection", "method_named", "warm_all"]
