"""Results as tables for people. Each number shows the digits that its error bar supports."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from basketry.portfolio.result import PortfolioResult
from basketry.schema.result import Result, Work
from basketry_service.files import Book, report
from basketry_service.files.desk_units import Rounded, risks_of

_BOLD, _PLAIN = "\x1b[1m", "\x1b[0m"


def printable(text: str) -> str:
    """Keeps a file's or a service's text from sending control codes to the terminal."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def _text(entry: report.Entry, heading: str) -> str:
    if isinstance(entry, Rounded):
        return f"{entry.value:{'+' if heading == 'change' else ''}z,.{entry.decimals}f}"
    return printable(str(entry or ""))


def _grid(headings: Sequence[str], rows: Sequence[Sequence[report.Entry]], styled: bool) -> str:
    """Aligned here, since a table that fits itself to the screen cuts digits off."""
    numbers = {column for row in rows for column, entry in enumerate(row) if isinstance(entry, Rounded)}
    lines = [list(map(_text, row, headings)) for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def padded(column: int, text: str) -> str:
        space = " " * (widths[column] - cell_len(text))
        return space + text if column in numbers else text + space

    header, *body = ("  ".join(padded(*cell) for cell in enumerate(line)).rstrip() for line in lines)
    return "\n".join([f"{_BOLD}{header}{_PLAIN}" if styled else header, *body])


def _work(work: Work) -> str:
    return f"{work.seconds:.3g} s; components {work.components:,}, tasks {work.tasks:,}, workers {work.workers}"


def _result_blocks(result: Result, book: Book, styled: bool) -> Iterator[str]:
    risks = [report.risk_row(risk) for risk in risks_of(result.greeks, result.greek_errors, book.body["market"])]
    rows = [["price", *report.with_error(result.price, result.error), None], *risks]
    yield _grid(("", "value", "+-", "unit" if risks else ""), rows, styled)
    state = "converged" if result.converged else "NOT converged"
    lines = [f"{result.method['name']}, {state} to a tolerance of {result.tolerance:.3g}", _work(result.work)]
    if result.bounds:
        lines.insert(0, f"between {result.bounds.lower:.8g} and {result.bounds.upper:.8g}")
    yield "\n".join(map(printable, [*lines, *(f"warning: {warning}" for warning in result.warnings)]))


def _portfolio_blocks(portfolio: PortfolioResult, book: Book, styled: bool) -> Iterator[str]:
    for make in (report.values, report.totals, report.total_greeks):
        if (table := make(portfolio, book)).rows:
            yield _grid(table.headings, table.rows, styled)
    yield _work(portfolio.work)


def table_of(outcome: Result | PortfolioResult, book: Book, styled: bool = False) -> str:
    stored = getattr(outcome, "market", None)
    ending = printable(f"market {stored.name}, version {stored.version}") + "\n" if stored else ""
    if isinstance(outcome, Result):
        return "\n\n".join(_result_blocks(outcome, book, styled)) + "\n" + ending
    return "\n\n".join(_portfolio_blocks(outcome, book, styled)) + "\n" + ending
