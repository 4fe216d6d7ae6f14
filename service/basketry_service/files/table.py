"""Finds a table with named columns in a sheet, and reads its records."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any

from basketry.schema.refusal import Location
from basketry.schema.validation import suggestion
from basketry_service.files.conventions import Conventions
from basketry_service.files.notation import Notation, Unreadable
from basketry_service.files.sheet import Cell, Row, split_sheet
from basketry_service.files.text import FileError

Origins = dict[Location, str]
"""Where in the files each part of a request came from."""

_ALWAYS_IGNORED = ("comment", "comments", "note", "notes", "remark", "remarks", "description")
_TOTALS = ("total", "totals", "subtotal", "grandtotal", "sum")
_LONGEST_YEARS = 1000
_COMMA_PAIR = re.compile(r"[0-9]+,[0-9]+")


class Kind(Enum):
    TEXT = auto()
    WORD = auto()
    """One of a fixed set, in any letter case."""
    AMOUNT = auto()
    RATIO = auto()
    """A number that may be written as a percentage."""
    RATIOS = auto()
    TIME = auto()
    DATE = auto()
    SCHEDULE = auto()
    """A word, or a list of times."""


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, Kind]
    required: tuple[str, ...]
    """The first of these names the row."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    names_things: bool = False
    """Its rows carry names from the outside world, where "Total" is a company and no footer."""

    def column_for(self, heading: str) -> str | None:
        """Letter case, spaces and punctuation do not count."""
        spellings = {_squeezed(name): name for name in self.columns} | dict(self.aliases)
        return spellings.get(_squeezed(heading))

    def score(self, row: Sequence[Cell]) -> int:
        return len({self.column_for(cell.text) for cell in row} - {None})


@dataclass(frozen=True)
class Record:
    """One row. Empty cells are absent from `values`."""

    values: dict[str, Any]
    cells: dict[str, Cell]
    place: str

    def pick(self, *names: str) -> dict[str, Any]:
        return {name: self.values[name] for name in names if name in self.values}

    def origins(self, location: Location, *names: str) -> Origins:
        return {(*location, name): self.cells[name].place for name in names if name in self.cells}


def _squeezed(heading: str) -> str:
    return re.sub(r"[\s_.:#*-]", "", heading.casefold())


def items_of(text: str) -> list[str]:
    """The entries of a list within one cell."""
    return [item.strip() for item in re.split(r"[|;\n]" if re.search(r"[|;\n]", text) else r",?\s+", text) if item]


def _word(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.casefold())


def _amount(text: str, notation: Notation) -> float:
    if "%" in text:
        raise Unreadable("is a percentage, but this column takes an amount. Write the amount itself.")
    return notation.number(text)


def _time(text: str, notation: Notation) -> float | str:
    time = notation.time(text)
    if isinstance(time, float) and time > _LONGEST_YEARS:
        raise Unreadable("is too many years. If it stands for a date, format the column as dates and save again.")
    return time


def _schedule(text: str, notation: Notation) -> str | list[float | str]:
    if not any(map(str.isdigit, text)):
        return _word(text)
    if _COMMA_PAIR.fullmatch(text) and notation.decimal_mark != ",":
        raise Unreadable("may be one time or two. Part two times with |, as in 1|2, or pass --decimal comma.")
    # A date may hold spaces, so only bars and semicolons part dates.
    parts = items_of(text) if re.search(r"[|;\n]", text) or not re.search("[a-zA-Z:]", text) else [text]
    return [_time(part, notation) for part in parts]


def _value(cell: Cell, kind: Kind, notation: Notation) -> Any:
    readers: dict[Kind, Any] = {
        Kind.TEXT: str,
        Kind.WORD: _word,
        Kind.AMOUNT: lambda text: _amount(text, notation),
        Kind.RATIO: notation.number,
        Kind.RATIOS: lambda text: [notation.number(item) for item in items_of(re.sub(r"\s%", "%", text))],
        Kind.TIME: lambda text: _time(text, notation),
        Kind.DATE: notation.date,
        Kind.SCHEDULE: lambda text: _schedule(text, notation),
    }
    return cell.read(readers[kind])


