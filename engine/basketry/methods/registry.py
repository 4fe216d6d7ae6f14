"""The methods by name. Each is imported on first use."""

from functools import cache
from importlib import import_module
from typing import cast

from basketry.methods.interface import Method

METHOD_NAMES = ("principal_axes", "fourier", "finite_difference", "monte_carlo", "bsde")
INTRINSIC = "intrinsic"


@cache
def method_named(name: str) -> Method:
    return cast(Method, import_module(f"basketry.methods.{name}"))


def warm_all() -> None:
    for name in METHOD_NAMES:
        method_named(name).warm()
