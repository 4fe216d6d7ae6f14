"""From a request to a problem."""

from collections.abc import Iterable

import numpy as np

from basketry.market.day_count import DayCounter
from basketry.models.model import Model
from basketry.models.resolve import resolve_market
from basketry.problem.problem import Problem
from basketry.products import Product
from basketry.products.claims import Option
from basketry.products.resolve import resolve_contract
from basketry.schema.contract import Contract
from basketry.schema.refusal import Refusal
from basketry.schema.request import Request
from basketry.schema.settings import Settings

DEFAULT_RELATIVE_TOLERANCE = 1e-4
_LARGEST_LOG_LEVEL = 100.0


def notional(model: Model, product: Product) -> float:
    """The size of the trade, against which the default tolerance is set."""
    size = 0.0
    if isinstance(product, Option):
        if product.digital is not None:
            size = abs(product.digital)
        elif product.on == "basket":
            size = float(np.abs(product.weights) @ model.spots)
        else:
            size = abs(float(product.underlying(model.spots)))
    return size or float(model.spots.mean())


def _require_representable(option: Option, model: Model) -> None:
    if abs(option.weights @ np.log(model.spots)) > _LARGEST_LOG_LEVEL:
        message = "The product of spot^weight is out of range. A geometric average's weights are powers, such as 1/d."
        raise Refusal(("contract", "weights"), message)


def pose(
    model: Model,
    day_counter: DayCounter,
    contract: Contract,
    tolerance: float | None,
    greeks: Iterable[str],
    settings: Settings,
) -> Problem:
    """A contract on a resolved market. `Problem.in_market` has yet to settle a knock-in that is hit."""
    product = resolve_contract(contract, model.names, day_counter)
    if isinstance(product, Option) and product.on == "geometric":
        _require_representable(product, model)
    tolerance = tolerance or DEFAULT_RELATIVE_TOLERANCE * notional(model, product)
    return Problem(model, product, tolerance, frozenset(greeks), settings)


def resolve(request: Request) -> Problem:
    model, day_counter = resolve_market(request.market), DayCounter(request.market.date, request.market.day_count)
    return pose(model, day_counter, request.contract, request.tolerance, request.greeks, request.method).in_market(
        model
    )
