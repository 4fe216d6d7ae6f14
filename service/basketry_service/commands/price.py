"""Price a request, a portfolio or a book of trades from a file.

The status is 0 when everything was priced, 1 when a trade or the service failed, and 2 when the input was refused.
"""

import argparse
import os
import sys
from pathlib import Path
from typing import cast

from pydantic import ValidationError

from basketry.execution import Control, TimeLimitReached
from basketry.portfolio import Portfolio
from basketry.schema.refusal import Refusal
from basketry.schema.request import DEFAULT_TIME_LIMIT, Request
from basketry_service.client import ServiceError
from basketry_service.commands.inputs import (
    FAILED,
    FILE_FLAGS,
    KEY_VARIABLE,
    REFUSED,
    Outcome,
    add_input_arguments,
    client_for,
    complain,
    order_in,
    read_input,
    report_failed_trades,
    report_refusal,
    report_service_error,
)
from basketry_service.commands.stored_market import StoredMarket, add_stored_market_arguments
from basketry_service.commands.tables import table_of
from basketry_service.commands.waiting import JOB_WITHOUT_URL, add_job_argument, needs_job, progress_bar, run_as_job
from basketry_service.files import Book, FileError, csv_of
from basketry_service.files.report import report_of
from basketry_service.files.sources import files_in, part_in
from basketry_service.files.workbook_output import workbook_of

_OTHER_WORKBOOKS = (".xlsm", ".xlsb", ".xls", ".ods")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, default_time_limit=f"{DEFAULT_TIME_LIMIT:g}")
    add = parser.add_argument
    add("--url", help=f"price on this service, not in this process; a key is read from {KEY_VARIABLE}")
    add_job_argument(parser)
    add_stored_market_arguments(parser)

    output = parser.add_argument_group("output", "A table, unless one of these says otherwise.")
    form = output.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="the whole result, as the service gives it")
    form.add_argument("--csv", action="store_true", help="a row for each trade in each scenario")
    output.add_argument(
        "--output", "-o", type=Path, metavar="FILE", help="write here; .xlsx, .json and .csv set the form"
    )


def _price_here(request: Request | Portfolio) -> Outcome:
    # Imported here, so that a call to a service does not load the kernels.
    from basketry.execution.local_runner import LocalRunner
    from basketry.portfolio import price_portfolio
    from basketry.pricing import run_request

    with progress_bar(measured=True) as show:
        seconds = request.time_limit or DEFAULT_TIME_LIMIT
        control = Control.within(seconds, on_progress=lambda progress: show(progress.fraction))
        if isinstance(request, Portfolio):
            return price_portfolio(request, LocalRunner(), control)
        return run_request(request, LocalRunner(), control)


def _price_there(request: Request | Portfolio, arguments: argparse.Namespace) -> Outcome:
    with client_for(arguments.url) as client:
        if needs_job(request, arguments):
            return cast(Outcome, run_as_job(client, request))
        with progress_bar(measured=False):
            return client.portfolio(request) if isinstance(request, Portfolio) else client.price(request)


def _form(arguments: argparse.Namespace) -> str:
    path: Path | None = arguments.output
    return ".json" if arguments.json else ".csv" if arguments.csv else path.suffix.lower() if path else ""


def _write(outcome: Outcome, book: Book, arguments: argparse.Namespace) -> None:
    path: Path | None = arguments.output
    form = _form(arguments)
    if path and form == ".xlsx":
        path.write_bytes(workbook_of(report_of(outcome, book)))
        return
    if form == ".json":
        text = outcome.model_dump_json(indent=2) + "\n"
    elif form == ".csv":
        text = csv_of(outcome, decimal_comma=arguments.decimal == "comma", books=book.books)
    else:
        text = table_of(outcome, book, styled=path is None and sys.stdout.isatty())
    if path is None:
        # JSON and CSV are UTF-8 whatever the locale; a table suits the terminal.
        sys.stdout.buffer.write(text.encode("utf-8" if form else sys.stdout.encoding, "replace"))
        sys.stdout.flush()
    else:
        # Excel reads CSV as UTF-8 only after a byte-order mark.
        path.write_bytes(text.encode("utf-8-sig" if form == ".csv" else "utf-8"))


def _price(book: Book, stored: StoredMarket, arguments: argparse.Namespace) -> int:
    if book.is_portfolio and _form(arguments) not in (".json", ".csv"):
        # Neither the table nor the workbook shows a scenario's Greeks, which would be most of the work.
        book.body.setdefault("scenario_greeks", [])
    try:
        request = order_in(book)
        outcome = _price_there(request, arguments) if arguments.url else _price_here(request)
        stored.require_same_version(outcome)
    except (ValidationError, Refusal) as failure:
        return report_refusal(failure, book)
    except ServiceError as error:
        return report_service_error(error)
    except TimeLimitReached as failure:
        return complain(FAILED, str(failure))
    try:
        _write(outcome, book, arguments)
    except BrokenPipeError:
        # The reader has seen enough; this keeps Python's last flush quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        return complain(FAILED, f"{arguments.output or 'standard output'}: {error.strerror}.")
    return report_failed_trades(outcome, book)


def _check_options(arguments: argparse.Namespace) -> str | None:
    output: Path | None = arguments.output
    if arguments.job and not arguments.url:
        return JOB_WITHOUT_URL
    if output is None:
        return None
    if output.suffix.lower() in _OTHER_WORKBOOKS:
        return f"--output: Workbooks are written as .xlsx. Name {output.with_suffix('.xlsx')}."
    if output.suffix.lower() == ".xlsx" and (arguments.json or arguments.csv):
        return f"--output: {output} is a workbook. Leave out --json and --csv, or name another file."
    if output.is_dir():
        return f"--output: {output} is a folder. Name a file."
    if not output.parent.is_dir():
        return f"--output: The folder {output.parent} does not exist."
    inputs = [arguments.file, *(getattr(arguments, flag) for flag in FILE_FLAGS)]
    if arguments.file.is_dir():
        inputs += (file for file in files_in(arguments.file) if part_in(file.stem))
    if output.resolve() in {Path(each).resolve() for each in inputs if each}:
        return f"--output: {output} is one of the inputs. Name another file."
    return None


def run(arguments: argparse.Namespace) -> int:
    if problem := _check_options(arguments):
        return complain(REFUSED, problem)
    try:
        book = read_input(arguments, (stored := StoredMarket(arguments)).fetch)
    except FileError as error:
        return complain(REFUSED, *error.args)
    except ServiceError as error:
        return report_service_error(error)
    return _price(book, stored, arguments)
