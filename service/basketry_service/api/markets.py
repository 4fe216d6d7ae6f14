"""Routes for markets that are sent once and then named."""

from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Path, Response
from fastapi import Request as Http

from basketry.execution import Control
from basketry.execution.interruption import interruptible
from basketry.schema.market import Market
from basketry.schema.request import MAX_TIME_LIMIT
from basketry_service import orders
from basketry_service.api import examples
from basketry_service.api.access import Owner
from basketry_service.api.exchange import dispatched, reply, service_of
from basketry_service.api.openapi import BODY_ERRORS, body_of, errors
from basketry_service.markets.models import MarketDocument, MarketList, MarketName, MarketSummary

router = APIRouter(tags=["Markets"])

Name = Annotated[MarketName, Path()]

_EXAMPLE = examples.Example(name="shares", title="Two shares", request=examples.FIRST_REQUEST["market"])


@router.put(
    "/v1/markets/{name}",
    response_model=MarketSummary,
    responses={201: {"model": MarketSummary, "description": "The name is new."}} | errors(409, *BODY_ERRORS, 503, 504),
    openapi_extra=body_of(Market, examples=[_EXAMPLE]),
)
async def store_market(http: Http, owner: Owner, name: Name) -> Response:
    """Checks, fits and stores a market, in place of any of that name. Requests may then give the name as `market`."""

    def answer(body: bytes, control: Control) -> Response:
        control.deadline = Control.within(MAX_TIME_LIMIT).deadline
        with interruptible(control.check):
            market, text = orders.read_market(body)
            summary, is_new = service_of(http).markets.put(owner, name, market, orders.digest(market), text)
        return reply(summary, HTTPStatus.CREATED if is_new else HTTPStatus.OK)

    return await dispatched(http, answer)


@router.get("/v1/markets", response_model=MarketList)
def list_markets(http: Http, owner: Owner) -> Response:
    """This key's markets, without their content."""
    return reply(MarketList(markets=service_of(http).markets.summaries(owner)))


@router.get("/v1/markets/{name}", response_model=MarketDocument, responses=errors(404))
def get_market(http: Http, owner: Owner, name: Name) -> Response:
    """The market as it was sent, with its version."""
    return Response(service_of(http).markets.document(owner, name), media_type="application/json")


@router.delete("/v1/markets/{name}", response_model=MarketSummary, responses=errors(404, 503))
def delete_market(http: Http, owner: Owner, name: Name) -> Response:
    """Jobs already accepted keep the version that they were accepted with."""
    return reply(service_of(http).markets.delete(owner, name))
