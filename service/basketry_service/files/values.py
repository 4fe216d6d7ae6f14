"""The kinds of value that a column can hold, and how a cell's text becomes one."""

import re
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

from basketry_service.files.notation import Notation, Unreadable, is_dash, is_time, unit_of
from basketry_service.files.sheet import Cell
from basketry_service.files.typography import half_width, plain_formula

COMMA_PAIR = re.compile(r"[0-9]+,[0-9]+")

_FREQUENCIES = {
    "daily": "1D",
    "weekly": "1W",
    "monthly": "1M",
    "quarterly": "3M",
    **dict.fromkeys(("semiannual", "semiannually", "semi_annual", "semi_annually"), "6M"),
    **dict.fromkeys(("annual", "annually", "yearly"), "1Y"),
}
_FLAGS = dict.fromkeys(("yes", "y", "true", "1", "x", "ja", "wahr", "oui", "vrai"), True)
_FLAGS |= dict.fromkeys(("no", "n", "false", "0", "nein", "falsch", "non", "faux"), False)
_SIDES = dict.fromkeys(("buy", "b", "bought", "long", "l"), 1) | dict.fromkeys(("sell", "s", "sold", "short"), -1)


class Kind(Enum):
    TEXT = auto()
    FORMULA = auto()
    WORD = auto()
    """One of a fixed set, in any letter case."""
    FLAG = auto()
    SIDE = auto()
    AMOUNT = auto()
    PRICES = auto()
    """One or more amounts, each of which may be a percentage of spot."""
    RATE = auto()
    """A ratio of a few percent."""
    RATIO = auto()
    VOLATILITY = auto()
    LEVEL = auto()
    """A ratio near 100%."""
    WEIGHTS = auto()
    TIME = auto()
    DATE = auto()
    SCHEDULE = auto()
    """A word, a frequency, or a list of times."""


class OfSpot(NamedTuple):
    ratio: float


class Every(NamedTuple):
    tenor: str


def items_of(text: str) -> list[str]:
    """The entries of a list within one cell."""
    return [item.strip() for item in re.split(r"[|;\n]" if re.search(r"[|;\n]", text) else r",?\s+", text) if item]


def parts_of(text: str) -> list[str]:
    """The entries of a list whose entries may hold spaces."""
    return items_of(text) if re.search(r"[|;\n]", text) else [text]


def word(text: str) -> str:
    return re.sub(r"[\s\u2013-]+", "_", half_width(text).casefold().rstrip("."))


def _choice(text: str, choices: dict[str, Any], cure: str) -> Any:
    if word(text) not in choices:
        raise Unreadable(cure)
    return choices[word(text)]


def _amount(text: str, notation: Notation) -> float:
    if unit_of(text):
        raise Unreadable("is a percentage, but this column takes an amount. Write the amount itself.")
    return notation.number(text)


def _price(text: str, notation: Notation) -> float | OfSpot:
    text = "100%" if text.upper() == "ATM" else re.sub(r"(?i)% of spot$", "%", text)
    return OfSpot(notation.number(text)) if unit_of(text) else notation.number(text)


def _ratios(text: str, notation: Notation) -> float | list[float | None]:
    """One number, or one for each observation, with a dash for none."""
    if len(parts := parts_of(text)) == 1:
        return notation.number(text)
    return [None if is_dash(part) else notation.number(part) for part in parts]


def _schedule(text: str, notation: Notation) -> str | Every | list[float | str]:
    if word(text) in _FREQUENCIES:
        return Every(_FREQUENCIES[word(text)])
    if word(text).startswith("every_"):
        return Every(notation.tenor(text[len("every") :].strip()))
    if not any(map(str.isdigit, text)):
        return word(text)
    if COMMA_PAIR.fullmatch(text) and notation.decimal_mark != ",":
        raise Unreadable("may be one time or two. Part two times with |, as in 1|2, or pass --decimal comma.")
    # A date may hold spaces, so only bars and semicolons part such dates.
    is_one = re.search("[a-zA-Z:]", text) and (is_time(text) or not all(map(is_time, items_of(text))))
    return [notation.time(part) for part in (parts_of(text) if is_one else items_of(text))]


_READERS: dict[Kind, Callable[[str, Notation], Any]] = {
    Kind.TEXT: lambda text, _: text,
    Kind.FORMULA: lambda text, _: plain_formula(text),
    Kind.WORD: lambda text, _: word(text),
    Kind.FLAG: lambda text, _: _choice(text, _FLAGS, "is neither yes nor no. Write one of them."),
    Kind.SIDE: lambda text, _: _choice(text, _SIDES, "is no side. Write Buy or Sell, B or S, or Long or Short."),
    Kind.AMOUNT: _amount,
    Kind.PRICES: lambda text, notation: [_price(part, notation) for part in parts_of(text)],
    **dict.fromkeys((Kind.RATE, Kind.RATIO, Kind.VOLATILITY, Kind.LEVEL), _ratios),
    Kind.WEIGHTS: lambda text, notation: [notation.number(item) for item in items_of(re.sub(r"\s%", "%", text))],
    Kind.TIME: lambda text, notation: notation.time(text),
    Kind.DATE: lambda text, notation: notation.date(text),
    Kind.SCHEDULE: _schedule,
}


def value_of(cell: Cell, kind: Kind, notation: Notation) -> Any:
    return cell.read(lambda text: _READERS[kind](text, Notation(".", None) if cell.is_numeric else notation))
