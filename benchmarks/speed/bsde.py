"""The workload of Labart and Lelong's Table 3, on one worker and on two."""

import resource
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

from basketry import Request, Result
from basketry.execution import Control, Round, Runner, Tally, Task
from basketry.execution.runner import Assignment
from basketry.pricing import run_request
from basketry_service.cluster import Cluster, ClusterSettings
from benchmarks.marks import Mark
from tests.support.requests import market, option, request

PAPER_SECONDS = 8 * 1196.79
"""Table 3's first row: eight processors of a 2.66 GHz Xeon 3075."""
TABLE_3 = request(
    market(6, rate=0.02, correlation=0.0),
    option("put", strike=95.0, exercise="american"),
    {
        "name": "bsde",
        "points": 2000,
        "samples": 5000,
        "iterations": 10,
        "degree": 3,
        "sparsity": 1.0,
        "steps": 10,
        "penalty": 1.0,
    },
)


class Run(NamedTuple):
    result: Result
    cpu_seconds: float
    idle_bytes: float
    peak_bytes: float


def _usage() -> tuple[float, float]:
    """This process's CPU seconds and its peak resident bytes."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time(), peak * (1 if sys.platform == "darwin" else 1024)


def _worker_usage(runner: Runner) -> tuple[float, float]:
    work = Round([Task("usage", _usage, (), 1.0)])
    return runner.run(work, Assignment("benchmark", Control(), Tally()))[0]


def _run(workers: int) -> Run:
    """The CPU seconds are this process's, with the scheduler, and one worker's."""
    with Cluster(ClusterSettings(workers=workers, threads=1, dashboard="127.0.0.1:0")) as cluster:
        cluster.wait_until_ready(workers=workers)
        before, idle = _worker_usage(cluster.runner)
        before += time.process_time()
        result = run_request(Request.model_validate(TABLE_3), cluster.runner, Control())
        seconds, peak = _worker_usage(cluster.runner)
        return Run(result, time.process_time() + seconds - before, idle, peak)


def marks() -> Iterator[Mark]:
    alone, shared = _run(1), _run(2)
    detail = (
        f"{alone.cpu_seconds:.3g} CPU seconds, scheduler included, against the paper's {PAPER_SECONDS:,.0f} on its "
        f"own, older processors. Price {alone.result.price:.5f} in {alone.result.work.tasks} tasks."
    )
    yield Mark(
        "bsde: Table 3 of Labart and Lelong", PAPER_SECONDS / alone.cpu_seconds, "times less CPU", 100, detail=detail
    )
    detail = f"Resident, with shared libraries; {alone.idle_bytes / 1e6:.0f} MB of it before the run began."
    yield Mark("bsde: a worker's peak memory on Table 3", alone.peak_bytes / 1e6, "MB", at_most=300, detail=detail)
    one, two = alone.result.work.seconds, shared.result.work.seconds
    same = "the same" if alone.result.price == shared.result.price else "different"
    detail = f"{one:.3g} s on one worker and {two:.3g} s on two, with {same} digits."
    yield Mark("bsde: Table 3 on two workers", one / two, "times faster", 1.7, detail=detail)
