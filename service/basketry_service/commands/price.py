"""Price a request, a portfolio or a book of trades from a file.

The status is 0 when everything was priced, 1 when a trade or the service failed, and 2 when the input was refused.
"""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import ValidationError
from rich.console import Console
from rich.progress import Progress

from basketry.execution import Control, TimeLimitReached
from basketry.execution.local_runner import LocalRunner
from basketry.portfolio import Portfolio, PortfolioResult, price_portfolio
from basketry.pricing import run_request
from basketry.refusal import Refusal
from basketry.request import DEFAULT_TIME_LIMIT, MAX_TIME_LIMIT, Request
from basketry.result import Result
from basketry.validation import refusals_from
from basketry_service.client import Client, ServiceError
from basketry_service.commands.tables import printable, table_of
from basketry_service.files import Book, Conventions, FileError, csv_of, read_book

KEY_VARIABLE = "BASKETRY_API_KEY"
FAILED, REFUSED = 1, 2

Outcome = Result | PortfolioResult


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a request or portfolio in JSON, or trades in CSV; - is standard input")
    add("--url", help=f"price on this service, not in this process; a key is read from {KEY_VARIABLE}")
    add("--job", action="store_true", help="with --url, run as a job: it shows progress and needs no time limit")
    add("--greeks", type=_words, metavar="NAMES", help="such as delta,vega")
    add("--tolerance", type=float, metavar="ERROR", help="the absolute error wanted, for one unit")
    add("--time-limit", type=float, metavar="SECONDS", help=f"by default {DEFAULT_TIME_LIMIT:g}")

    output = parser.add_argument_group("output", "A table, unless one of these says otherwise.")
    form = output.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="the whole result, as the service gives it")
    form.add_argument("--csv", action="store_true", help="a row for each trade in each scenario")
    output.add_argument("--output", "-o", type=Path, metavar="FILE", help="write here; .json and .csv set the form")

    add = parser.add_argument_group("the rest of a book").add_argument
    add("--market", type=Path, metavar="FILE", help="the assets in CSV, or a whole market in JSON")
    add("--correlation", metavar="FILE|NUMBER", help="a matrix in CSV, or one number for all pairs")
    add("--scenarios", type=Path, metavar="FILE", help="scenarios in CSV")
    add("--rate", help="the interest rate, as 0.03 or 3%%")
    add("--date", help="today, for maturities that are dates")

    add = parser.add_argument_group("reading CSV", "Needed only where a file leaves a doubt.").add_argument
    add("--encoding", help="the code page of files that are not Unicode, such as cp1252")
    add("--decimal", choices=("point", "comma"), help="how to read 1,234; comma also shapes CSV output")
    add("--dates", choices=("dmy", "mdy"), help="how to read 01/02/2027")
    add("--ignore-columns", type=_words, default=[], metavar="NAMES", help="columns to leave out, such as desk,owner")


def _read(arguments: argparse.Namespace) -> Book:
    conventions = Conventions(arguments.encoding, arguments.decimal, arguments.dates, tuple(arguments.ignore_columns))
    parts = {name: getattr(arguments, name) for name in ("market", "correlation", "scenarios", "rate", "date")}
    book = read_book(arguments.file, conventions=conventions, **parts)
    for name in ("greeks", "tolerance", "time_limit"):
        if (given := getattr(arguments, name)) is not None:
            book.body[name] = given
            book.origins[name,] = "--" + name.replace("_", "-")
    return book


@contextmanager
def _progress_bar(measured: bool) -> Iterator[Callable[[float], None]]:
    """Shown only on a terminal. It pulses if the progress is not `measured`."""
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Pricing", total=1.0 if measured else None)
        yield lambda fraction: bar.update(task, completed=fraction)


def _price_here(request: Request | Portfolio) -> Outcome:
    with _progress_bar(measured=True) as show:
        seconds = request.time_limit or DEFAULT_TIME_LIMIT
        control = Control.within(seconds, on_progress=lambda progress: show(progress.fraction))
        if isinstance(request, Portfolio):
            return price_portfolio(request, LocalRunner(), control)
        return run_request(request, LocalRunner(), control)


