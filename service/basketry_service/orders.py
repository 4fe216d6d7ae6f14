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
from basketry.inversion import check_solve, run_solve
from basketry.portfolio import Portfolio, PortfolioResult, price_portfolio
from basketry.portfolio.setting import check_portfolio
from basketry.pricing import plan_request, run_request
from basketry.problem import resolve
from basketry.schema.market import Market
from basketry.schema.result import Plan
from basketry.schema.solve import Solution, SolveRequest
from basketry.schema.validation import refusals_from
from basketry_service.failures import Failure
from basketry_service.markets.models import (
    MarketVersion,
    PortfolioOnStoredMarket,
    PortfolioResultOnStoredMarket,
    RequestOnStoredMarket,
    ResultOnStoredMarket,
    SolutionOnStoredMarket,
    form_of,
)
from basketry_service.markets.resolved import ResolvedMarket
from basketry_service.markets.store import MarketStore
from basketry_service.metrics import count_price

Order = Request | Portfolio
Outcome = (
    Result | PortfolioResult | Solution | ResultOnStoredMarket | PortfolioResultOnStoredMarket | SolutionOnStoredMarket
)
_OnStoredMarket = RequestOnStoredMarket | PortfolioOnStoredMarket
Model = TypeVar("Model", bound=BaseModel)
Kind = TypeVar("Kind", bound=Order)

_OTHER_ROUTE = {
    "trades": "This is a portfolio, and this route takes one contract. Send it to /v1/portfolio or /v1/jobs.",
    "contract": "This is one contract, and this route takes a list of 'trades'. Send it to /v1/price or /v1/jobs.",
}


def read_as(model: type[Kind], body: bytes) -> Kind:
    data = _parsed(body)
    own, other = ("trades", "contract") if model is Portfolio else ("contract", "trades")
    if isinstance(data, dict) and other in data and own not in data:
        raise Refusal((other,), _OTHER_ROUTE[other], "extra_forbidden")
    return _validated(form_of(model, data), data)


def read_body(model: type[Model], body: bytes) -> Model:
    """For any other body with a `market`, spelt out or named."""
    data = _parsed(body)
    return _validated(form_of(model, data), data)


def read_order(body: bytes) -> Order:
    data = _parsed(body)
    fields = data if isinstance(data, dict) else {}
    model = Portfolio if "trades" in fields else SolveRequest if "solve" in fields else Request
    return _validated(form_of(model, data), data)


def read_market(body: bytes) -> tuple[Market, bytes]:
    """The market, and its JSON in the form that is stored."""
    data = _parsed(body)
    return _validated(Market, data), json.dumps(data, separators=(",", ":")).encode()


def digest(order: Order | Market) -> str:
    """The same for two bodies that differ only in spacing, the order of fields, or defaults spelt out.

    Digests are stored. Leaving defaults out keeps them valid when a later release adds a field.
    """
    fields = order.model_dump(mode="json", exclude_defaults=True)
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()


def market_of(order: Order, owner: str, markets: MarketStore) -> ResolvedMarket | None:
    """The stored market that the order names, as it is now. The functions below take it as `market`."""
    return markets.current(owner, order.market.name) if isinstance(order, _OnStoredMarket) else None


def version_of(order: Order, market: ResolvedMarket | None) -> MarketVersion | None:
    if market is None or not isinstance(order, _OnStoredMarket):
        return None
    return MarketVersion(name=order.market.name, version=market.version)


def plan(request: Request, runner: Runner, market: ResolvedMarket | None) -> Plan:
    return plan_request(request, runner.resources(), market.problem_of if market else resolve)


def vet(order: Order, runner: Runner, market: ResolvedMarket | None) -> None:
    """Raises now the refusal that the order would meet before its first task."""
    if isinstance(order, Portfolio):
        check_portfolio(_spelt_out(order, market))
        return
    if isinstance(order, SolveRequest):
        check_solve(order)
    plan(order, runner, market)


def carry_out(order: Order, runner: Runner, control: Control, market: ResolvedMarket | None) -> Outcome:
    version = version_of(order, market)
    if isinstance(order, Portfolio):
        book = price_portfolio(_spelt_out(order, market), runner, control)
        return PortfolioResultOnStoredMarket(**dict(book), market=version) if version else book
    resolver = market.problem_of if market else resolve
    if isinstance(order, SolveRequest):
        solution = run_solve(order, runner, control, resolver)
        return SolutionOnStoredMarket(**dict(solution), market=version) if version else solution
    result = run_request(order, runner, control, resolver)
    count_price(result.method["name"], result.converged)
    return ResultOnStoredMarket(**dict(result), market=version) if version else result


def _spelt_out(order: Portfolio, market: ResolvedMarket | None) -> Portfolio:
    return market.portfolio_of(order) if market and isinstance(order, PortfolioOnStoredMarket) else order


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
