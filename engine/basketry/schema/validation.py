"""Turns pydantic's complaints into refusals that name the field and the cure."""

import difflib
from collections.abc import Iterator, Mapping, Sized
from functools import cache
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from basketry.schema.fields import Strict
from basketry.schema.refusal import Location, Refusal

Validated = TypeVar("Validated", bound=BaseModel)

_MOST_REFUSALS = 20
_MOST_FIELDS_LISTED = 6
_LIMITS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than": "below",
    "less_than_equal": "at most",
}
_CURES = {
    "missing": "This field is required. Add it.",
    "finite_number": "NaN and infinity are not allowed. Send a finite number.",
    "float_type": "Send a plain number such as 1000.5: without quotes, separators or a percent sign.",
    "int_type": "Send a whole number, without quotes or a decimal point.",
    "bool_type": "Send true or false, without quotes.",
    "string_pattern_mismatch": 'Send a tenor such as "1D", "2W", "3M" or "1Y".',
    "string_type": "Send text, in double quotes.",
    "string_too_short": "This cannot be empty. Send some text.",
    "dict_type": "Send an object.",
    "list_type": "Send a list, in square brackets.",
    "model_type": "Send an object.",
    "model_attributes_type": "Send an object.",
}


def _abbreviates(short: str, name: str) -> bool:
    parts, words = short.lower().split("_"), name.lower().split("_")
    return len(short) > 2 and len(parts) == len(words) and all(map(str.startswith, words, parts))


def suggestion(name: str, known: list[str]) -> str:
    """A hint that names the nearest known name, or nothing if none is near."""
    nearest = [each for each in known if _abbreviates(name, each)] or difflib.get_close_matches(name[:100], known, n=1)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def require_count(items: Sized, count: int, each: str, location: Location) -> None:
    if len(items) != count:
        field = next(part for part in reversed(location) if isinstance(part, str))
        raise Refusal(location, f"'{field}' has {len(items)} entries. Send {count}, one for each {each}.")


def _models(base: type[BaseModel]) -> Iterator[type[BaseModel]]:
    for model in base.__subclasses__():
        yield model
        yield from _models(model)


@cache
def _field_names() -> frozenset[str]:
    return frozenset(name for model in _models(Strict) for name in model.model_fields)


def _fields_in(annotation: Any) -> Iterator[str]:
    if isinstance(annotation, type) and annotation in _models(Strict):
        yield from (field.alias or name for name, field in annotation.model_fields.items())  # type: ignore[attr-defined]
    for part in get_args(annotation):
        yield from _fields_in(part)


def _fields_at(location: Location) -> list[str]:
    """Those that an object there may have, judged by the name of the field that holds it."""
    holder = next((part for part in reversed(location) if isinstance(part, str)), "")
    holders = (model.model_fields[holder] for model in _models(Strict) if holder in model.model_fields)
    return list(dict.fromkeys(name for field in holders for name in _fields_in(field.annotation)))


def _listing(fields: list[str]) -> str:
    return f" The fields here are {', '.join(fields)}." if 0 < len(fields) <= _MOST_FIELDS_LISTED else ""


def _message(error: Mapping[str, Any], location: Location) -> str:
    if error["type"] == "extra_forbidden":
        name, fields = str(error["loc"][-1]), _fields_at(location[:-1])
        if name in _field_names():
            return f"The field '{name}' does not belong here. Move or remove it.{_listing(fields)}"
        hint = suggestion(name, sorted(fields or _field_names())) or _listing(fields) or " Remove it."
        return f"Unknown field '{name[:100]}'.{hint}"
    if error["type"] == "model_type":
        return _CURES["model_type"] + _listing(_fields_at(location))
    if isinstance(error.get("input"), float) and error["input"] - error["input"] != 0:
        return _CURES["finite_number"]
    if error["type"] in _LIMITS:
        return f"Send a number that is {_LIMITS[error['type']]} {float(next(iter(error['ctx'].values()))):.15g}."
    if error["type"] == "too_long":
        return f"This has more than the limit of {error['ctx']['max_length']:,} entries. Send fewer."
    if error["type"] == "too_short" and error["ctx"]["min_length"] == 1:
        return "This list cannot be empty. Send at least one entry."
    return _CURES.get(error["type"], error["msg"])


def refusal_from(error: Mapping[str, Any]) -> Refusal:
    """One of pydantic's errors, without the labels of a field's forms and without the user's input."""
    location = tuple(
        part for part in error["loc"] if part != "[key]" and not (str(part).startswith("<") and str(part).endswith(">"))
    )
    return Refusal(location, _message(error, location), error["type"])


def refusals_from(failure: ValidationError) -> list[Refusal]:
    """Unknown fields come first, since a misspelling also shows up as a missing field."""
    errors = sorted(failure.errors(include_url=False), key=lambda error: error["type"] != "extra_forbidden")
    return [refusal_from(error) for error in errors[:_MOST_REFUSALS]]


def validated(model: type[Validated], data: Any) -> Validated:
    """The model built from `data`; raises the first refusal."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        raise refusals_from(failure)[0] from None
