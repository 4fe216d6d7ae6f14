"""What routes share: reaching the service, reading a body, and writing a reply."""

from collections.abc import Callable
from functools import partial
from http import HTTPStatus

from fastapi import Request, Response
from pydantic import BaseModel

from basketry.execution import Control
from basketry_service.failures import ErrorReply, Failure
from basketry_service.service import Service

JSON = "application/json"
WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

_ERROR_HEADERS: dict[int, dict[str, str]] = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"},
    HTTPStatus.TOO_MANY_REQUESTS: {"Retry-After": "1"},
    HTTPStatus.SERVICE_UNAVAILABLE: {"Retry-After": "5"},
}


def service_of(http: Request) -> Service:
    return http.app.state.service


def reply(model: BaseModel, status: int = HTTPStatus.OK, headers: dict[str, str] | None = None) -> Response:
    return Response(model.model_dump_json(), status, headers, media_type="application/json")


def error_reply(failure: Failure) -> Response:
    return reply(ErrorReply(detail=failure.details), failure.status, _ERROR_HEADERS.get(failure.status))


async def dispatched(http: Request, answer: Callable[[bytes, Control], Response], media_type: str = JSON) -> Response:
    """Calls `answer` on the body in a thread, since even parsing a large one would hold up the event loop."""
    body = await body_in(http, media_type)
    with service_of(http).dispatcher.admitted() as control:
        return await on_a_thread(http, partial(answer, body), control)


async def on_a_thread(http: Request, answer: Callable[[Control], Response], control: Control) -> Response:
    return await service_of(http).dispatcher.run(answer, control, partial(_disconnection, http))


def _require_type(http: Request, media_type: str) -> None:
    # Browsers let a foreign page send other types without asking the service first.
    if http.headers.get("content-type", "").partition(";")[0].strip().lower() != media_type:
        form = "JSON" if media_type == JSON else "a workbook"
        message = f"Send the body as {form}, with the header 'Content-Type: {media_type}'."
        raise Failure.saying(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "media_type", message, ("header", "Content-Type"))


async def body_in(http: Request, media_type: str = JSON) -> bytes:
    _require_type(http, media_type)
    megabytes = service_of(http).settings.max_body_megabytes

    def require_within_limit(size: int) -> None:
        if size > megabytes * 1e6:
            message = f"The body is over the limit of {megabytes:g} MB. Split it, or raise --max-body-megabytes."
            raise Failure.saying(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "too_large", message, ("body",))

    require_within_limit(int(http.headers.get("content-length", 0)))
    body = bytearray()
    async for chunk in http.stream():
        body += chunk
        require_within_limit(len(body))
    return bytes(body)


async def _disconnection(http: Request) -> None:
    while (await http.receive())["type"] != "http.disconnect":
        pass
