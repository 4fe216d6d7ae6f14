"""A request for the number that gives a price, and its answer."""

from typing import Annotated

from pydantic import ConfigDict, Field

from basketry.schema.fields import Number, Strict
from basketry.schema.request import Request
from basketry.schema.result import Reply, Result


class Goal(Strict):
    model_config = ConfigDict(serialize_by_alias=True)

    path: Annotated[str, Field(alias="for", min_length=1, max_length=300)]
    """The number to find, such as `contract.coupon` or `market.assets.0.volatility`. Its value is the first guess."""
    price: Number
    """The price to reach."""
    between: tuple[Number, Number] | None = None
    """Bounds the search."""


class SolveRequest(Request):
    solve: Goal


class Solution(Reply):
    value: float
    error: float | None
    """The exact answer lies within value +- error at least 99 times in 100. Null if pinned, or with a warning."""
    converged: bool
    """True when `result` converged, reaches the price, and `error` is known."""
    other_values: list[float]
    """Roughly where else the price was seen to be reached. `between` chooses among them."""
    prices: int
    """How many prices it took."""
    warnings: list[str]
    """About the search; `result` has its own."""
    result: Result
    """At `value`. Its `work` is that of the whole search."""
