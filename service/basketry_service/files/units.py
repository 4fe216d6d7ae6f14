"""Units in headings and rows of units, and the doubt whether a bare number is a decimal or a percentage."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from basketry_service.files.findings import Findings
from basketry_service.files.notation import CURRENCY, Notation, Unreadable, is_number, unit_of
from basketry_service.files.sheet import Cell
from basketry_service.files.values import Kind, parts_of

# A unit that is not listed, such as "thousands", may scale its column, so it is refused with its heading.
_UNIT = (
    rf"(?:in )?(?:(?P<percent>%|pct|percent)(?: of spot)?|(?P<points>bps?)|(?-i:{CURRENCY})"
    r"|years?|yrs?|[dmy]{2,4}(?:[-/.][dmy]{2,4}){2}|decimal|text|units?|shares|ccy|-)"
)
_UNIT_CELL = re.compile(rf"[(\[]?(?:{_UNIT}|date)[)\]]?", re.IGNORECASE)
_UNIT_ENDING = re.compile(rf"(?:[\s_]*[(\[]|[\s_]+|(?=%)){_UNIT}[)\]]?$", re.IGNORECASE)

# From here up, a bare number is more likely a percentage without its sign than a decimal.
_LARGEST_DECIMAL = {Kind.RATE: 0.1, Kind.RATIO: 1.0, Kind.VOLATILITY: 1.5, Kind.LEVEL: 2.0, Kind.PRICES: 2.0}


def _scale(match: re.Match[str]) -> str:
    return "%" if match["percent"] else "bp" if match["points"] else ""


def split_unit(heading: str) -> tuple[str, str]:
    """The heading without its unit, and "%", "bp" or nothing."""
    match = _UNIT_ENDING.search(heading) if len(heading) < 100 else None
    return (heading[: match.start()], _scale(match)) if match else (heading, "")


def units_in(row: Sequence[Cell]) -> dict[int, str] | None:
    """By column, if this is a row of units."""
    matches = {cell.column: _UNIT_CELL.fullmatch(cell.text) for cell in row if cell.text}
    return {column: _scale(match) for column, match in matches.items() if match} if all(matches.values()) else None


def with_unit(cell: Cell, unit: str) -> Cell:
    parts = [part + unit if is_number(part) and not unit_of(part) else part for part in parts_of(cell.text)]
    return cell._replace(text="|".join(parts)) if unit else cell


def _bare_numbers(cells: Sequence[Cell], notation: Notation) -> list[tuple[Cell, float]]:
    numbers = []
    for cell in cells:
        for part in parts_of(cell.text):
            with suppress(Unreadable):  # It is reported when the cell is read.
                if not unit_of(part) and (number := float(part) if cell.is_numeric else notation.number(part)):
                    numbers.append((cell, number))
    return numbers


def check_percentages(
    columns: Mapping[str, Sequence[Cell]],
    kinds: Mapping[str, Kind],
    units: Mapping[str, str],
    notation: Notation,
    findings: Findings,
) -> None:
    """Refuses a bare ratio that the sheet gives reason to read both ways."""
    ratios = {name: cells for name, cells in columns.items() if kinds[name] in _LARGEST_DECIMAL}
    # A bare strike is an amount, unless its heading says percent.
    ratios = {name: cells for name, cells in ratios.items() if units[name] or kinds[name] is not Kind.PRICES}
    signed = {name for name, cells in ratios.items() if any("%" in cell.text for cell in cells)}
    has_percentages = bool(signed) or any(units[name] == "%" for name in ratios)
    for name, cells in ratios.items():
        kind, bare = kinds[name], _bare_numbers(cells, notation)
        limit, largest = _LARGEST_DECIMAL[kind], max((abs(number) for _, number in bare), default=0.0)
        for cell, number in bare:
            if units[name]:
                # One small rate among larger ones is ordinary; one tiny volatility is not.
                size = largest if kind in (Kind.RATE, Kind.RATIO) else abs(number)
                doubtful = units[name] == "%" and size < limit
            else:
                doubtful = name in signed or (has_percentages and abs(number) >= limit)
            if doubtful:
                readings = f"{100 * number:.10g}% or {number:.10g}%"
                message = (
                    f"{number:.10g} may be {readings}, since this sheet has percentages. Write the one that is meant."
                )
                findings.add(cell.error(message))
        if kind is Kind.RATE and bare and has_percentages and not units[name]:
            cell, number = bare[0]
            findings.warnings.append(
                f"{cell.place}: This column is read as decimals, so {number:g} is {100 * number:g}%."
            )
