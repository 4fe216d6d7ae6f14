"""Reads numbers and dates as they are written around the world, and refuses to guess.

`1,234` and `01/02/2027` each have two readings. An option decides, or else the file's other values do.
"""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from basketry_service.files.conventions import Conventions
from basketry_service.files.typography import half_width

_MARKS = {"point": ".", "comma": ","}
_LONGEST_NUMBER = 60
CURRENCY = (
    r"[$€£¥₹]|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|HKD|SGD|CNY|CNH|KRW|TWD|INR|BRL|MXN|ZAR|ILS|TRY"
)
_CURRENCY = rf"(?:(?:{CURRENCY})\s*)"
_DASH = re.compile(rf"{_CURRENCY}?[-\u2013\u2014\u2212]\s*{_CURRENCY}?")
_EXPONENTS = {"": 0, "%": -2, "bp": -4}
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?)\s*{_CURRENCY}?(?P<late_sign>-?)(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)"
    rf"(?P<exponent>[eE][-+]?[0-9]{{1,3}})?\s*(?:(?:%|(?i:bps?))|{_CURRENCY})?(?P<last_sign>-?)"
)
_LOOKALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
# Thousands, or lakhs and crores, with the same separator throughout.
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,' ])(?:(?:[0-9]{3}\1)*|(?:[0-9]{2}\1)*)[0-9]{3}")

_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0+)?)?Z?|12:00(?::00)? ?AM)$", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"([0-9]{4})([-/.])([0-9]{1,2})\2([0-9]{1,2})")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})")
_DAY_AND_MONTH = re.compile(
    r"(?P<day>[0-9]{1,2})(?:\.|er|st|nd|rd|th)?[- ]?(?P<month>[a-z]{3,9})\.?[- ]?(?P<year>[0-9]{4}|[0-9]{2})"
)
_MONTH_AND_DAY = re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>[0-9]{1,2}),? (?P<year>[0-9]{4})")
_COMPACT = re.compile(r"((?:19|20|21)[0-9]{2})([0-9]{2})([0-9]{2})")
# Excel's day numbers from 1982 to 2118.
_SERIAL = re.compile(r"[3-7][0-9]{4}(?:[.,]0+)?")
_SERIAL_EPOCH = datetime.date(1899, 12, 30)
# English, German and French, without accents.
_MONTHS = (
    *("january januar janner janvier", "february februar fevrier", "march marz maerz mrz mars", "april avril"),
    *("may mai", "june juni juin", "july juli juillet", "august aout", "september septembre"),
    *("october oktober octobre", "november novembre", "december dezember decembre"),
)
_TENOR = re.compile(r"([0-9]{1,4}(?:[.,][0-9]{1,2})?)(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)")
_YEARS_AND_MONTHS = re.compile(r"([0-9]{1,2})y([0-9]{1,2})m")
_LONGEST_YEARS = 1000


class Unreadable(ValueError):
    """Completes a sentence that begins with the text."""


def unit_of(number: str) -> str:
    number = half_width(number)
    return "%" if "%" in number else "bp" if "bp" in number.lower().replace("gbp", "") else ""


def is_dash(text: str) -> bool:
    """As a spreadsheet's accounting format shows zero."""
    return bool(_DASH.fullmatch(text))


def _number_readings(text: str) -> dict[str, float]:
    """The value under each decimal mark with which the text is a number."""
    text = half_width(text).translate(_LOOKALIKES)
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
            readings[mark] = float(value.scaleb(_EXPONENTS[unit_of(text)]))
    return readings


def _date(year: str, month: int | str, day: str) -> datetime.date | None:
    try:
        return datetime.date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except ValueError:
        return None


def _date_readings(text: str) -> dict[str, datetime.date]:
    """The date under each order with which the text is one."""
    text = _MIDNIGHT.sub("", text).lower().translate(_LOOKALIKES)
    text = "".join(each for each in unicodedata.normalize("NFD", text) if not unicodedata.combining(each))
    day_first = month_first = None
    if match := _YEAR_FIRST.fullmatch(text):
        day_first = month_first = _date(match[1], match[3], match[4])
    elif match := _COMPACT.fullmatch(text):
        day_first = month_first = _date(*match.groups())
    elif _SERIAL.fullmatch(text):
        day_first = month_first = _SERIAL_EPOCH + datetime.timedelta(int(text[:5]))
    elif match := _YEAR_LAST.fullmatch(text):
        day_first = _date(match[4], match[3], match[1])
        # Nobody who writes dates with dots puts the month first.
        month_first = day_first if match[2] == "." else _date(match[4], match[1], match[3])
    elif match := _DAY_AND_MONTH.fullmatch(text) or _MONTH_AND_DAY.fullmatch(text):
        months = {number for number, names in enumerate(_MONTHS, 1) if f" {match['month']}" in f" {names}"}
        day_first = month_first = _date(match["year"], months.pop() if len(months) == 1 else 0, match["day"])
    return {order: date for order, date in (("dmy", day_first), ("mdy", month_first)) if date}


def is_number(text: str) -> bool:
    return bool(_number_readings(text))


def _tenor(text: str) -> str | None:
    """In the engine's spelling, which has one unit and a whole number."""
    text = text.lower().replace(" ", "")
    if match := _YEARS_AND_MONTHS.fullmatch(text):
        return f"{12 * int(match[1]) + int(match[2])}M"
    if not (match := _TENOR.fullmatch(text)):
        return None
    count, unit = float(match[1].replace(",", ".")), match[2][0].upper()
    if unit == "Y" and not count.is_integer():
        count, unit = 12 * count, "M"
    return f"{count:.0f}{unit}" if count.is_integer() else None


def is_time(text: str) -> bool:
    """A date or a tenor."""
    return bool(_date_readings(text) or _tenor(text))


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

    def tenor(self, text: str) -> str:
        if tenor := _tenor(text):
            return tenor
        raise Unreadable("holds no tenor. Write one like 10D, 2W, 6M or 1Y.")

    def time(self, text: str) -> float | str:
        """Years, a tenor or an ISO date."""
        if is_time(text):
            return _tenor(text) or self.date(text)
        if unit_of(text) or not is_number(text):
            raise Unreadable("is neither a number of years nor a date. Write it like 1.5, 6M or 2027-06-18.")
        if (years := self.number(text)) > _LONGEST_YEARS:
            raise Unreadable("is too many years. If it stands for a date, format the column as dates and save again.")
        return years
