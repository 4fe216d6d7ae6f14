"""Find the number in a request that gives a price: a par coupon, an implied volatility, a strike or a barrier.

The status is 0 with an answer, 1 when the service failed or time ran out, and 2 when the input was refused.
"""

import argparse
import sys
from typing import cast

from pydantic import ValidationError

import basketry
from basketry.execution import TimeLimitReached
from basketry.schema.refusal import Refusal
from basketry.schema.request import DEFAULT_TIME_LIMIT
from basketry.schema.solve import Solution, SolveRequest
from basketry_service.client import ServiceError
from basketry_service.commands import inputs
from basketry_service.commands.stored_market import StoredMarket, add_stored_market_arguments
from basketry_service.commands.tables import solution_table
from basketry_service.commands.waiting import JOB_WITHOUT_URL, add_job_argument, needs_job, run_as_job
from basketry_service.files import Book, FileError
from basketry_service.files.one_trade import narrow_to_trade
from basketry_service.markets.models import form_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--for", metavar="PATH", help="such as contract.coupon or market.assets.0.volatility")
    add("--price", type=float, help="the price to reach, for one unit")
    add("--between", type=float, nargs=2, metavar=("LOW", "HIGH"), help="bounds the search")
    add("--trade", metavar="ID", help="in a book, the trade to solve for")
    inputs.add_input_arguments(parser, default_time_limit=f"{DEFAULT_TIME_LIMIT:g}")
    add("--url", help=f"solve on this service, not in this process; a key is read from {inputs.KEY_VARIABLE}")
    add_job_argument(parser)
    add_stored_market_arguments(parser)
    add("--json", action="store_true", help="the whole answer, as the service gives it")


def _request_in(book: Book, arguments: argparse.Namespace) -> SolveRequest:
    if book.is_portfolio:
        narrow_to_trade(book, arguments.trade)
    goal = dict(given) if isinstance(given := book.body.get("solve"), dict) else {}
    for name in ("for", "price", "between"):
        if (value := getattr(arguments, name)) is not None:
            goal[name], book.origins["solve", name] = value, f"--{name}"
        elif name not in goal:
            book.gaps["solve", name] = f"Pass --{name}."
    body = book.body | {"solve": goal} | ({"market": book.reference} if book.reference else {})
    return form_of(SolveRequest, body).model_validate(body)


def _solve_there(request: SolveRequest, arguments: argparse.Namespace) -> Solution:
    with inputs.client_for(arguments.url) as client:
        return cast(Solution, run_as_job(client, request)) if needs_job(request, arguments) else client.solve(request)


def run(arguments: argparse.Namespace) -> int:
    if arguments.job and not arguments.url:
        return inputs.complain(inputs.REFUSED, JOB_WITHOUT_URL)
    try:
        book = inputs.read_input(arguments, StoredMarket(arguments).fetch)
        request = _request_in(book, arguments)
        solution = _solve_there(request, arguments) if arguments.url else basketry.solve(request)
    except FileError as error:
        return inputs.complain(inputs.REFUSED, *error.args)
    except (ValidationError, Refusal) as failure:
        return inputs.report_refusal(failure, book)
    except ServiceError as error:
        return inputs.report_service_error(error)
    except TimeLimitReached as failure:
        return inputs.complain(inputs.FAILED, str(failure))
    if arguments.json:
        print(solution.model_dump_json(indent=2, ensure_ascii=True))
    else:
        print(solution_table(request.solve.path, solution, book, styled=sys.stdout.isatty()), end="")
    return 0
