"""Cells that know their row and column, and how CSV text is split into them."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from basketry_service.files.findings import FileError
from basketry_service.files.notation import Unreadable

Value = TypeVar("Value")

_DELIMITERS = ",;\t|"
_DECLARATION = re.compile(r'"?sep=(.)"?[^\S\r\n]*(?:\r\n?|\n)', re.IGNORECASE)
_INVISIBLE = str.maketrans("\u00a0", " ", "\u200b\u200e\u200f\u2060")
_PROTECTED = re.compile(r'="([^"]*)"')
_ERROR = re.compile(
    r"#(?:N/A(?: .*)?|NV|(?:DIV/0|REF|VALUE|NUM|NULL|SPILL|CALC|WERT|BEZUG|ZAHL|VALEUR)!|NAME\?|NOM\?|##+)"
)
_ROWS_SEARCHED = 100


class Cell(NamedTuple):
    text: str
    source: str
    row: int
    """Counted from 1, as a spreadsheet shows it."""
    column: int
    """Counted from 0."""
    heading: str = ""
    is_numeric: bool = False
    """A workbook stored it as a number, so its text has a decimal point whatever the sheet's notation."""
    fault: str = ""

    @property
    def place(self) -> str:
        letters, rest = "", self.column + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{self.source}, row {self.row}, column {letters}" + (f" ({self.heading})" if self.heading else "")

    def error(self, message: str) -> FileError:
        return FileError(f"{self.place}: {message}")

    def read(self, reader: Callable[[str], Value]) -> Value:
        if self.fault or _ERROR.fullmatch(self.text):
            raise self.error(self.fault or f"{self.text[:60]!r} is a spreadsheet's error. Mend its formula.")
        try:
            return reader(self.text)
        except Unreadable as problem:
            raise self.error(f"{self.text[:60]!r} {problem}") from None


Row = list[Cell]


class Sheet(NamedTuple):
    rows: list[Row]
    """Without empty rows and comments."""
    delimiter: str
    """Empty for a workbook's sheet."""


def cleaned(text: str) -> str:
    text = text.translate(_INVISIBLE).strip()
    protected = _PROTECTED.fullmatch(text)  # Exports write ="007" to keep leading zeros.
    return protected[1].strip() if protected else text


def has_content(row: Row) -> bool:
    filled = [cell.text for cell in row if cell.text]
    is_comment = len(filled) == 1 and filled[0].startswith(("#", "```")) and not _ERROR.fullmatch(filled[0])
    return bool(filled) and not is_comment


def _rows(path: str, text: str, delimiter: str, most: int | None = None) -> list[Row]:
    rows: list[Row] = []
    number = 0
    # The mark at the end lands inside the last cell if a quotation is never closed.
    records = csv.reader(io.StringIO(text + "\n\0", newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, record in enumerate(records, 1):
            if record == ["\0"] or len(rows) == most:
                break
            row = [Cell(cleaned(field), path, number, column) for column, field in enumerate(record)]
            if record and record[-1].endswith("\n\0") and most is None:
                raise row[-1].error("A quotation mark opens here and is never closed. Close or remove it.")
            if has_content(row):
                rows.append(row)
    except csv.Error as error:
        if most is None:
            raise FileError(f"{path}, row {number + 1}: {error}. Look for an unclosed quotation mark.") from None
    return rows


def _split(path: str, text: str, score: Callable[[Sequence[Cell]], int]) -> Sheet:
    """The delimiter is the one declared, or else the one under which some early row gets the highest `score`."""
    if declared := _DECLARATION.match(text):
        # Excel does not show this line, so it counts as no row.
        return Sheet(_rows(path, text[declared.end() :], declared[1]), declared[1])

    def best_score(delimiter: str) -> int:
        return max(map(score, _rows(path, text, delimiter, _ROWS_SEARCHED)), default=0)

    delimiter = max(_DELIMITERS, key=best_score)
    return Sheet(_rows(path, text, delimiter), delimiter)


class Source(NamedTuple):
    """CSV text, or the rows of a workbook's sheet."""

    name: str
    content: str | list[Row]

    def split(self, score: Callable[[Sequence[Cell]], int]) -> Sheet:
        return _split(self.name, self.content, score) if isinstance(self.content, str) else Sheet(self.content, "")
