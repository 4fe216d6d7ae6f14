"""What all the trades of a portfolio share, checked and resolved once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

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
    scenario_greeks: frozenset[str]
    names: tuple[str, ...]
    """Of the whole market's assets, even when `model` is narrowed."""

    @property
    def width(self) -> int:
        """The cells of a trade. Column 0 is the base market, and scenario k is column k + 1."""
        return 1 + len(self.scenarios)

    def narrowed(self, trades: Sequence[Trade]) -> "Setting":
        """With only the assets that these trades use, since a whole market is megabytes."""
        used: set[str] = set()
        for trade in trades:
            used.update(named_assets(trade) or self.names)
        kept = [position for position, name in enumerate(self.model.names) if name in used]
        if self.model.driver is not None or len(kept) in (0, self.model.size):
            return self
        return replace(self, model=submarket(self.model, kept))

    def problem_of(self, trade: Trade, date: Time | None = None) -> Problem:
        """The trade on its own assets, today or at a later `date`. Refusals are located as in a price request."""
        contract = validated(_Checked, {"contract": trade.contract}).contract
        model = submarket(self.model, [self.model.names.index(self.names[n]) for n in self._assets_of(trade, contract)])
        tolerance, method = trade.tolerance or self.tolerance, trade.method or self.method
        day_counter = self.day_counter if date is None else self.day_counter.moved(date)
        model = model.aged(day_counter.elapsed) if day_counter.elapsed else model
        return pose(model, day_counter, contract, tolerance, self.greeks, method)

    def _assets_of(self, trade: Trade, contract: Contract) -> list[int]:
        names = self.names
        if trade.assets is not None:
            _require_unique(trade.assets, "assets", ())
            return [position_of(name, names, ("assets", index)) for index, name in enumerate(trade.assets)]
        for field in ("weights", "initial"):
            if isinstance(named := getattr(contract, field, None), dict) and named:
                return [position_of(name, names, ("contract", field, name)) for name in named]
        return list(range(len(names)))


def named_assets(trade: Trade) -> list[str] | None:
    """What `Setting.problem_of` will use, read from a contract that is not yet checked. None for the whole market."""
    by_name = (trade.contract.get(field) for field in ("weights", "initial"))
    return trade.assets or next((list(named) for named in by_name if isinstance(named, dict) and named), None)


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
    greeks = portfolio.greeks if portfolio.scenario_greeks is None else portfolio.scenario_greeks
    for index, greek in enumerate(greeks):
        if greek not in portfolio.greeks:
            raise Refusal(
                ("scenario_greeks", index), f"Scenarios have only Greeks that today has. Add {greek} to greeks."
            )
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
        frozenset(greeks),
        model.names,
    )
