"""Parallel efficiency: measured on two workers, replayed on 64 stand-ins, and projected to 512 cores."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from basketry import Request
from basketry.execution import Control, Task
from basketry.execution.threads import using_threads
from basketry.methods import warm_all
from basketry.pricing import run_request
from basketry_service.cluster import Cluster, ClusterSettings
from basketry_service.cluster.heap import settle_heap
from benchmarks.marks import Mark, timed_in_turn
from benchmarks.projection import Overhead, projected, replayed
from benchmarks.recording import RecordedRound, Recorder, seconds_of
from benchmarks.speed.bsde import TABLE_3
from benchmarks.speed.finite_difference import table_i
from benchmarks.stand_ins import STAND_INS, stand_in_cluster
from tests.support.requests import market, option, request

MOST_CORES, THREADS = 512, 8


class Case(NamedTuple):
    body: dict[str, Any]
    sample: int | None = None
    """Of each round's tasks, where running them all would take too long. The other cases also run on two workers."""
    speed_up: float | None = None
    """The target on the most cores, for a run of seconds."""
    has_threads: bool = False
    cores: int = MOST_CORES
    efficiency: float | None = None
    """The target on `cores`, for a run that takes them half a minute or more."""
    is_replayed: bool = False
    beside: str = ""


class Record(NamedTuple):
    rounds: list[RecordedRound]
    price: float
    two_threads: float
    """How much faster they make the longest task."""


def _basket(count: int, method: dict[str, Any], exercise: str = "european") -> dict[str, Any]:
    assets = market(count, volatility=[0.3 + 0.005 * index for index in range(count)], correlation=0.3)
    return request(assets, option("put", exercise=exercise), method)


def _table_3(**settings: int) -> dict[str, Any]:
    return TABLE_3 | {"method": TABLE_3["method"] | settings}


_SPARSE = {"name": "fourier", "grid": "sparse", "base": 5}
CASES = {
    "principal_axes": Case(
        _basket(100, {"name": "principal_axes", "components": 4, "order": 1}, "american"), speed_up=69
    ),
    "finite_difference, Benk and Pflueger's Table III": Case(table_i(), speed_up=59, has_threads=True),
    "fourier": Case(_basket(4, _SPARSE | {"level": 9}), speed_up=56, has_threads=True),
    "monte_carlo": Case(_basket(20, {"name": "monte_carlo", "paths": 2**27}), speed_up=90, has_threads=True),
    "bsde, two iterations of Labart and Lelong's Table 3": Case(_table_3(iterations=2)),
    "bsde, Labart and Lelong's Table 3": Case(TABLE_3, 6, speed_up=43, is_replayed=True),
    "monte_carlo, a short run": Case(_basket(20, {"name": "monte_carlo", "paths": 2**25}), 8, 54, has_threads=True),
    "bsde, a short run": Case(
        _basket(6, {"name": "bsde", "points": 2000, "samples": 200, "iterations": 3}, "american"), 8, 17
    ),
    "Benk and Pflueger's Table III at level 9, with 64 steps": Case(
        table_i(level=9, steps=64),
        sample=4,
        cores=64,
        efficiency=80,
        is_replayed=True,
        beside="At level 6 the paper measures 61% on 64 cores (221 s), with eight threads a grid.",
    ),
    "Labart and Lelong's Table 3 with 128 times the samples": Case(
        _table_3(samples=640_000),
        sample=3,
        cores=256,
        efficiency=90,
        beside="The paper measures a linear gain from 8 cores (1,197 s) to 256 (36 s).",
    ),
    "fourier, five assets at level 10, 32 partitions a grid": Case(
        _basket(5, _SPARSE | {"level": 10, "partitions": 32}),
        sample=3,
        efficiency=85,
        beside="One core has the same partitions, each of which reads its grid's whole payoff.",
    ),
    "monte_carlo, 2^34 paths of 100 assets": Case(
        _basket(100, {"name": "monte_carlo", "paths": 2**34}), sample=4, efficiency=85
    ),
}


def _run_on(threads: int, task: Task) -> None:
    with using_threads(threads):
        task.function(*task.arguments)


def _recorded(case: Case) -> Record:
    order, recorder, gain = Request.model_validate(case.body), Recorder(case.sample), 1.0
    price = run_request(order, recorder, Control()).price
    if case.has_threads:
        one, two = timed_in_turn(*(partial(_run_on, threads, recorder.longest) for threads in (1, 2)))
        gain = min(max(one / two, 1.0), 2.0)
    return Record(recorder.rounds, price, gain)


