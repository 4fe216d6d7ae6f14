"""Wraps every request: gives it an id, turns its exception into a reply, then logs and counts it."""

import logging
import re
import time
import uuid
from http import HTTPMethod, HTTPStatus

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from basketry_service.api.exchange import error_reply
from basketry_service.failures import failure_of
from basketry_service.logs import log, request_id
from basketry_service.metrics import count_request

_ROUTINE = ("/healthz", "/readyz", "/metrics", "/v1/cluster", "other")
_HEADERS = {"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY", "Cache-Control": "no-store"}


class Supervision:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, status = time.perf_counter(), 0
        identifier = _identifier(scope)
        request_id.set(identifier)

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                MutableHeaders(scope=message).update({"X-Request-ID": identifier, **_HEADERS})
            await send(message)

        try:
            await self._app(scope, receive, send_marked)
        except Exception as error:
            failure = failure_of(error)
            if not status:
                await error_reply(failure)(scope, receive, send_marked)
        finally:
            _record(scope, status, time.perf_counter() - started)


def _identifier(scope: Scope) -> str:
    offered = Headers(scope=scope).get("x-request-id", "")
    return offered if re.fullmatch(r"[\w.:-]{1,64}", offered, re.ASCII) else uuid.uuid4().hex[:16]


def _record(scope: Scope, status: int, seconds: float) -> None:
    """The route's pattern stands in for the path, which the caller could fill with anything."""
    route = getattr(scope.get("route"), "path", None) or "other"
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
    count_request(method, route, status, seconds)
    level = (
        logging.DEBUG
        if route in _ROUTINE and status in (HTTPStatus.OK, HTTPStatus.SERVICE_UNAVAILABLE)
        else logging.INFO
    )
    log("request", level, method=method, route=route, status=status, seconds=round(seconds, 4))
