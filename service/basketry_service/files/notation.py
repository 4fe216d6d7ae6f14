"""Reads numbers and dates as they are written around the world, and refuses to guess.

`1,234` and `01/02/2027` each have two readings. An option decides, or else the file's other values do.
"""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from basketry_service.files.conventions import Conventions

_MARKS = {"point": ".", "comma": ","}
_LONGEST_NUMBER = 60
_CURRENCY = r"(?:[$€£¥₹]\s*)"
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?)\s*{_CURRENCY}?(?P<late_sign>-?)(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)"
    rf"(?P<exponent>[eE][-+]?[0-9]{{1,3}})?\s*(?:(?P<percent>%)|{_CURRENCY})?(?P<last_sign>-?)"
)
_LOOKALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
# Thousands, or lakhs and crores, with the same separator throughout.
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,' ])(?:(?:[0-9]{3}\1)*|(?:[0-9]{2}\1)*)[0-9]{3}")

_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0+)?)?Z?|12:00(?::00)? ?AM)$", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"([0-9]{4})([-/.])([0-9]{1,2})\2([0-9]{1,2})")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})")
_DAY_AND_MONTH = re.compile(r"(?P<day>[0-9]{1,2})\.?[- ]?(?P<month>[a-z]{3,9})\.?[- ]?(?P<year>[0-9]{4}|[0-9]{2})")
_MONTH_AND_DAY = re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>[0-9]{1,2}),? (?P<year>[0-9]{4})")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)


class Unreadable(ValueError):
    """Completes a sentence that begins with the text."""


def _number_readings(text: str) -> dict[str, float]:
    """The value under each decimal mark with which the text is a number."""
    text = text.translate(_LOOKALIKES)
    bracketed = text.startswith("(") and text.endswith(")")
    match = _NUMBER.fullmatch(text[1:-1] if bracketed else text) if len(text) <= _LONGEST_NUMBER else None
    if match is None:
        return {}
    signs = match["sign"] + match["late_sign"] + match["last_sign"] + "-" * bracketed
    if len(signs) > 1:
        return {}
    readings = {}
    for mark in _MARKS.values():
        whole, _, fraction = match["digits"].partition(mark)
        if (whole.isdigit() or not whole or _GROUPED.fullmatch(whole)) and (fraction.isdigit() or not fraction):
            digits = "".join(filter(str.isdigit, whole))
            # Decimal arithmetic makes 7.1% the very same double as 0.071.
            value = Decimal(f"{signs}{digits or 0}.{fraction}{match['exponent'] or ''}")
            readings[mark] = float(value.scaleb(-2) if match["percent"] else value)
    return readings


def _date(year: str, month: int | str, day: str) -> datetime.date | None:
    try:
        return datetime.date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except ValueError:
        return None


def _date_readings(text: str) -> dict[str, datetime.date]:
    """The date under each order with which the text is one."""
    text = _MIDNIGHT.sub("", text).lower()
    day_first = month_first = None
    if match := _YEAR_FIRST.fullmatch(text):
        day_first = month_first = _date(match[1], match[3], match[4])
    elif match := _YEAR_LAST.fullmatch(text):
        day_first = _date(match[4], match[3], match[1])
        # Nobody who writes dates with dots puts the month first.
        month_first = day_first if match[2] == "." else _date(match[4], match[1], match[3])
    elif match := _DAY_AND_MONTH.fullmatch(text) or _MONTH_AND_DAY.fullmatch(text):
        months = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(match["month"]))
        day_first = month_first = _date(match["year"], next(months, 0), match["day"])
    return {order: date for order, date in (("dmy", day_first), ("mdy", month_first)) if date}


def is_number(text: str) -> bool:
    return bool(_number_readings(text))


def _sole(readings: Iterable[Iterable[str]]) -> set[str]:
    """The conventions that some value cannot be read without."""
    return {options[0] for options in map(list, readings) if len(options) == 1}


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers and dates; None where that is open."""

    decimal_mark: str | None
    date_order: str | None

    @classmethod
    def of(cls, values: Iterable[str], delimiter: str, conventions: Conventions) -> "Notation":
        distinct = set(values)
        marks, orders = _sole(map(_number_readings, distinct)), _sole(map(_date_readings, distinct))
        if not marks and delimiter == "," and not any("," in value and is_number(value) for value in distinct):
            marks = {"."}
        mark = marks.pop() if len(marks) == 1 else None
        order = orders.pop() if len(orders) == 1 else None
        return cls(_MARKS[conventions.decimal] if conventions.decimal else mark, conventions.dates or order)

    def number(self, text: str) -> float:
        readings = _number_readings(text)
        if not readings:
            raise Unreadable("is not a number. Write it like 1234.5.")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if self.decimal_mark is None:
            raise Unreadable(
                f"is {readings['.']:.12g} with a decimal point and {readings[',']:.12g} with a decimal comma. "
                "Pass --decimal point or --decimal comma."
            )
        return readings[self.decimal_mark]

    def date(self, text: str) -> str:
        """In ISO form."""
        readings = _date_readings(text)
        if not readings:
            raise Unreadable("is not a date. Write it like 2027-06-18.")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values())).isoformat()
        if self.date_order is None:
            raise Unreadable(f"may be {readings['dmy']} or {readings['mdy']}. Pass --dates dmy or --dates mdy.")
        return readings[self.date_order].isoformat()

    def time(self, text: str) -> float | str:
        """Years, or an ISO date."""
        if _date_readings(text):
            return self.date(text)
        if "%" in text or not is_number(text):
            raise Unreadable("is neither a number of years nor a date. Write it like 1.5 or 2027-06-18.")
        return self.number(text)
