"""Routes whose caller waits for the answer."""

import time
from functools import partial

from fastapi import APIRouter, Response
from fastapi import Request as Http

from basketry import Request, Result
from basketry.execution import Control
from basketry.execution.interruption import interruptible
from basketry.portfolio import Portfolio, PortfolioResult
from basketry.pricing import time_limit_of
from basketry.schema.result import Plan
from basketry_service import orders
from basketry_service.api import examples
from basketry_service.api.access import Owner
from basketry_service.api.exchange import body_in, dispatched, on_a_thread, reply, service_of
from basketry_service.api.openapi import BODY_ERRORS, body_of, errors
from basketry_service.markets.models import (
    PortfolioOnStoredMarket,
    PortfolioResultOnStoredMarket,
    RequestOnStoredMarket,
    ResultOnStoredMarket,
)
from basketry_service.metrics import count_price
from basketry_service.service import Service

router = APIRouter(tags=["Pricing"])

_REQUEST_BODY = body_of(Request, RequestOnStoredMarket, examples=examples.REQUESTS)
_PORTFOLIO_BODY = body_of(Portfolio, PortfolioOnStoredMarket, examples=examples.PORTFOLIOS)
_PRICING_ERRORS = errors(*BODY_ERRORS, 503, 504)


@router.post(
    "/v1/price", response_model=Result | ResultOnStoredMarket, responses=_PRICING_ERRORS, openapi_extra=_REQUEST_BODY
)
async def price(http: Http, owner: Owner) -> Response:
    """Prices one contract. Closing the connection cancels the work."""
    service, arrived, body = service_of(http), time.monotonic(), await body_in(http)
    with service.dispatcher.admitted() as control:
        if answer := await service.batcher.answer(body):
            count_price(answer.method, answer.converged)
            return Response(answer.reply, media_type="application/json")
        with service.batcher.planning_here():
            return await on_a_thread(http, partial(_priced, service, owner, Request, arrived, body), control)


@router.post("/v1/plan", response_model=Plan, responses=errors(*BODY_ERRORS), openapi_extra=_REQUEST_BODY)
async def plan(http: Http, owner: Owner) -> Response:
    """Tells which method would run, and its estimated time and memory. Nothing is solved."""
    service = service_of(http)

    def answer(body: bytes, control: Control) -> Response:
        request = orders.read_as(Request, body)
        with interruptible(control.check):
            return reply(orders.plan(request, service.runner, orders.market_of(request, owner, service.markets)))

    return await dispatched(http, answer)


@router.post(
    "/v1/portfolio",
    response_model=PortfolioResult | PortfolioResultOnStoredMarket,
    responses=_PRICING_ERRORS,
    openapi_extra=_PORTFOLIO_BODY,
)
async def portfolio(http: Http, owner: Owner) -> Response:
    """Prices many trades on one market, under any scenarios. Each trade in each scenario succeeds or fails alone."""
    return await dispatched(http, partial(_priced, service_of(http), owner, Portfolio, time.monotonic()))


@router.get("/v1/examples")
async def list_examples() -> list[examples.Example]:
    """Requests to start from."""
    return list(examples.REQUESTS)


def _priced(
    service: Service, owner: str, model: type[Request | Portfolio], arrived: float, body: bytes, control: Control
) -> Response:
    order = orders.read_as(model, body)
    control.deadline = arrived + time_limit_of(order.time_limit)
    service.cluster.require_ready()
    with interruptible(control.check):
        market = orders.market_of(order, owner, service.markets)
    return reply(orders.carry_out(order, service.runner, control, market))
