"""Parallel efficiency: measured on two workers, and projected to 512 cores."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any, NamedTuple

from basketry import Request, Result
from basketry.execution import Control, Runner
from basketry.methods import warm_all
from basketry.pricing import run_request
from basketry_service.cluster import Cluster, ClusterSettings
from benchmarks.marks import Mark, in_turns
from benchmarks.projection import Overhead, Recorder, recorded
from benchmarks.speed.bsde import TABLE_3
from benchmarks.speed.finite_difference import table_i
from tests.support.requests import market, option, request

CORES = (8, 64, 256, 512)


class Case(NamedTuple):
    body: dict[str, Any]
    turns: int = 5
    at_least: float | None = 85
    beside: str = ""


def _basket(count: int, method: dict[str, Any], exercise: str = "european") -> dict[str, Any]:
    assets = market(count, volatility=[0.3 + 0.005 * index for index in range(count)], correlation=0.3)
    return request(assets, option("put", exercise=exercise), method)


CASES = {
    "principal_axes": Case(_basket(100, {"name": "principal_axes", "components": 4, "order": 1}, "american")),
    "finite_difference, Benk and Pflueger's Table III": Case(
        table_i(),
        beside="The paper measures 71% on 8 cores, 61% on 64 (221 s) and 31% on 128, with up to eight threads a grid.",
    ),
    "fourier": Case(_basket(4, {"name": "fourier", "grid": "sparse", "level": 9, "base": 5})),
    "monte_carlo": Case(_basket(20, {"name": "monte_carlo", "paths": 2**27})),
    "bsde, Labart and Lelong's Table 3": Case(
        TABLE_3, turns=3, beside="The paper measures a linear gain from 8 cores (1,197 s) to 256 (36 s)."
    ),
    # The target is for heavy cases. These two show what Dask's cost for each task and round does to lighter ones.
    "monte_carlo, a short run": Case(_basket(20, {"name": "monte_carlo", "paths": 2**25}), at_least=None),
    "bsde, a short run": Case(
        _basket(6, {"name": "bsde", "points": 2000, "samples": 200, "iterations": 3}, "american"), at_least=None
    ),
}


def _projection(name: str, record: Recorder, overhead: Overhead, beside: str) -> Mark:
    times = {cores: record.projected(cores, overhead) for cores in CORES}
    curve = ", ".join(
        f"{record.seconds / (cores * each):.0%} on {cores} ({each:.2g} s)" for cores, each in times.items()
    )
    floors = ", ".join(f"{cause} {seconds:.2g} s" for cause, seconds in record.floors(overhead))
    detail = f"{record.seconds:.3g} s on one core; {curve}. The time cannot fall below: {floors}. {beside}".strip()
    speedup = record.seconds / times[CORES[-1]]
    return Mark(f"{name}: projection to {CORES[-1]} cores, not measured", speedup, "times faster", detail=detail)


def _case_marks(name: str, case: Case, runner: Runner, bystander: Executor, overhead: Overhead) -> Iterator[Mark]:
    order = Request.model_validate(case.body)
    records: list[Recorder] = []
    results: list[Result] = []
    runs = in_turns(
        lambda: records.append(bystander.submit(recorded, order, runner.resources()).result()),
        lambda: results.append(run_request(order, runner, Control())),
        case.turns,
    )
    if {result.price for result in results} != {records[0].price}:
        raise AssertionError("The cluster's digits are not those of one process.")
    record = sorted(records, key=lambda each: each.seconds)[case.turns // 2]
    detail = (
        f"{runs.first:.3g} s in process on one thread, {runs.second:.3g} s on the cluster, in {results[0].work.tasks} "
        f"tasks and {len(record.rounds)} round(s). {runs.spread(50)} "
        f"The projection gives {record.seconds / (2 * record.projected(2, overhead)):.0%} here."
    )
    yield Mark(f"{name}: efficiency on two workers", 50 * runs.ratio, "%", case.at_least, detail=detail)
    yield _projection(name, record, overhead, case.beside)


def marks() -> Iterator[Mark]:
    with (
        Cluster(ClusterSettings(workers=2, threads=1, dashboard="127.0.0.1:0")) as cluster,
        # In this process the scheduler's thread would slow the one-core runs, and so flatter the cluster.
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as bystander,
    ):
        cluster.wait_until_ready(workers=2)
        runner = cluster.runner
        overhead = Overhead.measured(runner)
        detail = f"And {1e3 * overhead.round:.3g} ms for each round. The projections charge both."
        yield Mark("Dask's cost for each task", 1e3 * overhead.task, "ms", detail=detail)
        bystander.submit(warm_all).result()
        for name, case in CASES.items():
            yield from _case_marks(name, case, runner, bystander, overhead)
