"""The steps of a job's life. Each returns the job as it then is."""

import math
import uuid
from datetime import UTC, datetime
from http import HTTPStatus

from basketry import Request, Result
from basketry.execution import Progress
from basketry.schema.solve import SolveRequest
from basketry_service.failures import Failure
from basketry_service.jobs.models import InterimEstimate, Job, JobFailure, Kind
from basketry_service.markets.models import MarketVersion
from basketry_service.orders import Order, Outcome

MOST_CRASHES = 5
_MOST_ESTIMATES = 200


def created(order: Order, market: MarketVersion | None = None) -> Job:
    kind: Kind = "solve" if isinstance(order, SolveRequest) else "price" if isinstance(order, Request) else "portfolio"
    return Job(id=uuid.uuid4().hex, kind=kind, status="queued", market=market, created=datetime.now(UTC))


def started(job: Job) -> Job:
    return job.model_copy(update={"status": "running", "started": datetime.now(UTC)})


def advanced(job: Job, progress: Progress) -> Job:
    job = job.model_copy(update={"progress": progress.fraction})
    price, error = _if_finite(progress.price), _if_finite(progress.error)
    # A search's prices are those of other values than the answer.
    if job.kind == "solve" or price is None or (price, error) == (job.price, job.error):
        return job
    now = datetime.now(UTC)
    latest = InterimEstimate(seconds=(now - (job.started or now)).total_seconds(), price=price, error=error)
    earlier = job.estimates if len(job.estimates) < _MOST_ESTIMATES else job.estimates[::2]
    return job.model_copy(update={"price": price, "error": error, "estimates": [*earlier, latest]})


def done(job: Job, outcome: Outcome) -> Job:
    final = Progress(1.0, outcome.price, outcome.error) if isinstance(outcome, Result) else Progress(1.0)
    return _ended(advanced(job, final), status="done", result=outcome)


def failed(job: Job, failure: Failure) -> Job:
    return _ended(job, status="failed", failure=JobFailure(status=failure.status, detail=failure.details))


def cancelled(job: Job) -> Job:
    return _ended(job, status="cancelled")


def requeued(job: Job) -> Job:
    return Job(id=job.id, kind=job.kind, status="queued", market=job.market, created=job.created)


def recovered(job: Job, crashes: int) -> Job:
    """A job that brings the service down must not do so for ever."""
    if crashes < MOST_CRASHES:
        return requeued(job)
    message = f"The service died {crashes} times while running this job. Submit it again if the cause lay elsewhere."
    return failed(job, Failure.saying(HTTPStatus.SERVICE_UNAVAILABLE, "service_died", message))


def _ended(job: Job, **changes: object) -> Job:
    return job.model_copy(update={"finished": datetime.now(UTC), **changes})


def _if_finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None
