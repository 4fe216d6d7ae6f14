"""Many trades on one market, under any number of scenarios. Each trade in each scenario succeeds or fails alone."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from basketry.portfolio.request import Portfolio
from basketry.portfolio.result import PortfolioResult

if TYPE_CHECKING:
    from basketry.portfolio.pricing import price_portfolio

__all__ = ["Portfolio", "PortfolioResult", "price_portfolio"]


def __getattr__(name: str) -> Any:
    # A client needs the two models and none of the kernels.
    if name == "price_portfolio":
        return import_module("basketry.portfolio.pricing").price_portfolio
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
