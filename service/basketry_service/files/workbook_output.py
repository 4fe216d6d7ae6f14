"""Writes tables as a formatted workbook in which no text can become a formula or a link."""

import datetime
import io
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from basketry_service.files.desk_units import Rounded

_ROWS_PER_SHEET = 1_048_575
_WIDEST_COLUMN = 90


class Percentage(NamedTuple):
    ratio: float


def _write_sheet(sheet: Any, headings: Sequence[str], rows: Sequence[Sequence[Any]], style: Any) -> None:
    widths = [len(heading) + 4 for heading in headings]
    for column, heading in enumerate(headings):
        sheet.write_string(0, column, heading or "remark", style(bold=True, bg_color="#1F3A5F", font_color="white"))
    for number, row in enumerate(rows, 1):
        for column, entry in enumerate(row):
            if entry is None or entry == "":
                continue
            width = 12
            if isinstance(entry, str):
                sheet.write_string(number, column, entry, style(num_format="@"))
                width = len(entry) + 2
            elif isinstance(entry, datetime.date):
                sheet.write_datetime(number, column, entry, style(num_format="yyyy-mm-dd"))
            elif isinstance(entry, Percentage):
                sheet.write_number(number, column, entry.ratio, style(num_format="0.00%"))
            elif isinstance(entry, Rounded):
                digits = f"#,##0.{'0' * entry.decimals}".rstrip(".")
                sheet.write_number(number, column, entry.value, style(num_format=f"{digits};[Red]-{digits}"))
                width = len(f"{entry.value:,.{entry.decimals}f}") + 3
            else:
                sheet.write_number(number, column, entry)
            widths[column] = max(widths[column], width)
    for column, width in enumerate(widths):
        sheet.set_column(column, column, min(max(width, 10), _WIDEST_COLUMN))
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(rows), len(headings) - 1)


def workbook_of(tables: Sequence[tuple[str, Sequence[str], Sequence[Sequence[Any]]]]) -> bytes:
    """A sheet for each title, headings and rows. A table too long for one goes on in the next."""
    import xlsxwriter  # Slow to import, and most runs write no workbook.

    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True, "nan_inf_to_errors": True}) as workbook:
        style = cache(lambda **properties: workbook.add_format(properties))
        for title, headings, rows in tables:
            for page, start in enumerate(range(0, max(len(rows), 1), _ROWS_PER_SHEET), 1):
                sheet = workbook.add_worksheet(f"{title} {page}" if start else title)
                _write_sheet(sheet, headings, rows[start : start + _ROWS_PER_SHEET], style)
    return data.getvalue()