def _one_core(case: Case, record: Record) -> str:
    source = f", scaled up from {case.sample} tasks of each round" if case.sample else ""
    return f"{seconds_of(record.rounds):,.1f} s of CPU time on one core{source}"


def _measured(records: Mapping[str, Record]) -> Iterator[Mark]:
    with Cluster(ClusterSettings(workers=2, threads=1, dashboard="127.0.0.1:0")) as cluster:
        cluster.wait_until_ready(workers=2)
        for name, record in records.items():
            if (case := CASES[name]).sample is None:
                result = run_request(Request.model_validate(case.body), cluster.runner, Control())
                if result.price != record.price:
                    raise AssertionError("The cluster's digits are not those of one process.")
                work, title = result.work, f"{name}: efficiency on two workers, measured"
                detail = f"{_one_core(case, record)}; {work.seconds:.3g} s in {work.tasks} tasks. One run of each."
                yield Mark(title, 50 * seconds_of(record.rounds) / work.seconds, "%", 85, detail=detail)


def _speed_up(name: str, case: Case, record: Record, overhead: Overhead) -> Mark:
    """On the better of two layouts, as in Benk and Pflueger's table."""
    rounds, alone = record.rounds, seconds_of(record.rounds)
    gains = {cores: alone / projected(rounds, cores, overhead) for cores in (8, 64, MOST_CORES)}
    longest = sum(max(task.arguments[0] for task in each.tasks) for each in rounds)
    detail = (
        f"{_one_core(case, record)}. With one thread a worker: "
        + ", ".join(f"{gain:.3g} times on {cores}" for cores, gain in gains.items())
        + f". The longest tasks of its {len(rounds)} round(s) take {longest:.2g} s."
    )
    gain, layout = gains[MOST_CORES], f"{MOST_CORES} workers"
    if case.has_threads:
        serial = 2 / record.two_threads - 1
        threaded = alone / projected(rounds, MOST_CORES // THREADS, overhead, 1 / (serial + (1 - serial) / THREADS))
        detail += f" Two threads make the longest {record.two_threads:.2f} times faster; Amdahl's law gives the rest."
        gain, layout = max((gain, layout), (threaded, f"{MOST_CORES // THREADS} workers of {THREADS} threads"))
    return Mark(f"{name}: on {layout}, projected", gain, "times faster", case.speed_up, detail=detail)


def _efficiency(name: str, case: Case, record: Record, overhead: Overhead) -> Mark:
    seconds, title = projected(record.rounds, case.cores, overhead), f"{name}: efficiency on {case.cores} cores"
    detail = f"{_one_core(case, record)}; {seconds:.3g} s projected. {case.beside}".strip()
    share = 100 * seconds_of(record.rounds) / (case.cores * seconds)
    return Mark(f"{title}, projected", share, "%", case.efficiency, detail=detail)


def _replayed(records: Mapping[str, Record]) -> tuple[Overhead, list[Mark]]:
    with stand_in_cluster() as cluster:
        overhead = Overhead.measured(cluster)
        detail = (
            f"In CPU time, with its client. A worker spends {1e3 * overhead.worker:.2g} ms on each, and a round takes "
            f"{1e3 * overhead.round:.2g} ms. The projections charge all three."
        )
        found = [Mark("The scheduler's cost for each task, measured", 1e3 * overhead.scheduler, "ms", detail=detail)]
        for name, record in records.items():
            if (case := CASES[name]).is_replayed:
                seconds = replayed(record.rounds, cluster.runner)
                detail = (
                    f"{seconds:.3g} s, against {projected(record.rounds, STAND_INS, overhead):.3g} s projected. The "
                    "scheduler is real. The workers share one process, and sleep for each task's recorded time."
                )
                title = f"{name}: efficiency on {STAND_INS} stand-ins, replayed"
                share = 100 * seconds_of(record.rounds) / (STAND_INS * seconds)
                found.append(Mark(title, share, "%", case.efficiency, detail=detail))
    return overhead, found


def marks() -> Iterator[Mark]:
    """Records first: a scheduler's thread would slow the one-core runs, and so flatter the cluster."""
    warm_all()
    records = {name: _recorded(case) for name, case in CASES.items()}
    settle_heap()
    yield from _measured(records)
    overhead, replays = _replayed(records)
    yield from replays
    for name, case in CASES.items():
        if case.efficiency or case.speed_up:
            yield (_efficiency if case.efficiency else _speed_up)(name, case, records[name], overhead)
