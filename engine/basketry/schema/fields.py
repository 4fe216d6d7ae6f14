"""Field types and limits shared by the request's models."""

import datetime
import re
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag
from pydantic_core import PydanticCustomError

MAX_ASSETS = 500
MAX_DATES = 5000
MAX_SCHEDULE = 12_000  # over thirty years of calendar days
MAX_QUOTES = 20_000
MAX_DIVIDENDS = 1000
MAX_YEARS = 100.0
MAX_MAGNITUDE = 1e15
MAX_VOLATILITY = 5.0


class Strict(BaseModel):
    """Refuses unknown fields and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, use_attribute_docstrings=True)


def form(name: str) -> Tag:
    """Labels one form of a field. The brackets let a refusal's location leave the label out."""
    return Tag(f"<{name}>")


def forms(choose: Callable[[Any], str | None], expected: str) -> Discriminator:
    """Picks a field's form by its shape, so that a refusal speaks of that form alone."""
    of_number = f"<{choose(0.0)}>"
    return Discriminator(
        lambda value: of_number if type(value) is float else f"<{choose(value)}>",
        custom_error_type="unknown_form",
        custom_error_message=f"Send {expected}.",
    )


def empty(kind: Callable[[], Any], **limits: Any) -> Any:
    """A field that is an empty list or dict by default. pydantic would deep-copy a plain default each time."""
    return Field(default_factory=kind, json_schema_extra={"default": kind()}, **limits)


def member(value: Any, name: str) -> Any:
    """Reads a field of an object that may or may not be validated yet."""
    return value.get(name) if isinstance(value, dict) else getattr(value, name, None)


def decimal_within(limit: float, what: str) -> AfterValidator:
    def check(value: float) -> float:
        if abs(value) > limit:
            raise percentage_error(value, limit, what)
        return value

    return AfterValidator(check)


def percentage_error(value: float, limit: float, what: str) -> PydanticCustomError:
    return PydanticCustomError(
        "percentage",
        f"A {what} of {value:g} is beyond the limit of {limit:g}. Send a decimal, not a percentage: "
        f"{value / 100:g} for {value:g}%.",
    )


def _iso_date(cure: str) -> BeforeValidator:
    def parse(value: Any) -> Any:
        if isinstance(value, datetime.date):
            return value
        try:
            return datetime.date.fromisoformat(value)
        except (TypeError, ValueError):
            raise PydanticCustomError("date", cure) from None

    return BeforeValidator(parse)


def _printable(text: str) -> str:
    if not text.isprintable() or text != text.strip():
        raise PydanticCustomError("name", "Send a name of printable characters, with no space at either end.")
    return text


Number = Annotated[float, Field(strict=True, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Positive = Annotated[float, Field(strict=True, gt=0, le=MAX_MAGNITUDE)]
Speed = Annotated[float, Field(strict=True, ge=0, le=1000)]
RateValue = Annotated[
    float, Field(strict=True, json_schema_extra={"minimum": -1, "maximum": 1}), decimal_within(1.0, "rate")
]
VolatilityValue = Annotated[
    float,
    Field(strict=True, ge=0, json_schema_extra={"maximum": MAX_VOLATILITY}),
    decimal_within(MAX_VOLATILITY, "volatility"),
]
CorrelationValue = Annotated[float, Field(strict=True), decimal_within(1.0 + 1e-12, "correlation")]
Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_printable)]
Date = Annotated[datetime.date, _iso_date("Send an ISO date such as 2027-06-18.")]
_DateOfTime = Annotated[
    datetime.date,
    _iso_date('Send years, unquoted, such as 1.5; an ISO date such as "2027-06-18"; or a tenor such as "6M".'),
]
_TENOR = re.compile(r"^[0-9]{1,5}[DWMYdwmy]$")
Tenor = Annotated[str, Field(pattern=_TENOR.pattern)]


def _time_form(value: Any) -> str:
    if isinstance(value, str) and _TENOR.fullmatch(value):
        return "tenor"
    return "date" if isinstance(value, str | datetime.date) else "years"


Time = Annotated[
    Annotated[Number, form("years")] | Annotated[_DateOfTime, form("date")] | Annotated[Tenor, form("tenor")],
    forms(_time_form, "years, an ISO date or a tenor"),
]
Times = Annotated[list[Time], Field(min_length=1, max_length=MAX_DATES)]
Flag = Annotated[bool, Field(strict=True)]
