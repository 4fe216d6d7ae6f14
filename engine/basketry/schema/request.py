"""A request for one price."""

from typing import Annotated, Literal

from pydantic import Field

from basketry.schema.contract import Contract
from basketry.schema.fields import Positive, Strict, empty
from basketry.schema.market import Market
from basketry.schema.settings import AutoSettings, Settings

DEFAULT_TIME_LIMIT = 60.0
MAX_TIME_LIMIT = 600.0

Greek = Literal["delta", "gamma", "vega", "rho", "theta", "correlation", "dividend", "vega_buckets", "rho_buckets"]
TimeLimit = Annotated[float, Field(strict=True, gt=0, le=1e8)]


class Request(Strict):
    market: Market
    contract: Contract
    tolerance: Positive | None = None
    """The absolute error wanted, in the price's currency. By default 1e-4 of the notional."""
    time_limit: TimeLimit | None = None
    """Seconds; then the best answer so far. By default 60 and at most 600, except in a job, which needs none."""
    greeks: list[Greek] = empty(list, max_length=100)
    method: Settings = AutoSettings()
