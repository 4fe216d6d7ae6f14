"""The contract of a request: an option, an autocallable note, a payoff formula or a script."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from basketry.schema.fields import (
    MAX_ASSETS,
    MAX_DATES,
    Date,
    Flag,
    Number,
    Positive,
    RateValue,
    Strict,
    Time,
    decimal_within,
    form,
    forms,
    member,
    percentage_error,
)
from basketry.schema.schedule import Dates, Rule, TimeList, times_form

Exercise = Annotated[
    Annotated[Literal["european", "american"], form("style")]
    | Annotated[list[Time], Field(max_length=MAX_DATES), form("times")]
    | Rule,
    forms(
        lambda value: times_form(value) or ("style" if value in ("european", "american") else None),
        '"european", "american", or for a Bermudan a list of times or a schedule',
    ),
]
Weights = Annotated[
    Annotated[list[Number], Field(max_length=MAX_ASSETS), form("list")]
    | Annotated[dict[str, Number], Field(max_length=MAX_ASSETS), form("named")],
    forms(lambda value: "named" if isinstance(value, dict) else "list", "a list, or an object by asset name"),
]


BarrierLevel = Annotated[
    Annotated[Positive, form("one")] | Annotated[tuple[Positive, Positive], form("two")],
    forms(lambda value: "two" if isinstance(value, list | tuple) else "one", "a level, or [lower, upper]"),
]


class BarrierTerms(Strict):
    """Hit when what it watches is at or past the level."""

    kind: Literal["down_out", "up_out", "down_in", "up_in", "double_out", "double_in"]
    asset: str | None = None
    """The name of the asset that is watched. By default it watches the option's own underlying."""
    level: BarrierLevel
    """[lower, upper] for a double barrier."""
    times: Dates | None = None
    """It is watched at these times only. By default continuously, from today."""
    hit: Flag | None = None
    """Whether it was hit before today. By default past `times` read the fixings."""
    rebate: Number = 0.0
    """Cash paid when a knock-out is hit, or at maturity if a knock-in never came in."""


class OptionContract(Strict):
    type: Literal["option"]
    right: Literal["call", "put"]
    on: Literal["basket", "geometric", "max", "min"] = "basket"
    """The sum, maximum or minimum of weight x spot, or the product of spot^weight."""
    weights: Weights | None = None
    """Of either sign. By default 1/d each for `basket` and `geometric`, and 1 each for `max` and `min`."""
    strike: Number
    """Of any sign, in the currency of the spots."""
    maturity: Time
    """In years or as a date; 0 is expiry day."""
    exercise: Exercise = "european"
    """American includes today. A list always includes maturity, and its past dates are dropped."""
    digital: Number | None = None
    """Cash paid when in the money, in place of the difference."""
    barrier: BarrierTerms | None = None
    average: Dates | None = None
    """The payoff is on the arithmetic mean of the underlying over these times. European exercise only."""
    payment: Time | None = None
    """When a European payoff is paid: at or after maturity."""


class FormulaContract(Strict):
    type: Literal["formula"]
    payoff: str
    """A formula in the assets and `t`."""
    maturity: Time
    """In years or as a date; 0 is expiry day."""
    exercise: Exercise = "european"


class ScriptContract(Strict):
    type: Literal["script"]
    source: str
    """The product, in the script language."""
    start: Date | None = None
    """Where its clock starts; by default today. From a past date it runs on the fixings up to today."""


def _ratio(value: float) -> float:
    if value > _LARGEST_RATIO:
        raise percentage_error(value, _LARGEST_RATIO, "ratio")
    return value


def _one_or_each(value: object) -> str:
    return "each" if isinstance(value, list) else "one"


_LARGEST_RATIO = 5.0
_ONE_OR_EACH = forms(_one_or_each, "one number, or a list with one for each observation")
Ratio = Annotated[
    float, Field(strict=True, ge=0, json_schema_extra={"maximum": _LARGEST_RATIO}), AfterValidator(_ratio)
]
Coupon = Annotated[
    float, Field(strict=True, json_schema_extra={"minimum": -1, "maximum": 1}), decimal_within(1, "coupon")
]
Triggers = Annotated[
    Annotated[Ratio | None, form("one")] | Annotated[list[Ratio | None], Field(max_length=MAX_DATES), form("each")],
    _ONE_OR_EACH,
]
Coupons = Annotated[
    Annotated[Coupon, form("one")] | Annotated[list[Coupon | None], Field(max_length=MAX_DATES), form("each")],
    _ONE_OR_EACH,
]
Initial = Annotated[
    Annotated[dict[str, Positive], Field(max_length=MAX_ASSETS), form("levels")] | Annotated[Time, form("time")],
    forms(lambda value: "levels" if isinstance(value, dict) else "time", "a level for each asset by name, or a time"),
]
KnockInTimes = Annotated[
    Annotated[Literal["maturity", "continuous"], form("style")] | TimeList | Rule,
    forms(
        lambda value: times_form(value) or ("style" if value in ("maturity", "continuous") else None),
        '"maturity", "continuous", a list of times or a schedule',
    ),
]


class KnockIn(Strict):
    level: Ratio
    """The note knocks in when its performance is below this."""
    times: KnockInTimes = "maturity"
    hit: Flag | None = None
    """Whether it knocked in before today. By default the fixings tell."""


class AutocallableContract(Strict):
    """A Phoenix, an Athena or a barrier reverse convertible. Its levels are ratios to the initial levels."""

    type: Literal["autocallable"]
    notional: Positive = 100.0
    on: Literal["min", "max", "basket"] = "min"
    """The performance: the least or greatest of spot / initial level, or their mean."""
    weights: Weights | None = None
    """For `basket`: the performances are summed by these."""
    initial: Initial | None = None
    """A level for each asset, or the time at which they are fixed. By default today's spots."""
    observations: Dates
    payments: Dates | None = None
    """A time for each observation. By default each pays at once."""
    payment_lag: Annotated[int, Field(strict=True, ge=0, le=260)] | None = None
    """In place of `payments`: business days after each observation, on its schedule's calendar."""
    autocall: Triggers = None
    """At or above this the note pays its notional and ends; null for no call."""
    coupon: Coupons = 0.0
    """For one period, as a share of the notional."""
    coupon_barrier: Triggers = 0.0
    """At or above this the coupon is paid; null for no coupon."""
    memory: Flag = False
    """A coupon is paid with all those missed since the last one paid."""
    knock_in: KnockIn | None = None
    put_strike: Annotated[Ratio, Field(gt=0)] = 1.0
    """Once knocked in, the note redeems at notional x min(performance / put_strike, 1)."""
    issuer_call: Dates | None = None
    """The observations at which the issuer may redeem at the notional."""
    funding_spread: RateValue = 0.0
    """Added to the rate when the payments are discounted."""


Contract = Annotated[
    Annotated[OptionContract, form("option")]
    | Annotated[AutocallableContract, form("autocallable")]
    | Annotated[FormulaContract, form("formula")]
    | Annotated[ScriptContract, form("script")],
    forms(
        lambda value: member(value, "type"), 'an object whose type is "option", "autocallable", "formula" or "script"'
    ),
]
