"""Writes results as CSV in which no text can become a spreadsheet formula."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from typing import Any

from basketry.portfolio.result import Cell, PortfolioResult
from basketry.schema.result import Result

# A spreadsheet of another locale splits at other delimiters, so a cell can begin after any of them.
_FORMULA_START = re.compile(r"(^|[,;\t\r\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r\n])")
_RESULT_COLUMNS = ("price", "error", "converged", "method")


def leaves(values: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], float]]:
    """Each number of nested Greeks, with the names and list positions that lead to it."""
    if isinstance(values, Mapping | list):
        for key, value in values.items() if isinstance(values, Mapping) else enumerate(values):
            yield from leaves(value, (*path, key))
    elif values is not None:
        yield path, values


def _result_fields(result: Result) -> dict[str, Any]:
    numbers = (result.price, result.error, result.converged, result.method["name"])
    return {
        **dict(zip(_RESULT_COLUMNS, numbers, strict=True)),
        "message": " ".join(result.warnings),
        **{":".join(map(str, path)): value for path, value in leaves(result.greeks)},
    }


def _cell_fields(scenario: str, cell: Cell) -> dict[str, Any]:
    position = {"scenario": scenario, **cell.model_dump(include={"id", "quantity", "value", "change"})}
    if cell.result is None:
        return position | {"message": cell.error and cell.error.msg}
    return position | _result_fields(cell.result)


def _written(value: Any, decimal_comma: bool) -> str:
    if isinstance(value, str):
        return _FORMULA_START.sub(lambda match: f"{match[0]}'", value)
    if isinstance(value, bool):
        return "true" if value else "false"
    return "" if value is None else repr(value).replace(".", "," if decimal_comma else ".")


def csv_of(
    outcome: Result | PortfolioResult, decimal_comma: bool = False, books: Mapping[str, str] | None = None
) -> str:
    """A row for each trade in each scenario. Prices and Greeks are for one unit. A decimal comma brings semicolons."""
    if isinstance(outcome, Result):
        columns, rows = [*_RESULT_COLUMNS, "message"], [_result_fields(outcome)]
    else:
        columns = ["scenario", "id", "quantity", "value", "change", *_RESULT_COLUMNS, "message"]
        markets = [("", outcome.trades), *((scenario.name, scenario.trades) for scenario in outcome.scenarios)]
        rows = [_cell_fields(name, cell) for name, cells in markets for cell in cells]
        if books:
            columns.append("book")
            rows = [row | {"book": books.get(row["id"])} for row in rows]
    columns += sorted({name for row in rows for name in row} - set(columns))
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";" if decimal_comma else ",")
    for row in (dict(zip(columns, columns, strict=True)), *rows):
        writer.writerow(_written(row.get(name), decimal_comma) for name in columns)
    return text.getvalue()
