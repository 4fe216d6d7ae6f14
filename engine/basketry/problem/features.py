"""What a problem needs of a method, beyond a European basket option under Black-Scholes with curves.

A method lists the features that it supports, so a new one is refused by every method until it says otherwise.
"""

import math
from collections.abc import Iterator
from enum import Enum

from basketry.market.curves import Curve, VolatilityCurve, VolatilityTable
from basketry.market.implied import ImpliedSurface
from basketry.models.model import Model
from basketry.models.processes import Heston, HullWhite, Merton, RandomClock, ShortRate
from basketry.products import Product
from basketry.products.claims import FormulaClaim, Option
from basketry.products.script import Script
from basketry.schema.refusal import Location
from basketry.scripting import Formula


class Feature(Enum):
    """Each value completes "<method> cannot price ..."."""

    FORMULA = "a formula"
    TIMELINE = "a timeline (a script, note, average, barrier on dates or late payment)"
    GEOMETRIC = "a geometric average"
    RAINBOW = "an option on a maximum or minimum"
    DIGITAL = "a digital"
    EARLY_EXERCISE = "early exercise"
    BARRIER = "a barrier"
    DOUBLE_BARRIER = "a double barrier"
    CONTINUOUS_WATCH = "a level that a note or an average watches continuously, or one on several assets"
    DRIVER = "a driver"
    JUMPS = "jumps"
    FACTORS = "factors"
    FORMULA_RATE = "a rate or a yield given by a formula"
    STOCHASTIC_RATE = "a stochastic rate or yield"
    LOCAL_VOLATILITY = "a local volatility"
    STOCHASTIC_VOLATILITY = "a stochastic volatility"
    IMPLIED_SURFACE = "an implied surface"
    QUANTO = "a quanto"
    PROPORTIONAL_DIVIDENDS = "proportional dividends"
    ESCROWED_DIVIDENDS = "escrowed cash dividends"
    SPOT_DIVIDENDS = "cash dividends under the spot model"


# A kind of part that is missing here raises, rather than pass as basic.
_BY_KIND: dict[object, Feature | None] = {
    **dict.fromkeys([Option, "basket", Curve, VolatilityCurve, type(None)]),
    **dict.fromkeys(["max", "min"], Feature.RAINBOW),
    **dict.fromkeys([ShortRate, HullWhite], Feature.STOCHASTIC_RATE),
    **dict.fromkeys([Merton, RandomClock], Feature.JUMPS),
    "geometric": Feature.GEOMETRIC,
    FormulaClaim: Feature.FORMULA,
    Script: Feature.TIMELINE,
    VolatilityTable: Feature.LOCAL_VOLATILITY,
    ImpliedSurface: Feature.IMPLIED_SURFACE,
    Heston: Feature.STOCHASTIC_VOLATILITY,
}
Found = Iterator[tuple[Feature | None, Location]]


def _of_product(product: Product) -> Found:
    yield _BY_KIND[type(product)], ("contract", "type")
    if isinstance(product, Option):
        yield _BY_KIND[product.on], ("contract", "on")
        yield Feature.DIGITAL if product.digital is not None else None, ("contract", "digital")
    yield Feature.BARRIER if product.barrier else None, ("contract", "barrier")
    if product.barrier and product.barrier.upper < math.inf:
        yield Feature.DOUBLE_BARRIER, ("contract", "barrier", "kind")
    if isinstance(product, Script) and product.watch:
        yield Feature.CONTINUOUS_WATCH, ("contract", "knock_in" if product.recording else "barrier")
    if not (isinstance(product, Script) or product.european):
        yield Feature.EARLY_EXERCISE, ("contract", "exercise")


def _of_model(model: Model) -> Found:
    def kind(part: object, as_formula: Feature) -> Feature | None:
        return as_formula if isinstance(part, Formula) else _BY_KIND[type(part)]

    yield kind(model.driver, Feature.DRIVER), ("market", "driver")
    yield _BY_KIND[type(model.jumps)], ("market", "jumps")
    yield Feature.FACTORS if model.factors else None, ("market", "factors")
    yield kind(model.rate, Feature.FORMULA_RATE), ("market", "rate")
    for index, asset in enumerate(model.assets):
        yield kind(asset.volatility, Feature.LOCAL_VOLATILITY), ("market", "assets", index, "volatility")
        yield kind(asset.dividend_yield, Feature.FORMULA_RATE), ("market", "assets", index, "dividend_yield")
        if asset.quanto:
            yield Feature.QUANTO, ("market", "assets", index, "quanto")
        if (dividends := asset.dividends).falls:
            location = ("market", "assets", index, "dividends")
            cash = Feature.ESCROWED_DIVIDENDS if dividends.escrowed else Feature.SPOT_DIVIDENDS
            yield cash if dividends.has_cash else None, location
            yield Feature.PROPORTIONAL_DIVIDENDS if any(fall.kept < 1 for fall in dividends.falls) else None, location


def features_of(model: Model, product: Product) -> dict[Feature, Location]:
    """Each with the first place in the request that needs it."""
    found: dict[Feature, Location] = {}
    for feature, location in (*_of_product(product), *_of_model(model)):
        if feature:
            found.setdefault(feature, location)
    return found
