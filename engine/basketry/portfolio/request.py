"""A request for a portfolio: one market, its trades and the scenarios."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_core import PydanticCustomError, PydanticSerializationError, to_jsonable_python

from basketry.schema.contract import Contract
from basketry.schema.fields import (
    MAX_ASSETS,
    Name,
    Number,
    Positive,
    RateValue,
    Strict,
    Time,
    decimal_within,
    form,
    forms,
    percentage_error,
)
from basketry.schema.market import Market
from basketry.schema.request import Greek, TimeLimit
from basketry.schema.settings import AutoSettings, Settings

MAX_TRADES = 100_000
MAX_SCENARIOS = 2_000
MAX_CELLS = 250_000
_LARGEST_RISE = 4


def _as_json(value: Any) -> Any:
    try:
        return to_jsonable_python(value, fallback=lambda array: array.tolist())
    except (PydanticSerializationError, AttributeError, ValueError):
        raise PydanticCustomError("contract", "Send the contract as a plain JSON object.") from None


def _spot_shift(value: float) -> float:
    if not -1 < value <= _LARGEST_RISE:
        raise percentage_error(value, -1 if value < 0 else _LARGEST_RISE, "spot shift")
    return value


# A contract is checked when its trade is priced, so that a wrong one fails alone.
UncheckedContract = Annotated[dict[str, Any], BeforeValidator(_as_json, json_schema_input_type=Contract | dict)]

RelativeShift = Annotated[
    float,
    Field(strict=True, json_schema_extra={"exclusiveMinimum": -1, "maximum": _LARGEST_RISE}),
    AfterValidator(_spot_shift),
]
VolatilityShift = Annotated[
    float, Field(strict=True, json_schema_extra={"minimum": -1, "maximum": 1}), decimal_within(1.0, "volatility shift")
]
CorrelationShift = Annotated[float, Field(strict=True, ge=-2, le=2)]
SpotShifts = Annotated[
    Annotated[RelativeShift, form("number")] | Annotated[dict[str, RelativeShift], form("named")],
    forms(lambda value: "named" if isinstance(value, dict) else "number", "a number, or an object by asset name"),
]
VolatilityShifts = Annotated[
    Annotated[VolatilityShift, form("number")] | Annotated[dict[str, VolatilityShift], form("named")],
    forms(lambda value: "named" if isinstance(value, dict) else "number", "a number, or an object by asset name"),
]
DividendShift = Annotated[float, Field(strict=True, ge=-1, le=_LARGEST_RISE)]
DividendShifts = Annotated[
    Annotated[DividendShift, form("number")] | Annotated[dict[str, DividendShift], form("named")],
    forms(lambda value: "named" if isinstance(value, dict) else "number", "a number, or an object by asset name"),
]
CorrelationShifts = Annotated[
    Annotated[CorrelationShift, form("number")] | Annotated[list[tuple[str, str, CorrelationShift]], form("pairs")],
    forms(lambda value: "pairs" if isinstance(value, list) else "number", "a number, or triples for some pairs"),
]


class Trade(Strict):
    id: Name
    """Unique in the portfolio."""
    quantity: Number = 1.0
    """Negative for a short position."""
    assets: Annotated[list[str], Field(min_length=1, max_length=MAX_ASSETS)] | None = None
    """The assets that it uses, in the order of its weights. By default those that its weights name, or else all."""
    contract: UncheckedContract
    """As in a price request. A mistake in it fails this trade alone."""
    tolerance: Positive | None = None
    """For one unit, in place of the portfolio's."""
    method: Settings | None = None
    """In place of the portfolio's."""


class Scenario(Strict):
    """A move of the market. A number moves every asset or pair; a name left out does not move."""

    name: Name
    spot_shift: SpotShifts = 0.0
    """Relative: -0.1 takes 10% off the spot."""
    volatility_shift: VolatilityShifts = 0.0
    """Added: 0.05 takes 20% to 25%. Curves move in parallel, and a stochastic volatility at its start."""
    rate_shift: RateValue = 0.0
    """Added to the interest rate: 0.01 is 100 basis points."""
    correlation_shift: CorrelationShifts = 0.0
    """Added to the correlations between assets."""
    dividend_shift: DividendShifts = 0.0
    """Relative: -1 removes an asset's discrete dividends, or if it lists none its yield."""
    date: Time | None = None
    """Moves today forward to this time first, with spots held and taken as the fixings in between."""


class Portfolio(Strict):
    market: Market
    trades: list[Trade] = Field(min_length=1, max_length=MAX_TRADES)
    scenarios: list[Scenario] = Field(default=[], max_length=MAX_SCENARIOS)
    tolerance: Positive | None = None
    """The absolute error wanted for one unit of each trade. By default 1e-4 of its notional."""
    time_limit: TimeLimit | None = None
    """Seconds for the whole portfolio. By default 60 and at most 600, except in a job, which needs none."""
    greeks: list[Greek] = Field(default=[], max_length=100)
    """For every trade."""
    scenario_greeks: Annotated[list[Greek], Field(max_length=100)] | None = None
    """Those of `greeks` that are wanted in the scenarios too. By default all, which can take ten times as long."""
    method: Settings = AutoSettings()
