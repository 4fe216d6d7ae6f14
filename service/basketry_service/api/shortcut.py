"""Takes a plain call of `/v1/price` straight to its route, which spares a quote the cost of FastAPI's routing."""

from fastapi import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from basketry_service.api import pricing
from basketry_service.api.access import bearer, identify

_PATH = "/v1/price"


class QuoteShortcut:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        [self._route] = [route for route in pricing.router.routes if getattr(route, "path", None) == _PATH]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # With no query, the caller's identity is the only one of the route's checks that is left.
        if (scope["method"], scope["path"], scope["query_string"]) != ("POST", _PATH, b""):
            await self._app(scope, receive, send)
            return
        scope["route"] = self._route
        http = Request(scope, receive)
        response = await pricing.price(http, await identify(http, await bearer(http)))
        await response(scope, receive, send)
