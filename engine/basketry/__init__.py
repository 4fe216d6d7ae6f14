"""Prices options on many assets at once, each with an error bar that holds."""

from basketry.execution import TimeLimitReached
from basketry.pricing import price
from basketry.schema.refusal import Refusal
from basketry.schema.request import Request
from basketry.schema.result import Result

__version__ = "0.1.0"
__all__ = ["Refusal", "Request", "Result", "TimeLimitReached", "price"]
