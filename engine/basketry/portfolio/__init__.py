"""Many trades on one market, under any number of scenarios. Each trade in each scenario succeeds or fails alone."""

from basketry.portfolio.pricing import price_portfolio
from basketry.portfolio.request import Portfolio
from basketry.portfolio.result import PortfolioResult

__all__ = ["Portfolio", "PortfolioResult", "price_portfolio"]
