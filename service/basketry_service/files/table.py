"""Finds a table with named columns in a sheet, and reads its records."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from basketry.schema.refusal import Location
from basketry.schema.validation import suggestion
from basketry_service.files.conventions import Conventions
from basketry_service.files.findings import FileError, Findings
from basketry_service.files.notation import CURRENCY, Notation, Unreadable, is_dash, is_number
from basketry_service.files.sheet import Cell, Row, Source
from basketry_service.files.units import check_percentages, split_unit, units_in, with_unit
from basketry_service.files.values import COMMA_PAIR, Kind, items_of, parts_of, value_of, word

Origins = dict[Location, str]
"""Where in the files each part of a request came from."""

# None of these can change a value.
_ALWAYS_IGNORED = (
    *("comment", "comments", "note", "notes", "remark", "remarks", "description"),
    *("desk", "owner", "trader", "counterparty", "client", "sector", "isin", "tradedate"),
)
_TOTAL = re.compile(r"(?:grand ?|sub[- ]?)?(?:totals?|sum|summe|gesamt):?", re.IGNORECASE)
_GROUP_TOTAL = re.compile(r"(?:sub)?total .+|.+ (?:sub)?total", re.IGNORECASE)
_DASH_IS_ZERO = ("quantity", "rate", "dividend_yield", "amount", "quanto_rate", "fx_volatility", "fx_correlation")
_MOST_LISTED = 20
_TEXTS = (Kind.TEXT, Kind.FORMULA, Kind.WORD, Kind.FLAG, Kind.SIDE)


def squeezed(heading: str) -> str:
    return re.sub(r"[\s_.:#*/-]", "", heading.casefold())


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, Kind]
    required: tuple[str, ...]
    """The first of these names the row."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """A column's other headings, parted by commas."""
    names_things: bool = False
    """Its rows carry names from the outside world, where "Total" is a company and no footer."""
    grid: Callable[[str], Kind | None] = lambda heading: None
    """The kind of a column whose heading is itself data, such as a strike. It is named "@" and its number."""
    grid_headings: Sequence[str] = ()
    """Such headings as can be listed, for the hint about an unknown column."""

    @cached_property
    def _spellings(self) -> dict[str, str]:
        others = {squeezed(alias): name for name, aliases in self.aliases.items() for alias in aliases.split(",")}
        return others | {squeezed(name): name for name in self.columns}

    def column_for(self, heading: str) -> str | None:
        """Letter case, spaces, punctuation and units do not count."""
        return self._spellings.get(squeezed(heading)) or self._spellings.get(squeezed(split_unit(heading)[0]))

    def score(self, row: Sequence[Cell]) -> int:
        return len({self.column_for(cell.text) for cell in row} - {None})


@dataclass(frozen=True)
class Record:
    """One row. Empty and unreadable cells are absent from `values`."""

    values: dict[str, Any]
    cells: dict[str, Cell]
    place: str
    is_whole: bool
    """False if a problem with one of its cells has been reported."""
    grid: Mapping[str, Cell]
    """The headings of the grid's columns."""
    notation: Notation

    def pick(self, *names: str) -> dict[str, Any]:
        return {name: self.values[name] for name in names if name in self.values}

    def origins(self, location: Location, *names: str) -> Origins:
        return {(*location, name): self.cells[name].place for name in names if name in self.cells}

    def error(self, name: str, message: str) -> FileError:
        return self.cells[name].error(message) if name in self.cells else FileError(f"{self.place}: {message}")


def _columns(header: Row, layout: Layout, conventions: Conventions, findings: Findings) -> dict[str, int]:
    columns: dict[str, int] = {}
    left_out = set(map(squeezed, conventions.ignored_columns))
    for cell in header:
        name = layout.column_for(cell.text) or (f"@{cell.column}" if layout.grid(cell.text) else None)
        if squeezed(cell.text) in left_out:
            if name not in (None, "book") and name not in map(layout.column_for, (c.text for c in header if c != cell)):
                findings.warnings.append(f"{cell.place}: {cell.text!r} is left out as asked, but can change values.")
        elif name in columns:
            findings.add(cell.error(f"The column '{name}' appears twice. Keep one."))
        elif name:
            columns[name] = cell.column
        elif cell.text and squeezed(cell.text) not in _ALWAYS_IGNORED:
            hint = suggestion(cell.text, list(layout.grid_headings))
            hint = hint or suggestion(word(cell.text), list(layout.columns))
            hint = hint or f" Known: {', '.join([*layout.columns, *layout.grid_headings[:_MOST_LISTED]])}."
            cure = "It may change a value, so rename it, or work what it says into the known columns."
            findings.add(cell.error(f"Unknown column {cell.text[:60]!r}.{hint} {cure}"))
    if missing := [name for name in layout.required if name not in columns]:
        place = f"{header[0].source}, row {header[0].row}"
        raise FileError(*(f"{place}: The column '{name}' is missing. Add it." for name in missing))
    return columns


def _aligned(header: Row, body: Sequence[Row], is_delimited: bool, findings: Findings) -> Iterator[Row]:
    """A stray delimiter, such as an unquoted decimal comma, would move values into the wrong columns."""
    unnamed = {cell.column for cell in header if not cell.text}
    padded = not is_delimited or (len(body) > 1 and len(set(map(len, body))) == 1)
    cure = "Name the column" + (", or put quotes around a value that holds the delimiter." if is_delimited else ".")
    for row in body:
        for cell in row:
            beyond = cell.column >= len(header)
            # An unnamed first column is the row index that pandas and R write.
            if (cell.text and cell.column and cell.column in unnamed) or (beyond and (cell.text or not padded)):
                findings.add(cell.error(f"This cell has no heading. {cure}"))
                break
        else:
            yield row


