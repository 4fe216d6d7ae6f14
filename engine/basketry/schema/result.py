"""What comes back: a price with its error bar, or a plan for one."""

import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

ByAsset = dict[str, float]
Buckets = float | list[float] | list[list[float | None]]
GreekValues = dict[str, float | ByAsset | dict[str, ByAsset] | list[float] | dict[str, Buckets]]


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


def _absent_if_none() -> Any:
    return Field(default=None, exclude_if=lambda value: value is None)


class SurfaceMiss(Reply):
    """How far a fitted surface is from its quotes, in volatility."""

    worst: float
    time: float
    """Of the worst quote, in years."""
    strike: float
    rms: float


class Observation(Reply):
    time: float
    """In years; negative in the past."""
    date: datetime.date | None = None
    payment_time: float | None = _absent_if_none()
    payment_date: datetime.date | None = _absent_if_none()
    performance: float | None = _absent_if_none()
    """Of a note, once it is fixed."""
    amount: float | None = _absent_if_none()
    """What a note's fixed observation pays."""


class TradeState(Reply):
    """What the fixings before today say of a trade."""

    status: Literal["alive", "called", "matured", "knocked_out"]
    knocked_in: bool | None = _absent_if_none()
    coupons_owed: float | None = _absent_if_none()
    """Cash that a memory coupon would catch up."""
    initial: ByAsset | None = _absent_if_none()
    average_so_far: float | None = _absent_if_none()
    unpaid: float = 0.0
    """Cash that is fixed, and due today or later."""
    next_observation: Observation | None = None


class Statistics(Reply):
    """Under the pricing measure, from a short simulation."""

    call_probability: list[float]
    """For each observation: that the note ends there by an autocall or the issuer's call."""
    coupon_probability: list[float]
    loss_probability: float
    """That it redeems below its notional."""
    expected_life: float
    """Years from today to its last observation."""
    error: float
    """The sampling error of the probabilities, at most."""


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
    bounds: Bounds | None = _absent_if_none()
    """A lower and an upper bound on the price, where the method has them."""
    greeks: GreekValues = {}
    """Plain derivatives: per unit of spot, per 1.00 of volatility, rate or correlation, and per year passing."""
    greek_errors: GreekValues = {}
    """Shaped like `greeks`: each one's error bar."""
    method: dict[str, Any]
    """The method's name and every setting as resolved."""
    maturity: float
    """In years."""
    work: Work
    warnings: list[str] = []
    fits: dict[str, SurfaceMiss] | None = _absent_if_none()
    """By asset, for implied surfaces. The error bar is about the fitted model, and says nothing of the fit."""
    state: TradeState | None = _absent_if_none()
    """For a note, an average, a barrier on dates or a script with a start."""
    schedule: list[Observation] | None = _absent_if_none()
    """The observations as they were resolved."""
    statistics: Statistics | None = _absent_if_none()
    """For a note."""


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
