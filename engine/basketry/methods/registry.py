"""The methods by name. Each is imported on first use."""

from functools import cache
from importlib import import_module

from basketry.methods import intrinsic
from basketry.methods.interface import Method

METHOD_NAMES = ("principal_axes", "fourier", "finite_difference", "monte_carlo", "bsde")
INTRINSIC, SHORTCUTS = "intrinsic", ("closed_form", "trinomial")
"""No request can name these. `auto` takes a shortcut wherever one applies."""


@cache
def method_named(name: str) -> Method:
    if name == INTRINSIC:
        return intrinsic.METHOD
    scope, solver = (import_module(f"basketry.methods.{name}.{entry}") for entry in ("scope", "solver"))
    return Method(scope.FEATURES, scope.limit, scope.cost, solver.solve, solver.replay, solver.warm)


def warm_all() -> None:
    for name in (*SHORTCUTS, *METHOD_NAMES):
        method_named(name).warm()