def _notation_samples(rows: Sequence[Mapping[str, Cell]], kinds: Mapping[str, Kind]) -> Iterator[str]:
    for cells in rows:
        for name, cell in cells.items():
            # "1,2" may be a list of times, so it is no proof of a decimal comma.
            if cell.is_numeric or (kinds[name] is Kind.SCHEDULE and COMMA_PAIR.fullmatch(cell.text)):
                continue
            if kinds[name] in (Kind.WEIGHTS, Kind.SCHEDULE):
                yield from items_of(cell.text)
            elif kinds[name] not in _TEXTS:
                yield from parts_of(cell.text)


def _is_total(cells: Mapping[str, Cell], earlier: Sequence[Record], layout: Layout, notation: Notation) -> bool:
    """A label such as "Total", and otherwise only numbers."""
    texts = [cell.text for cell in cells.values() if cell.text and not is_number(cell.text)]
    if len(texts) != 1 or not (_TOTAL.fullmatch(texts[0]) or _GROUP_TOTAL.fullmatch(texts[0])):
        return False
    if not layout.names_things or not all(cells[name].text for name in layout.required):
        return True
    for name, cell in cells.items():
        above = [record.values[name] for record in earlier if isinstance(record.values.get(name), float)]
        with suppress(Unreadable):
            if len(above) > 1 and sum(above) and math.isclose(notation.number(cell.text), sum(above), rel_tol=1e-6):
                return True
    return all(not cell.text or cell.text in texts for cell in cells.values())


def _values(
    cells: dict[str, Cell], kinds: Mapping[str, Kind], layout: Layout, notation: Notation, findings: Findings
) -> dict[str, Any]:
    values = {}
    key = cells[layout.required[0]]
    if _TOTAL.fullmatch(key.text) and not layout.names_things:
        findings.add(key.error("This looks like a row of totals. Remove it, or give it another name."))
    for name, cell in cells.items():
        with findings.collecting():
            if is_dash(cell.text) and name in _DASH_IS_ZERO:
                values[name] = 0.0
            elif cell.text and not is_dash(cell.text):
                values[name] = value_of(cell, kinds[name], notation)
            elif name in layout.required:
                raise cell.error("This cell is empty. Fill it in, or remove the row.")
    return values


def _warn_of_currencies(source: Source, records: Sequence[Record], findings: Findings) -> None:
    local = [record for record in records if "quanto_rate" not in record.values]
    amounts = " ".join(cell.text for record in local for cell in record.cells.values() if is_number(cell.text))
    named = {record.values["currency"] for record in local if "currency" in record.values}
    found = named | set(re.findall(CURRENCY, amounts))
    codes = {each for each in found if each.isalpha()}
    if len(codes) > 1 or len(found - codes) > 1:
        findings.warnings.append(f"{source.name}: Amounts are in {', '.join(sorted(found))}. None is converted.")


def read_table(source: Source, layout: Layout, conventions: Conventions, findings: Findings) -> list[Record]:
    """The header is the row that names the most columns, and what stands above it is a title."""
    rows, delimiter = source.split(layout.score)
    header = max(rows[:100], key=layout.score, default=[])
    if layout.score(header) == 0:
        raise FileError(f"{source.name}: No header was found. Add a row of column names: {', '.join(layout.columns)}.")
    columns = _columns(header, layout, conventions, findings)
    grid = {name: header[column] for name, column in columns.items() if name not in layout.columns}
    kinds = {name: layout.columns.get(name) or layout.grid(grid[name].text) or Kind.TEXT for name in columns}
    headings = [cell.text for cell in header]
    body = [row for row in rows if row[0].row > header[0].row and [cell.text for cell in row] != headings]
    unit_row = units_in(body[0]) if body else None
    if unit_row is not None:
        del body[0]
    units = {name: (unit_row or {}).get(at) or split_unit(headings[at])[1] for name, at in columns.items()}
    units |= {name: (unit_row or {}).get(columns[name], "") for name in grid}

    def cell_of(row: Row, name: str) -> Cell:
        cell = row[columns[name]] if columns[name] < len(row) else Cell("", source.name, row[0].row, columns[name])
        return cell._replace(heading=grid[name].text if name in grid else name)

    named = [
        {name: cell_of(row, name) for name in columns} for row in _aligned(header, body, bool(delimiter), findings)
    ]
    notation = Notation.of(_notation_samples(named, kinds), delimiter, conventions)
    records: list[Record] = []
    kept = []
    for cells in named:
        if _is_total(cells, records, layout, notation):
            if layout.names_things and all(cells[name].text for name in layout.required):
                findings.warnings.append(f"{cells[layout.required[0]].place}: This row is left out as a total.")
            continue
        kept.append(cells)
        known = len(findings.problems)
        scaled = {name: cell if kinds[name] in _TEXTS else with_unit(cell, units[name]) for name, cell in cells.items()}
        values = _values(scaled, kinds, layout, notation, findings)
        place = f"{source.name}, row {cells[layout.required[0]].row}"
        records.append(Record(values, cells, place, known == len(findings.problems), grid, notation))
    check_percentages({name: [cells[name] for cells in kept] for name in columns}, kinds, units, notation, findings)
    _warn_of_currencies(source, records, findings)
    return records
