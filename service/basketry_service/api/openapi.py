"""Describes bodies and errors. Routes parse their own bodies, so FastAPI cannot infer these."""

from collections.abc import Iterable
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from basketry_service.api.examples import Example
from basketry_service.failures import ErrorReply

_REFERENCE = "#/components/schemas/{model}"
_MEANINGS = {
    401: "The key is missing or wrong.",
    403: "The request came from a foreign web page.",
    404: "There is no such job or market under this key.",
    409: "The idempotency key was used for another request, or the key has its limit of markets.",
    413: "The body is too large.",
    415: "The body is not marked as JSON, or on a book's route as a workbook.",
    422: "The request is refused: `loc` names the field, and `msg` the cure.",
    429: "The service is full. Retry after the seconds in `Retry-After`.",
    503: "There is no worker or disk, or the service is stopping. Retry after the seconds in `Retry-After`.",
    504: "The time limit passed before there was any estimate.",
}

BODY_ERRORS = (413, 415, 422, 429)


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`. Errors are JSON even where its usual reply is a stream."""
    content = {"application/json": {"schema": _reference_to(ErrorReply)}}
    return {status: {"content": content, "description": _MEANINGS[status]} for status in statuses}


def body_of(*models: type[BaseModel], examples: Iterable[Example]) -> dict[str, Any]:
    """A route's `openapi_extra`, for a body that is one of `models`."""
    schemas = list(map(_reference_to, models))
    content = {
        "schema": {"oneOf": schemas} if len(schemas) > 1 else schemas[0],
        "examples": {example.name: {"summary": example.title, "value": example.request} for example in examples},
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def describe_models(app: FastAPI, *models: type[BaseModel]) -> None:
    """Adds the schemas that `body_of` and `errors` refer to. FastAPI keeps the document that it first made."""
    models = (*models, ErrorReply)
    _, found = models_json_schema([(model, "validation") for model in models], ref_template=_REFERENCE)
    app.openapi()["components"]["schemas"].update(found["$defs"])


def _reference_to(model: type[BaseModel]) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(model=model.__name__)}
