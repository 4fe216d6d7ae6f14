"""The input that `price` and `mpi` share: its flags, and complaints that point into its files."""

import argparse
import sys
from pathlib import Path
from typing import get_args

from pydantic import ValidationError

from basketry import Refusal, Request, Result
from basketry.portfolio import Portfolio, PortfolioResult
from basketry.schema.request import Greek
from basketry.schema.validation import refusals_from
from basketry_service.commands.tables import printable
from basketry_service.files import Book, Conventions, read_book

FAILED, REFUSED = 1, 2
FILE_FLAGS = ("market", "correlation", "scenarios", "surfaces", "dividends", "fixings")

Outcome = Result | PortfolioResult


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def _greeks(text: str) -> list[str]:
    names = (name for word in _words(text.lower()) for name in (get_args(Greek) if word == "all" else [word]))
    return list(dict.fromkeys(names))


def add_input_arguments(parser: argparse.ArgumentParser, default_time_limit: str) -> None:
    add = parser.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="a workbook, a folder of CSV files, trades in CSV, or JSON; - is standard input",
    )
    add("--greeks", type=_greeks, metavar="NAMES", help="such as delta,vega, or all")
    add("--tolerance", type=float, metavar="ERROR", help="the absolute error wanted, for one unit")
    add("--time-limit", type=float, metavar="SECONDS", help=f"by default {default_time_limit}")

    add = parser.add_argument_group("the rest of a book", "A workbook serves wherever CSV does.").add_argument
    add("--market", type=Path, metavar="FILE", help="the assets in CSV, or a whole market in JSON")
    add("--correlation", metavar="FILE|NUMBER", help="a matrix in CSV, or one number for all pairs")
    add("--scenarios", type=Path, metavar="FILE", help="scenarios in CSV")
    add("--surfaces", type=Path, metavar="FILE", help="implied volatilities in CSV")
    add("--dividends", type=Path, metavar="FILE", help="dividends in CSV")
    add("--fixings", type=Path, metavar="FILE", help="past closes in CSV")
    add("--rate", help="the interest rate, as 0.03 or 3%%; a negative one as --rate=-0.5%%")
    add("--date", help="today, for maturities that are dates")

    add = parser.add_argument_group("reading CSV", "Needed only where a file leaves a doubt.").add_argument
    add("--encoding", help="the code page of files in neither Unicode nor Windows-1252, such as cp1250")
    add("--decimal", choices=("point", "comma"), help="how to read 1,234; comma also shapes CSV output")
    add("--dates", choices=("dmy", "mdy"), help="how to read 01/02/2027")
    add(
        "--ignore-columns",
        type=_words,
        default=[],
        metavar="NAMES",
        help="columns to leave out, which must have no bearing on values",
    )


def read_input(arguments: argparse.Namespace) -> Book:
    conventions = Conventions(arguments.encoding, arguments.decimal, arguments.dates, tuple(arguments.ignore_columns))
    parts = {name: getattr(arguments, name) for name in (*FILE_FLAGS, "rate", "date")}
    book = read_book(arguments.file, conventions=conventions, **parts)
    for name in ("greeks", "tolerance", "time_limit"):
        if (given := getattr(arguments, name)) is not None:
            book.body[name] = given
            book.origins[name,] = "--" + name.replace("_", "-")
    for index, greek in enumerate(arguments.greeks or ()):
        book.origins["greeks", index] = f"--greeks {greek}"
    complain(0, *(f"warning: {warning}" for warning in book.warnings))
    return book


def order_in(book: Book) -> Request | Portfolio:
    """Raises `ValidationError`, which holds every fault where a `Refusal` would hold the first."""
    return (Portfolio if book.is_portfolio else Request).model_validate(book.body)


def complain(status: int, *messages: str) -> int:
    for message in messages:
        print(printable(message), file=sys.stderr)
    return status


def report_refusal(failure: ValidationError | Refusal, book: Book) -> int:
    refusals = [failure] if isinstance(failure, Refusal) else refusals_from(failure)
    return complain(REFUSED, *dict.fromkeys(book.explain(each.location, each.message) for each in refusals))


def report_failed_trades(outcome: Outcome, book: Book) -> int:
    if isinstance(outcome, Result):
        return 0
    cells = [*outcome.trades, *(cell for scenario in outcome.scenarios for cell in scenario.trades)]
    faults = dict.fromkeys(
        book.explain(tuple(cell.error.loc), f"trade {cell.id}: {cell.error.msg}") for cell in cells if cell.error
    )
    return complain(FAILED if faults else 0, *faults)
