"""Results as tables for people. Each number shows the digits that its error bar supports."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.cells import cell_len

from basketry.portfolio.result import Cell, PortfolioResult, Totals
from basketry.schema.result import Result, Work
from basketry_service.files.csv_output import flattened

_BOLD, _PLAIN = "\x1b[1m", "\x1b[0m"


def printable(text: str) -> str:
    """Keeps a file's or a service's text from sending control codes to the terminal."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def _with_error(value: float, error: float | None) -> tuple[str, str]:
    """The error to two digits, rounded up so that it still holds for the rounded value."""
    if not error:
        return f"{value:,.10g}", "unknown" if error is None else "0"
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 10)
    shown = math.ceil((error + abs(value - round(value, decimals))) * 10**decimals) / 10**decimals
    return f"{value:z,.{decimals}f}", f"{shown:,.{decimals}f}"


def _grid(headings: Sequence[str], rows: Sequence[Sequence[str]], numbers: range, styled: bool) -> str:
    """Aligned here, since a table that fits itself to the screen cuts digits off."""
    lines = [[printable(text) for text in row] for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def padded(column: int, text: str) -> str:
        space = " " * (widths[column] - cell_len(text))
        return space + text if column in numbers else text + space

    header, *body = ("  ".join(padded(*cell) for cell in enumerate(line)).rstrip() for line in lines)
    return "\n".join([f"{_BOLD}{header}{_PLAIN}" if styled else header, *body])


def _greek_rows(values: Mapping[str, Any], errors: Mapping[str, Any]) -> Iterator[list[str]]:
    error_of = dict(flattened(errors))
    for name, value in flattened(values):
        yield [name, *_with_error(value, error_of.get(name))]


def _work(work: Work) -> str:
    return f"{work.seconds:.3g} s; components {work.components:,}, tasks {work.tasks:,}, workers {work.workers}"


def _result_blocks(result: Result, styled: bool) -> Iterator[str]:
    rows = [["price", *_with_error(result.price, result.error)], *_greek_rows(result.greeks, result.greek_errors)]
    yield _grid(("", "value", "+-"), rows, range(1, 3), styled)
    state = "converged" if result.converged else "NOT converged"
    lines = [f"{result.method['name']}, {state} to a tolerance of {result.tolerance:.3g}", _work(result.work)]
    if result.bounds:
        lines.insert(0, f"between {result.bounds.lower:.8g} and {result.bounds.upper:.8g}")
    yield "\n".join(map(printable, [*lines, *(f"warning: {warning}" for warning in result.warnings)]))


def _trade_row(cell: Cell) -> list[str]:
    quantity, result = f"{cell.quantity:,.12g}", cell.result
    if result is None:
        return [cell.id, quantity, "", "", "", "", "FAILED"]
    note = " ".join([*([] if result.converged else ["NOT converged."]), *result.warnings])
    price = _with_error(result.price, result.error)
    return [cell.id, quantity, *price, f"{cell.value:z,.2f}", result.method["name"], note]


def _total_row(name: str, totals: Totals) -> list[str]:
    note = f"leaves out {totals.failed} FAILED" if totals.failed else "" if totals.converged else "NOT converged"
    error = "unknown" if totals.error is None else f"{math.ceil(100 * totals.error) / 100:,.2f}"
    return [name, f"{totals.value:z,.2f}", error, "" if totals.change is None else f"{totals.change:+z,.2f}", note]


def _portfolio_blocks(portfolio: PortfolioResult, styled: bool) -> Iterator[str]:
    headings = ("trade", "quantity", "price", "+-", "value", "method", "")
    yield _grid(headings, list(map(_trade_row, portfolio.trades)), range(1, 5), styled)
    totals = portfolio.totals
    rows = [_total_row("today", totals), *(_total_row(each.name, each.totals) for each in portfolio.scenarios)]
    yield _grid(("total", "value", "+-", "change" if portfolio.scenarios else "", ""), rows, range(1, 4), styled)
    if totals.greeks:
        rows = list(_greek_rows(totals.greeks, totals.greek_errors))
        yield _grid(("total Greek", "value", "+-"), rows, range(1, 3), styled)
    yield _work(portfolio.work)


def table_of(outcome: Result | PortfolioResult, styled: bool = False) -> str:
    blocks = _result_blocks(outcome, styled) if isinstance(outcome, Result) else _portfolio_blocks(outcome, styled)
    return "\n\n".join(blocks) + "\n"
