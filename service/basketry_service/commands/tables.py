"""Results as tables for people. Each number shows the digits that its error bar supports."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from basketry.portfolio.result import PortfolioResult
from basketry.schema.result import Result, Work
from basketry.schema.solve import Solution
from basketry_service.files import Book, report
from basketry_service.files.desk_units import Rounded, risks_of

_BOLD, _PLAIN = "\x1b[1m", "\x1b[0m"
_LONGEST_SCHEDULE = 60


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


def _state_blocks(result: Result, styled: bool) -> Iterator[str]:
    """What was concluded of a dated trade, to be checked against its term sheet."""
    if (state := result.state) is None:
        return
    facts = [state.status.replace("_", " ")]
    if state.knocked_in is not None:
        facts.append("knocked in" if state.knocked_in else "not knocked in")
    amounts = {"coupons owed": state.coupons_owed, "to be paid": state.unpaid, "average so far": state.average_so_far}
    facts += (f"{name} {amount:.8g}" for name, amount in amounts.items() if amount)
    if upcoming := state.next_observation:
        facts.append(f"next observation {upcoming.date or f'in {upcoming.time:.4g} years'}")
    yield ", ".join(facts)
    if result.statistics and result.schedule and len(result.schedule) <= _LONGEST_SCHEDULE:
        rows: list[list[report.Entry]] = [
            [
                str(each.date or f"{each.time:.4g}"),
                str(each.payment_date or ""),
                None if each.performance is None else Rounded(100 * each.performance, None, 2),
                None if each.amount is None else Rounded(each.amount, None, 2),
                Rounded(100 * chance, None, 1),
            ]
            for each, chance in zip(result.schedule, result.statistics.call_probability, strict=True)
        ]
        yield _grid(("observation", "paid on", "performance, %", "amount", "call chance, %"), rows, styled)


def _result_blocks(result: Result, book: Book, styled: bool) -> Iterator[str]:
    risks = [report.risk_row(risk) for risk in risks_of(result.greeks, result.greek_errors, book.body["market"])]
    rows = [["price", *report.with_error(result.price, result.error), None], *risks]
    yield _grid(("", "value", "+-", "unit" if risks else ""), rows, styled)
    yield from _state_blocks(result, styled)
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


def solution_table(name: str, solution: Solution, book: Book, styled: bool = False) -> str:
    found = _grid(("", "value", "+-"), [[name, *report.with_error(solution.value, solution.error)]], styled)
    lines = [f"{'found' if solution.converged else 'NOT converged'} in {solution.prices} prices"]
    lines += (printable(f"warning: {warning}") for warning in solution.warnings)
    return "\n".join([found, *lines, "", table_of(solution.result, book, styled)])


def table_of(outcome: Result | PortfolioResult, book: Book, styled: bool = False) -> str:
    stored = getattr(outcome, "market", None)
    ending = printable(f"market {stored.name}, version {stored.version}") + "\n" if stored else ""
    if isinstance(outcome, Result):
        return "\n\n".join(_result_blocks(outcome, book, styled)) + "\n" + ending
    return "\n\n".join(_portfolio_blocks(outcome, book, styled)) + "\n" + ending
