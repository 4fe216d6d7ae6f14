"""What all the trades of a portfolio share, checked and resolved once."""

from collections.abc import Iterable
from dataclasses import dataclass

from basketry.market.day_count import DayCounter, Time
from basketry.models.correlation import position_of
from basketry.models.resolve import resolve_market
from basketry.models.submarket import submarket
from basketry.portfolio.request import MAX_CELLS, Portfolio, Scenario, Trade
from basketry.portfolio.scenarios import check_scenario
from basketry.problem import Model, Problem
from basketry.problem.resolve import pose
from basketry.schema.contract import Contract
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

    def problem_of(self, trade: Trade, date: Time | None = None) -> Problem:
        """The trade on its own assets, today or at a later `date`. Refusals are located as in a price request."""
        contract = validated(_Checked, {"contract": trade.contract}).contract
        model = submarket(self.model, self._assets_of(trade, contract))
        tolerance, method = trade.tolerance or self.tolerance, trade.method or self.method
        day_counter = self.day_counter if date is None else self.day_counter.moved(date)
        model = model.aged(day_counter.elapsed) if day_counter.elapsed else model
        return pose(model, day_counter, contract, tolerance, self.greeks, method)

    def _assets_of(self, trade: Trade, contract: Contract) -> list[int]:
        names = self.model.names
        if trade.assets is not None:
            _require_unique(trade.assets, "assets", ())
            return [position_of(name, names, ("assets", index)) for index, name in enumerate(trade.assets)]
        for field in ("weights", "initial"):
            if isinstance(named := getattr(contract, field, None), dict) and named:
                return [position_of(name, names, ("contract", field, name)) for name in named]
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
    model, day_counter = resolve_market(portfolio.market), DayCounter(portfolio.market.date, portfolio.market.day_count)
    for index, scenario in enumerate(portfolio.scenarios):
        check_scenario(scenario, model.names, day_counter, ("scenarios", index))
    return Setting(
        model,
        day_counter,
        tuple(portfolio.scenarios),
        portfolio.tolerance,
        frozenset(portfolio.greeks),
        portfolio.method,
    )
