"""Routes that solve for a term, and show what the engine makes of a market."""

import time

from fastapi import APIRouter, Response
from fastapi import Request as Http

from basketry.execution import Control
from basketry.execution.interruption import interruptible
from basketry.market.day_count import DayCounter
from basketry.models.resolve import resolve_market
from basketry.models.view import view_of
from basketry.pricing import time_limit_of
from basketry.schema.market_view import MarketQuery, MarketView
from basketry.schema.solve import Solution, SolveRequest
from basketry_service import orders
from basketry_service.api import examples
from basketry_service.api.access import Owner
from basketry_service.api.exchange import dispatched, reply, service_of
from basketry_service.api.openapi import BODY_ERRORS, body_of, errors
from basketry_service.markets.models import (
    MarketVersion,
    MarketViewOnStoredMarket,
    QueryOnStoredMarket,
    SolutionOnStoredMarket,
    SolveRequestOnStoredMarket,
)

router = APIRouter(tags=["Pricing"])

BODIES = (SolveRequest, SolveRequestOnStoredMarket, MarketQuery, QueryOnStoredMarket)


@router.post(
    "/v1/solve",
    response_model=Solution | SolutionOnStoredMarket,
    responses=errors(*BODY_ERRORS, 503, 504),
    openapi_extra=body_of(SolveRequest, SolveRequestOnStoredMarket, examples=examples.SOLVES),
)
async def solve(http: Http, owner: Owner) -> Response:
    """Finds the number in a request that gives a price. Closing the connection cancels the work."""
    service, arrived = service_of(http), time.monotonic()

    def answer(body: bytes, control: Control) -> Response:
        request = orders.read_body(SolveRequest, body)
        control.deadline = arrived + time_limit_of(request.time_limit)
        service.cluster.require_ready()
        with interruptible(control.check):
            market = orders.market_of(request, owner, service.markets)
        return reply(orders.carry_out(request, service.runner, control, market))

    return await dispatched(http, answer)


@router.post(
    "/v1/market",
    response_model=MarketView | MarketViewOnStoredMarket,
    responses=errors(*BODY_ERRORS, 504),
    openapi_extra=body_of(MarketQuery, QueryOnStoredMarket, examples=examples.MARKETS),
)
async def view_market(http: Http, owner: Owner) -> Response:
    """Shows a market's forwards, its fitted against its quoted volatilities, and its local volatilities on a grid."""
    service, arrived = service_of(http), time.monotonic()

    def answer(body: bytes, control: Control) -> Response:
        query = orders.read_body(MarketQuery, body)
        control.deadline = arrived + time_limit_of(None)
        with interruptible(control.check):
            if not isinstance(query, QueryOnStoredMarket):
                day_counter = DayCounter(query.market.date, query.market.day_count)
                return reply(view_of(query, resolve_market(query.market), day_counter))
            stored = service.markets.current(owner, query.market.name)
            setting = stored.setting_for(query.market)
            view = view_of(query, setting.model, setting.day_counter)
        version = MarketVersion(name=query.market.name, version=stored.version)
        return reply(MarketViewOnStoredMarket(**dict(view), market=version))

    return await dispatched(http, answer)
