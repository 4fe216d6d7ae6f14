"""The one shape of every error reply, and the status that each of the engine's exceptions gets."""

import logging
from http import HTTPStatus
from typing import Self

from pydantic import ConfigDict
from starlette.requests import ClientDisconnect

from basketry.execution import Cancelled, TimeLimitReached, Unavailable
from basketry.schema.refusal import Location, Refusal
from basketry.schema.result import Reply
from basketry_service.logs import log, request_id

_CLIENT_CLOSED_REQUEST = 499


class Detail(Reply):
    """A refusal may add more, such as a script's `line` and `column`."""

    model_config = ConfigDict(extra="allow")

    loc: list[str | int]
    """The path to the field at fault; empty if no field is."""
    msg: str
    """What is wrong, and what to do instead."""
    type: str
    """A stable name for the kind of fault."""


class ErrorReply(Reply):
    detail: list[Detail]


class Failure(Exception):
    """Ends a request, or a job, with an error status."""

    def __init__(self, status: int, details: list[Detail]) -> None:
        super().__init__(status)
        self.status = int(status)
        self.details = details

    @classmethod
    def saying(cls, status: int, kind: str, message: str, location: Location = ()) -> Self:
        return cls(status, [Detail(loc=list(location), msg=message, type=kind)])

    @classmethod
    def refusing(cls, refusals: list[Refusal], within: Location = ("body",)) -> Self:
        details = [Detail.model_validate(each.detail() | {"loc": [*within, *each.location]}) for each in refusals]
        return cls(HTTPStatus.UNPROCESSABLE_ENTITY, details)


def failure_of(error: BaseException) -> Failure:
    """What to tell the caller. Anything unforeseen is logged, and its message withheld."""
    match error:
        case Failure():
            return error
        case Refusal():
            return Failure.refusing([error])
        case TimeLimitReached():
            return Failure.saying(HTTPStatus.GATEWAY_TIMEOUT, "time_limit", str(error), ("body", "time_limit"))
        case Unavailable():
            return Failure.saying(HTTPStatus.SERVICE_UNAVAILABLE, "unavailable", str(error))
        case Cancelled():
            return Failure.saying(HTTPStatus.SERVICE_UNAVAILABLE, "stopping", "The service is stopping. Send it again.")
        case ClientDisconnect():
            return Failure.saying(_CLIENT_CLOSED_REQUEST, "disconnected", "The caller left.")
    log("internal error", logging.ERROR, error)
    message = f"Basketry failed through a fault of its own. Its log has the place, under {request_id.get()}."
    return Failure.saying(HTTPStatus.INTERNAL_SERVER_ERROR, "internal_error", message)
