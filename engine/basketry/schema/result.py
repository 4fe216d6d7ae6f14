"""What comes back: a price with its error bar, or a plan for one."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

ByAsset = dict[str, float]
GreekValues = dict[str, float | ByAsset | dict[str, ByAsset]]


class Reply(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, frozen=True, use_attribute_docstrings=True)


class Bounds(Reply):
    lower: float
    upper: float


class Work(Reply):
    components: int
    """The grids, partitions or batches solved."""
    tasks: int
    """The tasks that solved them; cheap components share one."""
    workers: int
    """The workers that ran a task."""
    seconds: float
    """Wall time."""


class Result(Reply):
    price: float
    """In the currency of the spots."""
    error: float | None
    """The exact price lies within price +- error at least 99 times in 100. Null if pinned, or with a warning."""
    converged: bool
    """True exactly when `error` is at most the tolerance."""
    pinned: bool
    """True if the request fixed the resolution."""
    tolerance: float
    """The error that was aimed for."""
    bounds: Bounds | None = Field(default=None, exclude_if=lambda bounds: bounds is None)
    """A lower and an upper bound on the price, where the method has them."""
    greeks: GreekValues = {}
    """Plain derivatives: per unit of spot, per 1.00 of volatility, rate or correlation, and per year passing."""
    greek_errors: GreekValues = {}
    """Shaped like `greeks`: an estimate of each one's error."""
    method: dict[str, Any]
    """The method's name and every setting as resolved."""
    maturity: float
    """In years."""
    work: Work
    warnings: list[str] = []


class Alternative(Reply):
    name: str
    seconds: float | None = None
    """Estimated time on one thread; null if the method refuses, or is not expected to converge."""
    objection: str | None = None
    """Why the method cannot price this request."""


class Plan(Reply):
    method: str
    """The method that would run first."""
    pinned: bool
    tolerance: float
    maturity: float
    components: int
    """In the first round."""
    tasks: int
    """In the first round."""
    seconds: float | None
    """Estimated work on one thread, Greeks included; null if the tolerance is not expected to be reached."""
    memory: float
    """Estimated bytes for the largest task."""
    alternatives: list[Alternative]
    """What every method makes of the request."""
