"""Reads the sheets of an .xlsx workbook as cells. Formulas give their stored values, and are never run."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from basketry_service.files.findings import FileError
from basketry_service.files.sheet import Cell, Row, Source, cleaned, has_content

MAX_UNPACKED_BYTES = 100_000_000
MAX_CELLS = 5_000_000

_LITERALS = re.compile(r'"[^"]*"|[\\_*].')
_UNCALCULATED = "This formula has no stored value. Open the workbook in a spreadsheet and save it again."


def _cell(stored: Any, is_formula: bool, never_calculated: bool, source: str, row: int, column: int) -> Cell:
    value, cell = stored.value, Cell("", source, row, column)
    if is_formula and ((value is None and stored.data_type != "str") or (never_calculated and value == 0)):
        return cell._replace(text="=", fault=_UNCALCULATED)
    if value is None:
        return cell
    if isinstance(value, datetime.datetime):
        return cell._replace(text=value.date().isoformat())
    if isinstance(value, bool) or not isinstance(value, int | float):
        return cell._replace(text=cleaned(str(value)))
    if "%" in _LITERALS.sub("", stored.number_format or ""):
        return cell._replace(text=f"{Decimal(repr(value)).scaleb(2):f}%", is_numeric=True)
    # A format such as 0.0"%" or 0 "bp" shows a unit without scaling the number.
    unit = re.search(r'["\\] ?(%|bp)', stored.number_format or "")
    return cell._replace(text=repr(value) + (unit[1] if unit else ""), is_numeric=True)


def _sheets(path: Path, data: bytes, never_calculated: bool) -> Iterator[tuple[str, Source]]:
    from openpyxl import load_workbook  # Slow to import, and most runs need no workbook.

    # The library gives a cell's formula or its stored value, never both.
    values, formulas = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)
        for data_only in (True, False)
    )
    cells = characters = 0
    for sheet, twin in zip(values.worksheets, formulas.worksheets, strict=True):
        # Some programs state a sheet's extent wrongly.
        sheet.reset_dimensions()
        twin.reset_dimensions()
        name = f"{path}, sheet {sheet.title}"
        rows: list[Row] = []
        for number, (stored, written) in enumerate(zip(sheet.rows, twin.rows, strict=True), 1):
            cells += max(len(stored), 1)
            characters += sum(len(each.value) for each in stored if isinstance(each.value, str))
            if cells > MAX_CELLS or characters > MAX_UNPACKED_BYTES:
                raise FileError(
                    f"{name}: The workbook spans more than {MAX_CELLS:,} cells or {MAX_UNPACKED_BYTES:,} characters. "
                    "Delete unused rows and columns, or split it."
                )
            row = [
                _cell(each, other.data_type == "f", never_calculated, name, number, column)
                for column, (each, other) in enumerate(zip(stored, written, strict=True))
            ]
            if has_content(row):
                rows.append(row)
        if rows:
            yield sheet.title, Source(name, rows)


def read_workbook(path: Path, data: bytes) -> dict[str, Source]:
    """The sheets that hold anything, by title."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # No member is ever unpacked beyond the size that it declares.
            if (size := sum(member.file_size for member in archive.infolist())) > MAX_UNPACKED_BYTES:
                raise FileError(
                    f"{path}: The workbook unpacks to {size / 1e6:,.0f} MB, and the limit is "
                    f"{MAX_UNPACKED_BYTES / 1e6:g} MB. Split it, or save its sheets as CSV."
                )
            if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
                raise zipfile.BadZipFile  # Other methods are unpacked whole, whatever they declare.
            # Libraries that cannot calculate store 0 for each formula, and set this flag.
            with archive.open("xl/workbook.xml") as member:
                never_calculated = b'fullCalcOnLoad="1"' in member.read(MAX_UNPACKED_BYTES)
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            return dict(_sheets(path, data, never_calculated))
    except FileError:
        raise
    except Exception:  # A damaged file fails in the zip, XML or workbook layer, each with errors of its own.
        raise FileError(f"{path}: This is no readable .xlsx workbook. Save it again as .xlsx or CSV.") from None
