"""The input that `price` and `mpi` share: its flags, and complaints that point into its files."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from basketry import Refusal, Request, Result
from basketry.portfolio import Portfolio, PortfolioResult
from basketry.schema.request import Greek
from basketry.schema.validation import refusals_from
from basketry_service.client import Client, ServiceError
from basketry_service.commands.tables import printable
from basketry_service.files import Book, Conventions, read_book
from basketry_service.files.book import StoredMarkets
from basketry_service.markets.models import form_of

FAILED, REFUSED = 1, 2
KEY_VARIABLE = "BASKETRY_API_KEY"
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

    rest = parser.add_argument_group("the rest of a book", "A workbook serves wherever CSV does.")
    rest.add_argument("--market", type=Path, metavar="FILE", help="the assets in CSV, or a whole market in JSON")
    rest.add_argument("--scenarios", type=Path, metavar="FILE", help="scenarios in CSV")
    add_market_arguments(parser, rest)


def add_market_arguments(parser: argparse.ArgumentParser, group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--correlation", metavar="FILE|NUMBER", help="a matrix in CSV, or one number for all pairs")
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


def _read(arguments: argparse.Namespace, **options: Any) -> Book:
    conventions = Conventions(arguments.encoding, arguments.decimal, arguments.dates, tuple(arguments.ignore_columns))
    parts = {name: given for name, given in vars(arguments).items() if name in (*FILE_FLAGS, "rate", "date")}
    book = read_book(arguments.file, conventions=conventions, **parts, **options)
    complain(0, *(f"warning: {warning}" for warning in book.warnings))
    return book


def read_market_input(arguments: argparse.Namespace) -> Book:
    return _read(arguments, market_only=True)


def read_input(arguments: argparse.Namespace, stored: StoredMarkets | None = None) -> Book:
    book = _read(arguments, stored=stored)
    for name in ("greeks", "tolerance", "time_limit"):
        if (given := getattr(arguments, name)) is not None:
            book.body[name] = given
            book.origins[name,] = "--" + name.replace("_", "-")
    for index, greek in enumerate(arguments.greeks or ()):
        book.origins["greeks", index] = f"--greeks {greek}"
    return book


def order_in(book: Book) -> Request | Portfolio:
    """Raises `ValidationError`, which holds every fault where a `Refusal` would hold the first."""
    body = book.body | {"market": book.reference} if book.reference else book.body
    kind = Portfolio if book.is_portfolio else Request
    return (form_of(kind, body) if book.reference else kind).model_validate(body)


def client_for(url: str) -> Client:
    return Client(url, os.environ.get(KEY_VARIABLE))


def complain(status: int, *messages: str) -> int:
    for message in messages:
        print(printable(message), file=sys.stderr)
    return status


def report_refusal(failure: ValidationError | Refusal, book: Book) -> int:
    refusals = [failure] if isinstance(failure, Refusal) else refusals_from(failure)
    return complain(REFUSED, *dict.fromkeys(book.explain(each.location, each.message) for each in refusals))


def report_service_error(error: ServiceError) -> int:
    return complain(FAILED, f"{error} Set {KEY_VARIABLE}." if error.status == 401 else str(error))


def report_failed_trades(outcome: Outcome, book: Book) -> int:
    if isinstance(outcome, Result):
        return 0
    cells = [*outcome.trades, *(cell for scenario in outcome.scenarios for cell in scenario.trades)]
    faults = dict.fromkeys(
        book.explain(tuple(cell.error.loc), f"trade {cell.id}: {cell.error.msg}") for cell in cells if cell.error
    )
    return complain(FAILED if faults else 0, *faults)
