"""Many trades on one market, under any number of scenarios. Each trade in each scenario succeeds or fails alone."""

from basketry.portfolio.pricing import price_portfolio
from basketry.portfolio.request import Portfolio, Scenario, Trade
from basketry.portfolio.result import Cell, Fault, PortfolioResult, ScenarioResult, Totals
from basketry.portfolio.setting import check_portfolio

__all__ = [
    "Cell",
    "Fault",
    "Portfolio",
    "PortfolioResult",
    "Scenario",
    "ScenarioResult",
    "Totals",
    "Trade",
    "check_portfolio",
    "price_portfolio",
]
