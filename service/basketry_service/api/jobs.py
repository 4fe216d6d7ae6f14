"""Routes for work that outlasts a connection."""

import asyncio
from collections.abc import AsyncIterator
from functools import partial
from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Path, Query, Response
from fastapi import Request as Http
from fastapi.sse import EventSourceResponse, ServerSentEvent

from basketry import Request
from basketry.execution import Control
from basketry.execution.interruption import interruptible
from basketry.portfolio import Portfolio
from basketry.schema.solve import SolveRequest
from basketry_service.api import examples
from basketry_service.api.access import Owner
from basketry_service.api.exchange import dispatched, reply, service_of
from basketry_service.api.openapi import BODY_ERRORS, body_of, errors
from basketry_service.jobs.models import Job, JobPage, Status
from basketry_service.markets.models import PortfolioOnStoredMarket, RequestOnStoredMarket, SolveRequestOnStoredMarket

router = APIRouter(tags=["Jobs"])

JobId = Annotated[str, Path(alias="id")]

_SECONDS_BETWEEN_EVENTS = 0.05


@router.post(
    "/v1/jobs",
    status_code=HTTPStatus.ACCEPTED,
    response_model=Job,
    responses=errors(409, *BODY_ERRORS, 503),
    openapi_extra=body_of(
        Request,
        Portfolio,
        SolveRequest,
        RequestOnStoredMarket,
        PortfolioOnStoredMarket,
        SolveRequestOnStoredMarket,
        examples=examples.REQUESTS + examples.PORTFOLIOS + examples.SOLVES,
    ),
)
async def submit_job(
    http: Http,
    owner: Owner,
    idempotency_key: Annotated[
        str | None,
        Header(alias="Idempotency-Key", min_length=1, max_length=255, description="A retry returns the first job."),
    ] = None,
) -> Response:
    """Stores a price request, a portfolio or a solve, to be run in its turn. `Location` is the job's address."""

    def answer(body: bytes, control: Control) -> Response:
        with interruptible(control.check):
            job = service_of(http).jobs.submit(owner, body, idempotency_key)
        return reply(job, HTTPStatus.ACCEPTED, {"Location": f"/v1/jobs/{job.id}"})

    return await dispatched(http, answer)


@router.get("/v1/jobs", response_model=JobPage, responses=errors(422))
def list_jobs(
    http: Http,
    owner: Owner,
    limit: Annotated[int, Query(ge=1, le=500, description="Jobs on a page.")] = 50,
    cursor: Annotated[int | None, Query(ge=0, le=2**53, description="The previous page's `next`.")] = None,
    status: Status | None = None,
) -> Response:
    """This key's jobs, newest first, without their results."""
    return reply(service_of(http).jobs.page(owner, limit, cursor, status))


def _owned_job(http: Http, owner: Owner, job_id: JobId) -> Job:
    return service_of(http).jobs.get(owner, job_id)


OwnedJob = Annotated[Job, Depends(_owned_job)]


@router.get("/v1/jobs/{id}", response_model=Job, responses=errors(404, 422))
def get_job(job: OwnedJob) -> Response:
    """The job's status, its estimate so far, and at last its result or failure."""
    return reply(job)


@router.delete("/v1/jobs/{id}", response_model=Job, responses=errors(404, 422, 503))
def cancel_job(http: Http, owner: Owner, job_id: JobId) -> Response:
    """Cancels the job and frees its workers. A job that is already over stays as it is."""
    return reply(service_of(http).jobs.cancel(owner, job_id))


@router.get("/v1/jobs/{id}/events", response_class=EventSourceResponse, responses=errors(404, 422))
async def follow_job(http: Http, owner: Owner, job: OwnedJob) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events whose data is the job: `progress` at each change, then `done`, `failed` or `cancelled`.

    A stream that ends without one of those three was cut by a restart: open it again.
    """
    queue, changed = service_of(http).jobs, asyncio.Event()
    with queue.watching(job.id, partial(asyncio.get_running_loop().call_soon_threadsafe, changed.set)):
        while not queue.stopping:
            changed.clear()
            job = await asyncio.to_thread(queue.get, owner, job.id)
            data = await asyncio.to_thread(job.model_dump_json)
            yield ServerSentEvent(event=job.status if job.is_over else "progress", raw_data=data)
            if job.is_over:
                return
            await asyncio.sleep(_SECONDS_BETWEEN_EVENTS)
            await changed.wait()
