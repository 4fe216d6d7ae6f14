"""Long work on the command line: its progress bar, and running it as a job."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.progress import Progress

from basketry.portfolio import Portfolio, PortfolioResult
from basketry.schema.request import MAX_TIME_LIMIT, Request
from basketry.schema.result import Result
from basketry.schema.solve import Solution
from basketry_service.client import Client, ServiceError

JOB_WITHOUT_URL = "--job runs on a service. Name it with --url."


def add_job_argument(parser: argparse.ArgumentParser) -> None:
    text = "with --url, run as a job: it shows progress and needs no time limit"
    parser.add_argument("--job", action="store_true", help=text)


@contextmanager
def progress_bar(measured: bool) -> Iterator[Callable[[float], None]]:
    """Shown only on a terminal. It pulses if the progress is not `measured`."""
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("Pricing", total=1.0 if measured else None)
        yield lambda fraction: bar.update(task, completed=fraction)


def needs_job(request: Request | Portfolio, arguments: argparse.Namespace) -> bool:
    return arguments.job or (request.time_limit or 0) > MAX_TIME_LIMIT


def run_as_job(client: Client, request: Request | Portfolio) -> Result | PortfolioResult | Solution:
    """Ctrl-C cancels the job."""
    with progress_bar(measured=True) as show:
        job_id = client.submit(request)
        try:
            return client.wait(job_id, show)
        except KeyboardInterrupt:
            with suppress(ServiceError):
                client.cancel(job_id)
            raise
