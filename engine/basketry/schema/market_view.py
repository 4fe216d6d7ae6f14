"""A request to see what the engine makes of a market, and its answer."""

from typing import Annotated

from pydantic import Field

from basketry.schema.fields import MAX_ASSETS, Strict, Time
from basketry.schema.market import Market
from basketry.schema.result import Reply, SurfaceMiss

MAX_AXIS = 500
MAX_GRID = 250_000


class MarketQuery(Strict):
    market: Market
    assets: Annotated[list[str], Field(min_length=1, max_length=MAX_ASSETS)] | None = None
    """The assets to show; by default all."""
    times: list[Time] = Field(default=["1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y"], min_length=1, max_length=MAX_AXIS)
    """Rising. Assets x times x moneyness may be at most 250,000."""
    moneyness: list[Annotated[float, Field(strict=True, gt=0, le=20)]] = Field(
        default=[0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.35, 1.5], min_length=1, max_length=MAX_AXIS
    )
    """The levels of the local volatilities, over today's spot."""


class FittedQuotes(Reply):
    times: list[float]
    """In years."""
    strikes: list[float]
    quoted: list[list[float | None]]
    """A row for each time; null for no quote."""
    fitted: list[list[float | None]]
    """The model's implied volatility at each quote."""
    miss: SurfaceMiss


class AssetView(Reply):
    name: str
    spot: float
    forwards: list[float] | None
    """For each time, in the asset's own currency, so with no quanto drift. Null if a rate or yield is random."""
    local_volatilities: list[list[float | None]] | None
    """A row for each time, by moneyness. Null if the volatility has a state of its own."""
    surface: FittedQuotes | None
    """For an implied surface."""


class MarketView(Reply):
    times: list[float]
    """In years."""
    moneyness: list[float]
    assets: list[AssetView]
    warnings: list[str]
