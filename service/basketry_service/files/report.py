"""A result as tables for people, which the terminal and the workbook both show."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from basketry.portfolio.result import Cell, PortfolioResult, Totals
from basketry.portfolio.totals import totals_of
from basketry.schema.result import Result
from basketry_service.files.book import Book
from basketry_service.files.desk_units import Risk, Rounded, risks_of, rounded

Entry = str | Rounded | datetime.date | None

_CENTS = 2
# Below this, a position's Greek is the noise of a finite difference.
_POSITION_DECIMALS = 4
_BUCKETS = "vega_buckets"


class Table(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: list[list[Entry]]


def with_error(value: float, error: float | None, *most_decimals: int) -> list[Entry]:
    number = rounded(value, error, *most_decimals)
    return [number, "unknown" if number.error is None else Rounded(number.error, None, number.decimals)]


def _exact(value: float) -> Rounded:
    return rounded(value, 0.0)


def _error_of(cell: Cell) -> float | None:
    return None if cell.result is None or cell.result.error is None else abs(cell.quantity) * cell.result.error


def _remark(result: Result) -> str:
    return " ".join([*([] if result.converged else ["NOT converged."]), *result.warnings])


def values(portfolio: PortfolioResult, book: Book) -> Table:
    rows = []
    for cell in portfolio.trades:
        row: list[Entry] = [cell.id, *([book.books.get(cell.id)] if book.books else []), _exact(cell.quantity)]
        if (result := cell.result) is None:
            row += [None, None, None, None, None, "FAILED"]
        else:
            row += [*with_error(result.price, result.error), *with_error(cell.value or 0.0, _error_of(cell), _CENTS)]
            row += [result.method["name"], _remark(result)]
        rows.append(row)
    headings = ("trade", *(["book"] if book.books else []), "quantity", "price", "+-", "value", "+-", "method", "")
    return Table("Values", headings, rows)


def _by_book(cells: Sequence[Cell], book: Book) -> dict[str, Totals]:
    groups: dict[str, list[Cell]] = {}
    for cell in cells if book.books else ():
        groups.setdefault(book.books.get(cell.id) or "(no book)", []).append(cell)
    return {name: totals_of(group) for name, group in groups.items()}


def totals(portfolio: PortfolioResult, book: Book) -> Table:
    """Today and in each scenario, for the whole and for each book."""
    rows = []
    markets = [("today", portfolio.trades, portfolio.totals)]
    for name, cells, whole in markets + [(each.name, each.trades, each.totals) for each in portfolio.scenarios]:
        for part, sums in [("(all)", whole), *_by_book(cells, book).items()]:
            note = f"leaves out {sums.failed} FAILED" if sums.failed else "" if sums.converged else "NOT converged"
            row: list[Entry] = [name, *([part] if book.books else []), *with_error(sums.value, sums.error, _CENTS)]
            if portfolio.scenarios:
                row.append(None if sums.change is None else rounded(sums.change, sums.error, _CENTS))
            rows.append([*row, note])
    change = ["change"] if portfolio.scenarios else []
    headings = ("total", *(["book"] if book.books else []), "value", "+-", *change, "")
    return Table("Totals", headings, rows)


def risk_row(risk: Risk, *most_decimals: int) -> list[Entry]:
    return [":".join((risk.greek, *risk.of)), *with_error(risk.value, risk.error, *most_decimals), risk.unit]


def total_greeks(portfolio: PortfolioResult, book: Book) -> Table:
    risks = risks_of(portfolio.totals.greeks, portfolio.totals.greek_errors, book.body["market"])
    rows = [risk_row(risk, _POSITION_DECIMALS) for risk in risks]
    return Table("Total Greeks", ("total Greek", "value", "+-", "unit"), rows)


def _risk_tables(portfolio: PortfolioResult, book: Book) -> Iterator[Table]:
    market = book.body["market"]
    groups = [("(all)", portfolio.totals), *_by_book(portfolio.trades, book).items()]
    summed = [([name], risks_of(sums.greeks, sums.greek_errors, market)) for name, sums in groups]
    single = [
        ([cell.id, book.books.get(cell.id, "")], risks_of(result.greeks, result.greek_errors, market, cell.quantity))
        for cell in portfolio.trades
        if (result := cell.result)
    ]
    buckets: list[list[Entry]] = []
    for title, headings, owners in [
        ("Greeks by asset", ["book"], summed),
        ("Greeks by trade", ["trade", "book"], single),
    ]:
        rows: list[list[Entry]] = []
        for owner, risks in owners:
            for risk in risks:
                numbers = [*with_error(risk.value, risk.error, _POSITION_DECIMALS), risk.unit]
                if risk.greek == _BUCKETS:
                    buckets.append([*["(all)", *owner][-2:], *(*risk.of, None, None)[:3], *numbers])
                else:
                    rows.append([*owner, risk.greek, *(*risk.of, None, None)[:2], *numbers])
        yield Table(title, (*headings, "Greek", "of", "and", "value", "+-", "unit"), rows)
    yield Table("Vega buckets", ("trade", "book", "asset", "maturity", "strike", "value", "+-", "unit"), buckets)


def _scenarios(portfolio: PortfolioResult, book: Book) -> Table:
    rows: list[list[Entry]] = []
    for scenario in portfolio.scenarios:
        for cell in scenario.trades:
            row: list[Entry] = [scenario.name, cell.id, book.books.get(cell.id)]
            if cell.result is None:
                rows.append([*row, None, None, None, "FAILED"])
                continue
            change = None if cell.change is None else rounded(cell.change, _error_of(cell), _CENTS)
            rows.append([*row, *with_error(cell.value or 0.0, _error_of(cell), _CENTS), change, _remark(cell.result)])
    return Table("Scenarios", ("scenario", "trade", "book", "value", "+-", "change", ""), rows)


def _date(time: Any) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(str(time))
    except ValueError:
        return None


def _events_of(result: Result, contract: Mapping[str, Any]) -> Iterator[tuple[float, list[Entry]]]:
    if not result.schedule:
        if result.maturity > 0 or result.price:
            yield result.maturity, [_date(contract.get("maturity")), "maturity", None, None, None]
        return
    statistics, is_alive = result.statistics, result.state is None or result.state.status == "alive"
    for index, entry in enumerate(result.schedule):
        if entry.amount and entry.payment_time is not None and entry.payment_time >= 0:
            yield entry.payment_time, [entry.payment_date, "payment", entry.payment_date, None, None]
        elif entry.time >= 0 and is_alive:
            chances = (statistics.call_probability, statistics.coupon_probability) if statistics else ()
            shown: list[Entry] = [Rounded(round(100 * each[index], 1), None, 1) for each in chances] or [None, None]
            yield entry.time, [entry.date, "observation", entry.payment_date, *shown]


def _events(portfolio: PortfolioResult, book: Book) -> Table:
    events = [
        (years, cell.id, row)
        for cell, trade in zip(portfolio.trades, book.body.get("trades", [book.body]), strict=True)
        if cell.result
        for years, row in _events_of(cell.result, trade["contract"])
    ]
    events.sort(key=lambda event: event[0])
    rows = [[row[0], Rounded(round(years, 3), None, 3), name, *row[1:]] for years, name, row in events]
    return Table("Events", ("date", "years", "trade", "event", "paid on", "call chance, %", "coupon chance, %"), rows)


def _failures(portfolio: PortfolioResult, book: Book) -> Table:
    rows: list[list[Entry]] = [[None, None, "warning", warning] for warning in book.warnings]
    for name, cells in [("today", portfolio.trades), *((each.name, each.trades) for each in portfolio.scenarios)]:
        for cell in cells:
            if cell.error:
                rows.append([name, cell.id, "FAILED", book.explain(tuple(cell.error.loc), cell.error.msg)])
            elif cell.result and (remark := _remark(cell.result)):
                rows.append([name, cell.id, "warning", remark])
    return Table("Failures", ("scenario", "trade", "kind", "message"), rows or [[None, None, None, "None."]])


def report_of(outcome: Result | PortfolioResult, book: Book) -> list[Table]:
    """The tables that have something to show. A single price is reported as a book of one unit."""
    if isinstance(outcome, Result):
        cells = [Cell(id="contract", quantity=1.0, value=outcome.price, result=outcome)]
        outcome = PortfolioResult(trades=cells, totals=totals_of(cells), scenarios=[], work=outcome.work)
    tables = [totals(outcome, book), values(outcome, book), *_risk_tables(outcome, book)]
    tables += [_scenarios(outcome, book), _events(outcome, book), _failures(outcome, book)]
    return [table for table in tables if table.rows]
