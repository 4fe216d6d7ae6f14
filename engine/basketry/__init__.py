"""Prices options on many assets at once, each with an error bar that holds."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from basketry.execution import TimeLimitReached
    from basketry.inversion import solve
    from basketry.pricing import price
    from basketry.schema.refusal import Refusal
    from basketry.schema.request import Request
    from basketry.schema.result import Result

__version__ = "0.1.0"
__all__ = ["Refusal", "Request", "Result", "TimeLimitReached", "price", "solve"]

# Imported on first use, so that a client, which needs only the schema, never loads the kernels.
_MODULES = {
    "Refusal": "schema.refusal",
    "Request": "schema.request",
    "Result": "schema.result",
    "TimeLimitReached": "execution",
    "price": "pricing",
    "solve": "inversion",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals().setdefault(name, getattr(import_module(f"{__name__}.{_MODULES[name]}"), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
