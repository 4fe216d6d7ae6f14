"""The market of a request: assets, rates, volatilities and how they move together."""

from typing import Annotated, Any, Literal

from pydantic import Field

from basketry.schema.fields import (
    MAX_ASSETS,
    MAX_DATES,
    MAX_DIVIDENDS,
    MAX_MAGNITUDE,
    MAX_QUOTES,
    MAX_SCHEDULE,
    MAX_VOLATILITY,
    CorrelationValue,
    Date,
    Name,
    Number,
    Positive,
    RateValue,
    Speed,
    Strict,
    Time,
    Times,
    VolatilityValue,
    empty,
    form,
    forms,
    member,
)

Variance = Annotated[float, Field(strict=True, ge=0, le=MAX_VOLATILITY**2)]
DayCount = Literal["ACT/365F", "ACT/360", "30E/360"]


def _type_or_number(value: Any) -> str | None:
    return member(value, "type") if isinstance(value, (dict, Strict)) else "number"


class RateCurve(Strict):
    """Zero rates. The log discount factor is linear between pillars; the last forward rate goes on after them."""

    type: Literal["curve"]
    times: Times
    """Rising pillars, in years or as dates."""
    values: list[RateValue] = Field(max_length=MAX_DATES)
    """A continuously compounded zero rate for each pillar: 0.05 is 5%."""


KnownRate = Annotated[
    Annotated[RateValue, form("number")] | Annotated[RateCurve, form("curve")],
    forms(_type_or_number, 'a number or an object of type "curve"'),
]


class MeanRevertingRate(Strict):
    """dr = speed (mean - r) dt + volatility dW; under `cir` the noise has the further factor sqrt(r)."""

    type: Literal["vasicek", "cir"]
    initial: RateValue
    """Today's short rate."""
    mean: RateValue
    """The level that the rate reverts to."""
    speed: Speed
    """Per year."""
    volatility: VolatilityValue


class HullWhiteRate(Strict):
    """A Gaussian short rate fitted to today's curve."""

    type: Literal["hull_white"]
    curve: KnownRate
    speed: Speed
    """Of mean reversion, per year."""
    volatility: VolatilityValue
    """Absolute: 0.01 is 100 basis points a year."""


class FormulaRate(Strict):
    type: Literal["formula"]
    formula: str
    """The short rate, in `t` and the factors."""


Rate = Annotated[
    Annotated[RateValue, form("number")]
    | Annotated[RateCurve, form("curve")]
    | Annotated[MeanRevertingRate, form("reverting")]
    | Annotated[HullWhiteRate, form("hull_white")]
    | Annotated[FormulaRate, form("formula")],
    forms(
        lambda value: "reverting" if _type_or_number(value) in ("vasicek", "cir") else _type_or_number(value),
        'a number, or an object whose type is "curve", "vasicek", "cir", "hull_white" or "formula"',
    ),
]


class ImpliedVolatilityCurve(Strict):
    """Total variance is linear between pillars and may not fall; the volatility is flat outside them."""

    type: Literal["curve"]
    times: Times
    """Rising pillars, in years or as dates."""
    values: list[VolatilityValue] = Field(max_length=MAX_DATES)
    """An implied volatility for each pillar: 0.2 is 20%."""


class LocalVolatilityFormula(Strict):
    type: Literal["local"]
    formula: str
    """In `t`, the asset's own spot `S` and the factors."""


class LocalVolatilityTable(Strict):
    """Linear inside the table and flat outside."""

    type: Literal["local"]
    times: Times
    spots: list[Positive] = Field(min_length=1, max_length=MAX_DATES)
    values: list[list[VolatilityValue]] = Field(max_length=MAX_DATES)
    """A row for each time, with a volatility for each spot."""


class HestonVolatility(Strict):
    """dv = speed (mean - v) dt + volatility sqrt(v) dW."""

    type: Literal["heston"]
    initial: Variance
    """Today's variance: 0.04 for a volatility of 20%."""
    mean: Variance
    """The variance that it reverts to."""
    speed: Speed
    """Per year."""
    volatility: VolatilityValue
    """Of the variance."""
    correlation: CorrelationValue
    """Between the asset and its variance."""


class ImpliedVolatilitySurface(Strict):
    """Black volatilities of European options on the asset's forward. A local volatility is fitted to them."""

    type: Literal["implied"]
    times: Times
    """Rising expiries."""
    strikes: Annotated[list[Positive], Field(min_length=1, max_length=MAX_QUOTES)] | None = None
    """Rising. They stay where they are when the spot moves."""
    moneyness: Annotated[list[Positive], Field(min_length=1, max_length=MAX_QUOTES)] | None = None
    """In place of `strikes`: each strike over the spot, with which they then move."""
    values: list[Annotated[list[VolatilityValue | None], Field(max_length=MAX_QUOTES)]] = Field(max_length=MAX_DATES)
    """A row for each time, with a volatility for each strike, or null for no quote."""


def _volatility_form(value: Any) -> str | None:
    kind = _type_or_number(value)
    return "local_table" if kind == "local" and member(value, "formula") is None else kind


