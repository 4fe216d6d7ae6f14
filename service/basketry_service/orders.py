"""What callers can ask to have priced, read from JSON and carried out in one way for routes and jobs alike."""

import codecs
import hashlib
import json
from collections import Counter
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json

from basketry import Refusal, Request, Result
from basketry.execution import Control, Runner
from basketry.portfolio import Portfolio, PortfolioResult, price_portfolio
from basketry.portfolio.setting import check_portfolio
from basketry.pricing import plan_request, run_request
from basketry.schema.validation import refusals_from
from basketry_service.failures import Failure
from basketry_service.metrics import count_price

Order = Request | Portfolio
Outcome = Result | PortfolioResult
Model = TypeVar("Model", bound=BaseModel)

_OTHER_ROUTE = {
    "trades": "This is a portfolio, and this route takes one contract. Send it to /v1/portfolio or /v1/jobs.",
    "contract": "This is one contract, and this route takes a list of 'trades'. Send it to /v1/price or /v1/jobs.",
}


def read_as(model: type[Model], body: bytes) -> Model:
    data = _parsed(body)
    own, other = ("trades", "contract") if model is Portfolio else ("contract", "trades")
    if isinstance(data, dict) and other in data and own not in data:
        raise Refusal((other,), _OTHER_ROUTE[other], "extra_forbidden")
    return _validated(model, data)


def read_order(body: bytes) -> Order:
    data = _parsed(body)
    if isinstance(data, dict) and "trades" in data:
        return _validated(Portfolio, data)
    return _validated(Request, data)


def digest(order: Order) -> str:
    """The same for two bodies that differ only in spacing, the order of fields, or defaults spelt out.

    Digests are stored. Leaving defaults out keeps them valid when a later release adds a field.
    """
    fields = order.model_dump(mode="json", exclude_defaults=True)
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()


def vet(order: Order, runner: Runner) -> None:
    """Raises now the refusal that the order would meet before its first task."""
    if isinstance(order, Portfolio):
        check_portfolio(order)
    else:
        plan_request(order, runner.resources())


def carry_out(order: Order, runner: Runner, control: Control) -> Outcome:
    if isinstance(order, Portfolio):
        return price_portfolio(order, runner, control)
    result = run_request(order, runner, control)
    count_price(result.method["name"], result.converged)
    return result


def _parsed(body: bytes) -> Any:
    """NaN and infinity pass, so that validation can name their field."""
    body = body.removeprefix(codecs.BOM_UTF8)
    try:
        # This parser bounds the nesting and insists on sound Unicode; only the other can see a repeated field.
        from_json(body)
    except ValueError as error:
        raise Refusal(
            (), f"The body is not usable JSON: {error}. Send a JSON object in UTF-8.", "json_invalid"
        ) from None
    return json.loads(body, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise Refusal((), f"The field '{name[:100]}' appears twice in one object. Send it once.", "json_invalid")
    return members


def _validated(model: type[Model], data: Any) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise Failure.refusing(refusals_from(error)) from None
