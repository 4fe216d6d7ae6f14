"""Prices options on many assets at once, each with an error bar that holds."""

from basketry.execution import TimeLimitReached
from basketry.pricing import price
from basketry.refusal import Refusal
from basketry.request import Request
from basketry.result import Result

__version__ = "0.1.0"
__all__ = ["Refusal", "Request", "Result", "TimeLimitReached", "price"]
