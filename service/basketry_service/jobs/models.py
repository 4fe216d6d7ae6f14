"""A job, as callers see it."""

from datetime import datetime
from typing import Literal

from pydantic import Field, SerializeAsAny

from basketry.schema.result import Reply
from basketry_service.failures import Detail
from basketry_service.markets.models import MarketVersion
from basketry_service.orders import Outcome

Kind = Literal["price", "portfolio", "solve"]
Status = Literal["queued", "running", "done", "failed", "cancelled"]


class InterimEstimate(Reply):
    seconds: float
    """Since the job started."""
    price: float
    error: float | None


class JobFailure(Reply):
    status: int
    """The HTTP status that the same request would have had outside a job."""
    detail: list[Detail]


class JobSummary(Reply):
    id: str
    kind: Kind
    status: Status
    progress: float = 0.0
    """From 0 to 1."""
    price: float | None = None
    """The best estimate so far, of a single price."""
    error: float | None = None
    """The error bar of `price`."""
    market: MarketVersion | None = Field(default=None, exclude_if=lambda market: market is None)
    """The stored market that it was accepted with, if it names one."""
    created: datetime
    started: datetime | None = None
    finished: datetime | None = None

    @property
    def is_over(self) -> bool:
        return self.status not in ("queued", "running")


class Job(JobSummary):
    estimates: list[InterimEstimate] = Field(default=[])
    """How the estimate has closed in, oldest first."""
    # Serialised as a union, a result without `bounds` makes pydantic 2.12.0 warn.
    result: SerializeAsAny[Outcome] | None = None
    """Once the job is `done`."""
    failure: JobFailure | None = None
    """Once the job has `failed`."""


class JobPage(Reply):
    jobs: list[JobSummary]
    """Newest first."""
    next: int | None
    """The `cursor` of the following page; null on the last."""
