"""Stored markets, as callers see and name them."""

import datetime
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, WithJsonSchema
from pydantic_core import PydanticCustomError

from basketry.portfolio import Portfolio, PortfolioResult
from basketry.schema.fields import MAX_ASSETS, Positive, Strict
from basketry.schema.market import Market
from basketry.schema.market_view import MarketQuery, MarketView
from basketry.schema.request import Request
from basketry.schema.result import Reply, Result
from basketry.schema.solve import Solution, SolveRequest

_NAME = r"^[A-Za-z0-9][A-Za-z0-9_.:-]{0,99}$"
NAME_RULE = "A market's name has up to 100 letters, digits and _.:- and starts with a letter or digit."


def is_market_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def _checked_name(text: str) -> str:
    if not is_market_name(text):
        raise PydanticCustomError("name", NAME_RULE)
    return text


MarketName = Annotated[str, AfterValidator(_checked_name), WithJsonSchema({"type": "string", "pattern": _NAME})]


class MarketReference(Strict):
    name: MarketName
    spots: dict[str, Positive] = Field(default={}, max_length=MAX_ASSETS)
    """Fresh spots by asset, as if the market had been sent with them."""


class TradeMarketReference(MarketReference):
    assets: Annotated[list[str], Field(min_length=1, max_length=MAX_ASSETS)] | None = None
    """The assets that the contract uses, in the order of its weights. By default those that it names, or else all."""


def _or_bare_name(reference: type[MarketReference]) -> BeforeValidator:
    return BeforeValidator(
        lambda value: {"name": value} if isinstance(value, str) else value,
        json_schema_input_type=reference | MarketName,
    )


class RequestOnStoredMarket(Request):
    market: Annotated[TradeMarketReference, _or_bare_name(TradeMarketReference)]  # type: ignore[assignment]


class PortfolioOnStoredMarket(Portfolio):
    market: Annotated[MarketReference, _or_bare_name(MarketReference)]  # type: ignore[assignment]


class SolveRequestOnStoredMarket(RequestOnStoredMarket, SolveRequest):
    pass


class QueryOnStoredMarket(MarketQuery):
    market: Annotated[MarketReference, _or_bare_name(MarketReference)]  # type: ignore[assignment]


_ON_STORED_MARKET: dict[type[BaseModel], type[BaseModel]] = {
    Request: RequestOnStoredMarket,
    Portfolio: PortfolioOnStoredMarket,
    SolveRequest: SolveRequestOnStoredMarket,
    MarketQuery: QueryOnStoredMarket,
}


def form_of(model: type[BaseModel], data: Any) -> Any:
    """The model for `data`, which may name its market where `model` would spell it out."""
    return _ON_STORED_MARKET[model] if names_a_market(data) else model


def names_a_market(data: Any) -> bool:
    market = data.get("market") if isinstance(data, dict) else None
    if isinstance(market, dict):
        return "rate" not in market and not market.keys().isdisjoint(MarketReference.model_fields)
    return isinstance(market, str)


class MarketVersion(Reply):
    name: str
    version: str
    """A digest of the content, so the same market always has the same version."""


class ResultOnStoredMarket(Result):
    market: MarketVersion


class PortfolioResultOnStoredMarket(PortfolioResult):
    market: MarketVersion


class SolutionOnStoredMarket(Solution):
    market: MarketVersion


class MarketViewOnStoredMarket(MarketView):
    market: MarketVersion


class MarketSummary(MarketVersion):
    stored: datetime.datetime
    date: datetime.date | None
    """The market's own."""
    assets: list[str]


class MarketDocument(MarketSummary):
    market: Market
    """As it was sent."""


class MarketList(Reply):
    markets: list[MarketSummary]
    """By name."""
