"""A stored market, checked and fitted once, and the orders that are placed on it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from basketry.models.correlation import position_of
from basketry.models.resolve import resolve_market
from basketry.portfolio import Portfolio
from basketry.portfolio.request import Trade
from basketry.portfolio.setting import Setting, check_portfolio
from basketry.problem import Problem
from basketry.schema.market import Market
from basketry.schema.refusal import Refusal
from basketry.scripting.tokens import Tokens
from basketry_service.markets.models import MarketReference, PortfolioOnStoredMarket, RequestOnStoredMarket

# For each kind of contract, the field that holds its text, and the words that never stand for an asset there.
_TEXTS = {"formula": ("payoff", ("t",)), "script": ("source", ("t", "V"))}


@dataclass(frozen=True)
class ResolvedMarket:
    version: str
    text: bytes
    """Its JSON."""
    market: Market
    setting: Setting

    @classmethod
    def of(cls, version: str, text: bytes, market: Market) -> "ResolvedMarket":
        return cls(version, text, market, check_portfolio(Portfolio.model_construct(market=market, trades=[])))

    def problem_of(self, request: RequestOnStoredMarket) -> Problem:
        """The request as a trade on this market. Only its own assets are fitted to their fresh spots."""
        contract, names = request.contract.model_dump(mode="json", by_alias=True, exclude_unset=True), self._names
        assets, spots = request.market.assets or assets_named_by(contract, names), self._checked(request.market.spots)
        setting = self._with_spots({name: spot for name, spot in spots.items() if name in (assets or names)})
        setting = replace(setting, tolerance=request.tolerance, greeks=frozenset(request.greeks), method=request.method)
        try:
            posed = setting.problem_of(Trade.model_construct(id="", assets=assets, contract=contract))
        except Refusal as refusal:
            if refusal.location[:1] != ("assets",):
                raise
            raise Refusal(("market", *refusal.location), refusal.message, refusal.kind) from None
        return posed.in_market(posed.model)

    def portfolio_of(self, order: PortfolioOnStoredMarket) -> Portfolio:
        spots, names = self._checked(order.market.spots), self._names
        assets = [each.model_copy(update={"spot": spots.get(each.name, each.spot)}) for each in self.market.assets]
        trades = [
            trade if trade.assets else trade.model_copy(update={"assets": assets_named_by(trade.contract, names)})
            for trade in order.trades
        ]
        market = self.market.model_copy(update={"assets": assets})
        return Portfolio.model_construct(**dict(order)).model_copy(update={"market": market, "trades": trades})

    def setting_for(self, reference: MarketReference) -> Setting:
        return self._with_spots(self._checked(reference.spots))

    @property
    def _names(self) -> tuple[str, ...]:
        return self.setting.model.names

    def _checked(self, spots: dict[str, float]) -> dict[str, float]:
        for name in spots:
            position_of(name, self._names, ("market", "spots", name[:100]))
        return spots

    def _with_spots(self, fresh: Mapping[str, float]) -> Setting:
        """A surface's fit depends on the spot, so each such asset is resolved anew, in a market of its own."""
        model = self.setting.model
        assets, spots = list(model.assets), model.spots.copy()
        for name, spot in fresh.items():
            position = model.names.index(name)
            alone = {"assets": [self.market.assets[position].model_copy(update={"spot": spot})], "driver": None}
            alone |= {"correlation": None, "factor_correlation": [], "jumps": None}
            try:
                [assets[position]], spots[position] = resolve_market(self.market.model_copy(update=alone)).assets, spot
            except Refusal as refusal:
                raise Refusal(("market", "spots", name), refusal.message, refusal.kind) from None
        return replace(self.setting, model=replace(model, assets=tuple(assets), spots=spots)) if fresh else self.setting


def assets_named_by(contract: Mapping[str, Any], known: Sequence[str]) -> list[str] | None:
    """None if it names none, or is wrong in a way that pricing will point out. The contract is not yet checked."""
    if isinstance(kind := contract.get("type"), str) and kind in _TEXTS:
        field, reserved = _TEXTS[kind]
        return _named_in(text, reserved, known) if isinstance(text := contract.get(field), str) else None
    named = [
        name for field in ("weights", "initial") if isinstance(contract.get(field), dict) for name in contract[field]
    ]
    return list(dict.fromkeys(named)) if named and all(name in known for name in named) else None


def _named_in(text: str, reserved: Sequence[str], known: Sequence[str]) -> list[str] | None:
    words = set()
    with suppress(Refusal):
        tokens = Tokens(text, ())
        while (token := tokens.take()).kind != "end":
            if token.word == "assets":
                return None
            if token.kind in ("name", "text") and token.text not in reserved:
                words.add(token.text.strip('"'))
        return [name for name in known if name in words] or None
    return None
