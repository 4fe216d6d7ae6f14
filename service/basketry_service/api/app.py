"""Puts the routes together."""

from fastapi import Depends, FastAPI, Response
from fastapi import Request as Http
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

import basketry
from basketry.portfolio import Portfolio
from basketry.schema.validation import refusal_from
from basketry_service.api import books, desk, jobs, markets, pricing, status
from basketry_service.api.access import identify
from basketry_service.api.exchange import error_reply
from basketry_service.api.openapi import describe_models, errors
from basketry_service.api.query import refuse_stray_parameters
from basketry_service.api.shortcut import QuoteShortcut
from basketry_service.api.supervision import Supervision
from basketry_service.console import add_console
from basketry_service.failures import Failure
from basketry_service.markets.models import PortfolioOnStoredMarket, RequestOnStoredMarket
from basketry_service.service import Service

_DESCRIPTION = """\
Prices options on many assets. The exact price lies within `price` +- `error` at least 99 times in 100.

Rates and volatilities are decimals (0.05 is 5%), continuously compounded. Times are years or ISO dates.
Prices, strikes and errors are in the currency of the spots. Unknown fields are refused, never ignored.
"""


def create_app(service: Service) -> FastAPI:
    app = FastAPIOffline(
        title="Basketry",
        version=basketry.__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={HTTPException: _no_such_route, RequestValidationError: _bad_parameter},
    )
    app.state.service = service
    app.add_middleware(QuoteShortcut)
    app.add_middleware(Supervision)
    checks = [Depends(identify), Depends(refuse_stray_parameters)]
    for router in (pricing.router, desk.router, books.router, jobs.router, markets.router, status.router):
        app.include_router(router, dependencies=checks, responses=errors(401, 403, 422))
    app.include_router(status.probes)
    add_console(app)
    describe_models(app, basketry.Request, Portfolio, RequestOnStoredMarket, PortfolioOnStoredMarket, *desk.BODIES)
    return app


async def _no_such_route(_: Http, error: HTTPException) -> Response:
    response = error_reply(Failure.saying(error.status_code, "no_route", f"{error.detail}. /docs lists the routes."))
    response.headers.update(error.headers or {})
    return response


async def _bad_parameter(_: Http, error: RequestValidationError) -> Response:
    return error_reply(Failure.refusing([refusal_from(each) for each in error.errors()], within=()))