def _price_there(request: Request | Portfolio, url: str, as_job: bool) -> Outcome:
    as_job = as_job or (request.time_limit or 0) > MAX_TIME_LIMIT
    with Client(url, os.environ.get(KEY_VARIABLE)) as client, _progress_bar(measured=as_job) as show:
        if not as_job:
            return client.portfolio(request) if isinstance(request, Portfolio) else client.price(request)
        job_id = client.submit(request)
        try:
            return client.wait(job_id, show)
        except KeyboardInterrupt:
            with suppress(ServiceError):
                client.cancel(job_id)
            raise


def _write(outcome: Outcome, arguments: argparse.Namespace) -> None:
    path: Path | None = arguments.output
    form = ".json" if arguments.json else ".csv" if arguments.csv else path.suffix.lower() if path else ""
    if form == ".json":
        text = outcome.model_dump_json(indent=2) + "\n"
    elif form == ".csv":
        text = csv_of(outcome, decimal_comma=arguments.decimal == "comma")
    else:
        text = table_of(outcome, styled=path is None and sys.stdout.isatty())
    if path is None:
        # JSON and CSV are UTF-8 whatever the locale; a table suits the terminal.
        sys.stdout.buffer.write(text.encode("utf-8" if form else sys.stdout.encoding, "replace"))
        sys.stdout.flush()
    else:
        # Excel reads CSV as UTF-8 only after a byte-order mark.
        path.write_bytes(text.encode("utf-8-sig" if form == ".csv" else "utf-8"))


def _faults(outcome: Outcome, book: Book) -> list[str]:
    if isinstance(outcome, Result):
        return []
    cells = [*outcome.trades, *(cell for scenario in outcome.scenarios for cell in scenario.trades)]
    messages = (
        f"{book.place_of(tuple(cell.error.loc))}: trade {cell.id}: {cell.error.msg}" for cell in cells if cell.error
    )
    return list(dict.fromkeys(messages))


def _complain(status: int, *messages: str) -> int:
    for message in messages:
        print(printable(message), file=sys.stderr)
    return status


def _price(book: Book, arguments: argparse.Namespace) -> int:
    try:
        request = (Portfolio if book.is_portfolio else Request).model_validate(book.body)
        outcome = _price_there(request, arguments.url, arguments.job) if arguments.url else _price_here(request)
    except (ValidationError, Refusal) as failure:
        refusals = [failure] if isinstance(failure, Refusal) else refusals_from(failure)
        return _complain(REFUSED, *(f"{book.place_of(each.location)}: {each.message}" for each in refusals))
    except (ServiceError, TimeLimitReached) as failure:
        needs_key = isinstance(failure, ServiceError) and failure.status == 401
        return _complain(FAILED, f"{failure} Set {KEY_VARIABLE}." if needs_key else str(failure))
    try:
        _write(outcome, arguments)
    except BrokenPipeError:
        # The reader has seen enough; this keeps Python's last flush quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        return _complain(FAILED, f"{arguments.output or 'standard output'}: {error.strerror}.")
    faults = _faults(outcome, book)
    return _complain(FAILED if faults else 0, *faults)


def _check_options(arguments: argparse.Namespace) -> str | None:
    output: Path | None = arguments.output
    if arguments.job and not arguments.url:
        return "--job runs on a service. Name it with --url."
    if output is None:
        return None
    if not output.parent.is_dir():
        return f"--output: The folder {output.parent} does not exist."
    inputs = (arguments.file, arguments.market, arguments.scenarios, arguments.correlation)
    if output.resolve() in {Path(each).resolve() for each in inputs if each}:
        return f"--output: {output} is one of the inputs. Name another file."
    return None


def run(arguments: argparse.Namespace) -> int:
    if problem := _check_options(arguments):
        return _complain(REFUSED, problem)
    try:
        book = _read(arguments)
    except FileError as error:
        return _complain(REFUSED, str(error))
    return _price(book, arguments)