Volatility = Annotated[
    Annotated[VolatilityValue, form("number")]
    | Annotated[ImpliedVolatilityCurve, form("curve")]
    | Annotated[LocalVolatilityFormula, form("local")]
    | Annotated[LocalVolatilityTable, form("local_table")]
    | Annotated[HestonVolatility, form("heston")]
    | Annotated[ImpliedVolatilitySurface, form("implied")],
    forms(_volatility_form, 'a number, or an object whose type is "curve", "implied", "local" or "heston"'),
]


def _correlation_form(value: Any) -> str:
    if isinstance(value, str | dict) or not hasattr(value, "__len__"):
        return "number"
    first = next(iter(value), None)
    return "pairs" if isinstance(first, list | tuple) and first and isinstance(first[0], str) else "matrix"


Pairs = Annotated[list[tuple[str, str, CorrelationValue]], Field(max_length=MAX_ASSETS**2)]
Correlation = Annotated[
    Annotated[CorrelationValue, form("number")]
    | Annotated[list[list[CorrelationValue]], Field(max_length=MAX_ASSETS), form("matrix")]
    | Annotated[Pairs, form("pairs")],
    forms(_correlation_form, "one number, a matrix, or triples of two names and a number"),
]


class Dividend(Strict):
    """At its ex-time the spot falls from S to max(S (1 - fraction) - amount, 0)."""

    time: Time
    """One of today or earlier is already in the spot, and is ignored."""
    amount: Annotated[float, Field(strict=True, ge=0, le=MAX_MAGNITUDE)] = 0.0
    """Cash, in the currency of the spot."""
    fraction: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.0
    """Of the spot: 0.02 is 2%."""


class QuantoTerms(Strict):
    """The asset is quoted in another currency, and paid one for one in ours."""

    rate: KnownRate
    """Of the asset's currency."""
    fx_volatility: VolatilityValue
    fx_correlation: CorrelationValue
    """Between the asset and the exchange rate, which is our currency per unit of theirs."""


class Asset(Strict):
    name: Name
    spot: Positive
    """Today's price, in the currency of the result."""
    volatility: Volatility
    """Per square root of a year: 0.2 is 20%."""
    dividend_yield: Rate = 0.0
    """Continuously compounded. A stochastic one is a foreign short rate, stated under the foreign measure."""
    dividends: list[Dividend] = empty(list, max_length=MAX_DIVIDENDS)
    quanto: QuantoTerms | None = None
    fixings: dict[Date, Positive] = empty(dict, max_length=MAX_SCHEDULE)
    """Past closes, by date. They need `market.date`."""


class Factor(Strict):
    """A further diffusion under the pricing measure: dX = drift dt + diffusion dW."""

    name: Name
    initial: Number
    drift: str
    """A formula in `t` and the factors."""
    diffusion: str
    """A formula in `t` and the factors."""
    floor: Number | None = None
    """The lowest value that the factor takes."""


class MertonJumps(Strict):
    """One Poisson clock and jointly normal log jumps, on top of the diffusion."""

    type: Literal["merton"]
    intensity: Annotated[float, Field(strict=True, ge=0, le=1000)]
    """Jumps expected per year."""
    mean: list[Annotated[float, Field(strict=True, ge=-10, le=10)]] = Field(max_length=MAX_ASSETS)
    """Of each asset's log jump."""
    volatility: list[VolatilityValue] = Field(max_length=MAX_ASSETS)
    """The standard deviation of each asset's log jump."""
    correlation: Correlation | None = None
    """Of the log jumps; needed with two or more assets."""


class ClockJumps(Strict):
    """The assets' Brownian motion, with drift `theta`, run on one gamma or inverse Gaussian clock of mean t."""

    type: Literal["variance_gamma", "nig"]
    nu: Annotated[float, Field(strict=True, gt=0, le=100)]
    """The clock's variance per year."""
    theta: list[Annotated[float, Field(strict=True, ge=-100, le=100)]] = Field(max_length=MAX_ASSETS)
    """Each asset's drift per unit of clock time."""


Jumps = Annotated[
    Annotated[MertonJumps, form("merton")] | Annotated[ClockJumps, form("clock")],
    forms(
        lambda value: "clock" if member(value, "type") in ("variance_gamma", "nig") else member(value, "type"),
        'an object whose type is "merton", "variance_gamma" or "nig"',
    ),
]


class Market(Strict):
    rate: Rate
    """The continuously compounded interest rate: 0.05 is 5%."""
    assets: list[Asset] = Field(min_length=1, max_length=MAX_ASSETS)
    correlation: Correlation | None = None
    """Of the assets' Brownian motions: one number, a matrix in the order of `assets`, or a triple for every pair."""
    date: Date | None = None
    """Today; needed wherever a time is given as a date."""
    day_count: DayCount = "ACT/365F"
    dividend_model: Literal["spot", "escrowed"] = "spot"
    """What the volatility applies to: the whole spot, or the spot less the cash dividends still to come."""
    factors: list[Factor] = empty(list, max_length=50)
    factor_correlation: Pairs = empty(list)
    """Triples among asset and factor names, `rate`, `variance:NAME` and `yield:NAME`. A pair left out is 0."""
    jumps: Jumps | None = None
    driver: str | None = None
    """The f of -dY = f dt - Z dW in place of `-rate*Y`: a formula in `t`, `rate`, `Y`, `hedge` and the assets."""
