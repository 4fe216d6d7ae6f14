"""Routes whose caller waits for the answer."""

import time

from fastapi import APIRouter, Response
from fastapi import Request as Http

from basketry import Request, Result
from basketry.execution import Control
from basketry.portfolio import Portfolio, PortfolioResult
from basketry.pricing import plan_request, time_limit_of
from basketry.schema.result import Plan
from basketry_service import orders
from basketry_service.api import examples
from basketry_service.api.exchange import dispatched, reply, service_of
from basketry_service.api.openapi import BODY_ERRORS, body_of, errors

router = APIRouter(tags=["Pricing"])

_REQUEST_BODY = body_of(Request, examples=examples.REQUESTS)
_PORTFOLIO_BODY = body_of(Portfolio, examples=examples.PORTFOLIOS)
_PRICING_ERRORS = errors(*BODY_ERRORS, 503, 504)


@router.post("/v1/price", response_model=Result, responses=_PRICING_ERRORS, openapi_extra=_REQUEST_BODY)
async def price(http: Http) -> Response:
    """Prices one contract. Closing the connection cancels the work."""
    return await _priced(http, Request)


@router.post("/v1/plan", response_model=Plan, responses=errors(*BODY_ERRORS), openapi_extra=_REQUEST_BODY)
async def plan(http: Http) -> Response:
    """Tells which method would run, and its estimated time and memory. Nothing is solved."""
    resources = service_of(http).cluster.runner.resources()
    return await dispatched(http, lambda body, _: reply(plan_request(orders.read_as(Request, body), resources)))


@router.post("/v1/portfolio", response_model=PortfolioResult, responses=_PRICING_ERRORS, openapi_extra=_PORTFOLIO_BODY)
async def portfolio(http: Http) -> Response:
    """Prices many trades on one market, under any scenarios. Each trade in each scenario succeeds or fails alone."""
    return await _priced(http, Portfolio)


@router.get("/v1/examples")
async def list_examples() -> list[examples.Example]:
    """Requests to start from."""
    return list(examples.REQUESTS)


async def _priced(http: Http, model: type[Request | Portfolio]) -> Response:
    arrived, cluster = time.monotonic(), service_of(http).cluster

    def answer(body: bytes, control: Control) -> Response:
        order = orders.read_as(model, body)
        control.deadline = arrived + time_limit_of(order.time_limit)
        cluster.require_ready()
        return reply(orders.carry_out(order, cluster.runner, control))

    return await dispatched(http, answer)
