"""The methods by name. Each is imported on first use."""

from functools import cache
from importlib import import_module

from basketry.methods import intrinsic
from basketry.methods.interface import Method

METHOD_NAMES = ("principal_axes", "fourier", "finite_difference", "monte_carlo", "bsde")
INTRINSIC, CLOSED_FORM = "intrinsic", "closed_form"
"""No request can name these."""


@cache
def method_named(name: str) -> Method:
    if name == INTRINSIC:
        return intrinsic.METHOD
    scope, solver = (import_module(f"basketry.methods.{name}.{entry}") for entry in ("scope", "solver"))
    return Method(scope.FEATURES, scope.limit, scope.cost, solver.solve, solver.replay, solver.warm)


def warm_all() -> None:
    for name in (CLOSED_FORM, *METHOD_NAMES):
        method_named(name).warm()
