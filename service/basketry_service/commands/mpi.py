"""Price a file on the ranks of an MPI job, print the result as JSON, and exit.

Start it as `mpiexec -n RANKS basketry mpi FILE`. Rank 0 schedules and the others work. Like a job, it has no time
limit unless one is given. The status is 0 when everything was priced, 1 when a trade or the cluster failed,
and 2 when the input was refused.
"""

import argparse
from functools import partial

from pydantic import ValidationError

from basketry import Refusal, Request
from basketry.execution import Control, Interrupted, Runner, Unavailable
from basketry.portfolio import Portfolio, price_portfolio
from basketry.pricing import run_request
from basketry_service.cluster.mpi import Work, run_under_mpi
from basketry_service.cluster.settings import DEFAULT_DASHBOARD, FLAGS
from basketry_service.commands.inputs import (
    FAILED,
    REFUSED,
    Outcome,
    add_input_arguments,
    complain,
    order_in,
    read_input,
    report_failed_trades,
    report_refusal,
)
from basketry_service.config import SettingsError, add_setting
from basketry_service.files import Book, FileError
from basketry_service.logs import configure_logging


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser, default_time_limit="none")
    add_setting(parser, "--interface", default="lo", metavar="NAME", help="the network that joins the nodes")
    add_setting(parser, "--threads", **FLAGS["threads"] | {"default": 1, "help": "numba threads for each rank"})
    dashboard = {"default": DEFAULT_DASHBOARD, "help": "where rank 0 serves the Dask dashboard"}
    add_setting(parser, "--dashboard", **FLAGS["dashboard"] | dashboard)


def _price(request: Request | Portfolio, runner: Runner) -> Outcome:
    control = Control.within(request.time_limit)
    if isinstance(request, Portfolio):
        return price_portfolio(request, runner, control)
    return run_request(request, runner, control)


def run(arguments: argparse.Namespace) -> int:
    configure_logging("info")
    book = Book({})

    def prepare() -> Work[Outcome]:
        # Only rank 0 calls this, so only its node needs the files.
        nonlocal book
        book = read_input(arguments)
        return partial(_price, order_in(book))

    try:
        outcome = run_under_mpi(prepare, arguments.interface, arguments.threads, arguments.dashboard)
    except (ValidationError, Refusal) as failure:
        return report_refusal(failure, book)
    except (FileError, SettingsError) as error:
        return complain(REFUSED, *map(str, error.args))
    except (Interrupted, Unavailable) as error:
        return complain(FAILED, str(error))
    if outcome is None:
        return 0
    print(outcome.model_dump_json(indent=2), flush=True)
    return report_failed_trades(outcome, book)
