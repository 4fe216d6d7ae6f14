"""What all the trades of a portfolio share, checked and resolved once."""

from collections.abc import Iterable
from dataclasses import dataclass

from basketry.market.day_count import DayCounter
from basketry.models.correlation import position_of
from basketry.models.resolve import resolve_market
from basketry.models.submarket import submarket
from basketry.portfolio.request import MAX_CELLS, Portfolio, Scenario, Trade
from basketry.portfolio.scenarios import check_scenario
from basketry.problem import Model, Problem
from basketry.problem.resolve import pose
from basketry.schema.contract import Contract, OptionContract
from basketry.schema.fields import Strict
from basketry.schema.refusal import Refusal
from basketry.schema.settings import Settings
from basketry.schema.validation import validated


class _Checked(Strict):
    contract: Contract


@dataclass(frozen=True)
class Setting:
    model: Model
    day_counter: DayCounter
    scenarios: tuple[Scenario, ...]
    tolerance: float | None
    greeks: frozenset[str]
    method: Settings

    def problem_of(self, trade: Trade) -> Problem:
        """The trade on its own assets. Refusals are located as in a price request."""
        contract = validated(_Checked, {"contract": trade.contract}).contract
        model = submarket(self.model, self._assets_of(trade, contract))
        tolerance, method = trade.tolerance or self.tolerance, trade.method or self.method
        return pose(model, self.day_counter, contract, tolerance, self.greeks, method)

    def _assets_of(self, trade: Trade, contract: Contract) -> list[int]:
        names = self.model.names
        if trade.assets is not None:
            _require_unique(trade.assets, "assets", ())
            return [position_of(name, names, ("assets", index)) for index, name in enumerate(trade.assets)]
        if isinstance(contract, OptionContract) and isinstance(contract.weights, dict) and contract.weights:
            return [position_of(name, names, ("contract", "weights", name)) for name in contract.weights]
        return list(range(len(names)))


def _require_unique(names: Iterable[str], field: str, inner: tuple[str, ...]) -> None:
    seen: set[str] = set()
    for index, name in enumerate(names):
        if name in seen:
            raise Refusal((field, index, *inner), f"'{name[:100]}' is used twice in {field}. Make each one different.")
        seen.add(name)


def check_portfolio(portfolio: Portfolio) -> Setting:
    """Refuses what is wrong with the portfolio as a whole. It looks at no contract, and solves nothing."""
    cells = len(portfolio.trades) * (1 + len(portfolio.scenarios))
    if cells > MAX_CELLS:
        message = f"The trades and scenarios make {cells:,} prices; the limit is {MAX_CELLS:,}. Split the portfolio."
        raise Refusal(("scenarios",), message, "too_large")
    _require_unique((trade.id for trade in portfolio.trades), "trades", ("id",))
    _require_unique((scenario.name for scenario in portfolio.scenarios), "scenarios", ("name",))
    model = resolve_market(portfolio.market)
    for index, scenario in enumerate(portfolio.scenarios):
        check_scenario(scenario, model.names, ("scenarios", index))
    return Setting(
        model,
        DayCounter(portfolio.market.date, portfolio.market.day_count),
        tuple(portfolio.scenarios),
        portfolio.tolerance,
        frozenset(portfolio.greeks),
        portfolio.method,
    )