def _columns(header: Row, layout: Layout, conventions: Conventions) -> dict[str, int]:
    ignored = {_squeezed(name) for name in (*_ALWAYS_IGNORED, *conventions.ignored_columns)}
    columns: dict[str, int] = {}
    for cell in header:
        if not cell.text or _squeezed(cell.text) in ignored:
            continue
        name = layout.column_for(cell.text)
        if name is None:
            hint = suggestion(_word(cell.text), list(layout.columns)) or f" Known: {', '.join(layout.columns)}."
            raise cell.error(f"Unknown column {cell.text[:60]!r}.{hint} To leave it out, pass --ignore-columns.")
        if name in columns:
            raise cell.error(f"The column '{name}' appears twice. Keep one.")
        columns[name] = cell.column
    for name in layout.required:
        if name not in columns:
            raise FileError(f"{header[0].path}, row {header[0].row}: The column '{name}' is missing. Add it.")
    return columns


def _require_aligned(header: Row, body: Sequence[Row]) -> None:
    """A stray delimiter, such as an unquoted decimal comma, would move values into the wrong columns."""
    unnamed = {cell.column for cell in header if not cell.text}
    padded_alike = len(body) > 1 and len(set(map(len, body))) == 1
    for row in body:
        for cell in row:
            beyond = cell.column >= len(header)
            # An unnamed first column is the row index that pandas and R write.
            if (cell.text and cell.column and cell.column in unnamed) or (beyond and (cell.text or not padded_alike)):
                raise cell.error(
                    "This cell has no heading. Name the column, or put quotes around a value that holds the delimiter."
                )


def _notation_samples(rows: Sequence[Mapping[str, Cell]], layout: Layout) -> Iterator[str]:
    for cells in rows:
        for name, cell in cells.items():
            if layout.columns[name] is Kind.SCHEDULE and _COMMA_PAIR.fullmatch(cell.text):
                continue  # It may be a list, so it is no proof of a decimal comma.
            if layout.columns[name] in (Kind.RATIOS, Kind.SCHEDULE):
                yield from items_of(cell.text)
            elif layout.columns[name] not in (Kind.TEXT, Kind.WORD):
                yield cell.text


def _record(cells: dict[str, Cell], layout: Layout, notation: Notation) -> Record:
    key = cells[layout.required[0]]
    if _squeezed(key.text) in _TOTALS and not layout.names_things:
        raise key.error("This looks like a row of totals. Remove it, or give it another name.")
    values = {}
    for name, cell in cells.items():
        if name in layout.required and not cell.text:
            raise cell.error("This cell is empty. Fill it in, or remove the row.")
        if cell.text:
            values[name] = _value(cell, layout.columns[name], notation)
    first = next(iter(cells.values()))
    return Record(values, cells, f"{first.path}, row {first.row}")


def read_table(path: Path, text: str, layout: Layout, conventions: Conventions) -> list[Record]:
    """The header is the row that names the most columns, and what stands above it is a title."""
    rows, delimiter = split_sheet(path, text, layout.score)
    header = max(rows[:100], key=layout.score, default=[])
    if layout.score(header) == 0:
        raise FileError(f"{path}: No header was found. Add a row of column names: {', '.join(layout.columns)}.")
    columns = _columns(header, layout, conventions)
    headings = [cell.text for cell in header]
    body = [row for row in rows if row[0].row > header[0].row and [cell.text for cell in row] != headings]
    if not body:
        raise FileError(f"{path}, row {header[0].row}: Nothing follows the header. Add at least one row.")
    _require_aligned(header, body)
    named = [
        {
            name: Cell(row[column].text if column < len(row) else "", path, row[0].row, column, name)
            for name, column in columns.items()
        }
        for row in body
    ]
    notation = Notation.of(_notation_samples(named, layout), delimiter, conventions)
    return [_record(cells, layout, notation) for cells in named]
