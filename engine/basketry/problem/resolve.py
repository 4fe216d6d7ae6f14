"""From a request to a problem."""

from collections.abc import Iterable

import numpy as np

from basketry.market.day_count import DayCounter
from basketry.models.model import Model
from basketry.models.resolve import resolve_market
from basketry.problem.problem import Problem
from basketry.products import Product
from basketry.products.claims import Option
from basketry.products.options import option_notional
from basketry.products.resolve import resolve_contract
from basketry.products.script import Script
from basketry.schema.contract import Contract
from basketry.schema.request import Request
from basketry.schema.settings import Settings

DEFAULT_RELATIVE_TOLERANCE = 1e-4


def notional(model: Model, product: Product) -> float:
    """The size of the trade, against which the default tolerance is set."""
    size = option_notional(product, model) if isinstance(product, Option) else getattr(product, "notional", None)
    return size or float(model.spots.mean())


def pose(
    model: Model,
    day_counter: DayCounter,
    contract: Contract,
    tolerance: float | None,
    greeks: Iterable[str],
    settings: Settings,
) -> Problem:
    """A contract on a resolved market. `Problem.in_market` has yet to settle a knock-in, and bind a note's payments."""
    product, state, schedule = resolve_contract(contract, model, day_counter)
    horizon = product.last_observation if isinstance(product, Script) else product.maturity
    model = model.until(horizon, np.array([0.0, *product.event_times]))
    tolerance = tolerance or DEFAULT_RELATIVE_TOLERANCE * notional(model, product)
    return Problem(model, product, tolerance, frozenset(greeks), settings, state, schedule)


def resolve(request: Request) -> Problem:
    model, day_counter = resolve_market(request.market), DayCounter(request.market.date, request.market.day_count)
    posed = pose(model, day_counter, request.contract, request.tolerance, request.greeks, request.method)
    return posed.in_market(posed.model)
