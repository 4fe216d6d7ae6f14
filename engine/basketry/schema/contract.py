"""The contract of a request: an option, a payoff formula or a script."""

from typing import Annotated, Literal

from pydantic import Field

from basketry.schema.fields import MAX_ASSETS, MAX_DATES, Number, Positive, Strict, Time, form, forms, member

Exercise = Annotated[
    Annotated[Literal["european", "american"], form("style")]
    | Annotated[list[Time], Field(max_length=MAX_DATES), form("times")],
    forms(
        lambda value: "times" if not isinstance(value, str) else "style" if value in ("european", "american") else None,
        '"european", "american", or a list of times for a Bermudan',
    ),
]
Weights = Annotated[
    Annotated[list[Number], Field(max_length=MAX_ASSETS), form("list")]
    | Annotated[dict[str, Number], Field(max_length=MAX_ASSETS), form("named")],
    forms(lambda value: "named" if isinstance(value, dict) else "list", "a list, or an object by asset name"),
]


class BarrierTerms(Strict):
    """Watched continuously. A spot at or past the level is a hit now."""

    kind: Literal["down_out", "up_out", "down_in", "up_in"]
    asset: str
    """The name of the asset that is watched."""
    level: Positive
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


Contract = Annotated[
    Annotated[OptionContract, form("option")]
    | Annotated[FormulaContract, form("formula")]
    | Annotated[ScriptContract, form("script")],
    forms(lambda value: member(value, "type"), 'an object whose type is "option", "formula" or "script"'),
]
