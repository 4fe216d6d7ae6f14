"""Price a file on the ranks of an MPI job, print the result as JSON, and exit.

Start it as `mpiexec -n RANKS basketry mpi FILE`. Rank 0 schedules and the others work. Like a job, it has no time
limit unless the file sets one. The status is 0 when everything was priced, 1 when a trade or the cluster failed,
and 2 when the input was refused.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

from basketry import Refusal, Request, Result
from basketry.execution import Control, Interrupted, Runner, Unavailable
from basketry.portfolio import Portfolio, PortfolioResult, price_portfolio
from basketry.pricing import run_request
from basketry.validation import validated
from basketry_service.cluster.mpi import Work, run_under_mpi
from basketry_service.cluster.settings import DEFAULT_DASHBOARD, FLAGS
from basketry_service.commands.price import FAILED, REFUSED, Outcome
from basketry_service.commands.tables import printable
from basketry_service.config import SettingsError, add_setting
from basketry_service.files import FileError, read_book
from basketry_service.logs import configure_logging


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a request or a portfolio in JSON")
    add_setting(parser, "--interface", default="lo", metavar="NAME", help="the network that joins the nodes")
    add_setting(parser, "--threads", **FLAGS["threads"] | {"default": 1, "help": "numba threads for each rank"})
    dashboard = {"default": DEFAULT_DASHBOARD, "help": "where rank 0 serves the Dask dashboard"}
    add_setting(parser, "--dashboard", **FLAGS["dashboard"] | dashboard)


def _prepare(path: Path) -> Work[Outcome]:
    book = read_book(path)
    if book.is_portfolio:
        return partial(_price, validated(Portfolio, book.body))
    return partial(_price, validated(Request, book.body))


def _price(request: Request | Portfolio, runner: Runner) -> Outcome:
    control = Control.within(request.time_limit)
    if isinstance(request, Portfolio):
        return price_portfolio(request, runner, control)
    return run_request(request, runner, control)


def _has_failed_trades(outcome: PortfolioResult) -> bool:
    markets = [outcome.trades, *(scenario.trades for scenario in outcome.scenarios)]
    return any(cell.error for trades in markets for cell in trades)


def run(arguments: argparse.Namespace) -> int:
    configure_logging("info")
    try:
        prepare = partial(_prepare, arguments.file)
        outcome = run_under_mpi(prepare, arguments.interface, arguments.threads, arguments.dashboard)
    except (FileError, Refusal, SettingsError, Interrupted, Unavailable) as error:
        print(printable(str(error)), file=sys.stderr)
        return FAILED if isinstance(error, Interrupted | Unavailable) else REFUSED
    if outcome is None:
        return 0
    print(outcome.model_dump_json(indent=2), flush=True)
    return FAILED if not isinstance(outcome, Result) and _has_failed_trades(outcome) else 0
