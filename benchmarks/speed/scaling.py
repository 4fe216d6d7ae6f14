"""Parallel efficiency: measured on two workers, and projected to 512 cores.

The projection follows Reisinger and Wittum's Table 7: it deals the measured tasks out to more cores than there are.
Unlike theirs, it also charges Dask's measured cost for each task and each round, and everything done between rounds.
"""

import heapq
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from distributed import get_task_stream

from basketry import Request
from basketry.execution import Control, Resources, Round, Runner, Tally, Task
from basketry.execution.runner import Assignment, batches
from basketry.execution.threads import using_threads
from basketry.methods import method_named
from basketry.pricing import run_request
from basketry_service.cluster import Cluster, ClusterSettings
from benchmarks.marks import Mark, timed
from tests.support.requests import market, option, request

CORES = (8, 64, 256, 512)
BENK_SECONDS = 8640
"""The time on one core of Benk and Pflueger's Table III."""
PAPERS = (
    "Measured in the papers: 61% on 64 cores and 31% on 128 (Benk and Pflueger, Table III, 8,640 s on one core); "
    "linear from 8 to 256 (Labart and Lelong, Table 3, 1,197 s on eight)."
)


def _basket(count: int, method: dict[str, Any], exercise: str = "european") -> dict[str, Any]:
    assets = market(count, volatility=[0.3 + 0.005 * index for index in range(count)], correlation=0.3)
    return request(assets, option("put", exercise=exercise), method)


CASES = {
    "principal_axes": _basket(70, {"name": "principal_axes", "components": 3, "order": 1}, "american"),
    "finite_difference": _basket(5, {"name": "finite_difference", "level": 6, "truncation": 3, "steps": 8}),
    "fourier": _basket(4, {"name": "fourier", "grid": "sparse", "level": 8, "base": 5}),
    "monte_carlo": _basket(20, {"name": "monte_carlo", "paths": 2**25}),
    "bsde": _basket(6, {"name": "bsde", "points": 2000, "samples": 400, "iterations": 4}, "american"),
}


@dataclass(frozen=True)
class Overhead:
    task: float
    """Seconds that the scheduler and its client spend on each task, one task after another."""
    round: float


@dataclass
class Recorder:
    """Runs rounds on one thread here, and keeps the time of each Dask task that they would make."""

    offered: Resources
    rounds: list[list[float]] = field(default_factory=list)
    seconds: float = 0.0

    def resources(self) -> Resources:
        return self.offered

    def run(self, work: Round, assignment: Assignment) -> Any:
        outputs, times = {}, []
        with using_threads(1):
            for group in batches(work.tasks, assignment.separate):
                started = time.perf_counter()
                outputs |= {each: work.tasks[each].function(*work.tasks[each].arguments) for each in group}
                times.append(time.perf_counter() - started)
            self.rounds.append(times)
            return work.reduce([outputs[position] for position in range(len(outputs))])

    @property
    def serial(self) -> float:
        """Planning and reducing, which no number of workers shortens."""
        return self.seconds - sum(map(sum, self.rounds))


def recorded(case: Request, resources: Resources) -> Recorder:
    recorder = Recorder(resources)
    recorder.seconds = run_request(case, recorder, Control()).work.seconds
    return recorder


def makespan(tasks: list[float], cores: int, overhead: Overhead) -> float:
    """Each task goes to the core that is free first, no sooner than the scheduler gets to it."""
    free = [0.0] * cores
    for position, seconds in enumerate(tasks):
        heapq.heapreplace(free, max(free[0], position * overhead.task) + seconds)
    return max(free) + overhead.round


def efficiency(record: Recorder, cores: int, overhead: Overhead, stretch: float = 1.0) -> float:
    """`stretch` lengthens all the work, serial parts too, and leaves Dask's overhead as it is."""
    rounds = sum(makespan([stretch * each for each in tasks], cores, overhead) for tasks in record.rounds)
    return 100 * stretch * record.seconds / (cores * (stretch * record.serial + rounds))


def _bound(record: Recorder, overhead: Overhead) -> str:
    floors = {
        "the longest task of each round": sum(map(max, record.rounds)),
        "the scheduler": sum(len(tasks) * overhead.task + overhead.round for tasks in record.rounds),
        "planning and reducing": record.serial,
    }
    return ", ".join(f"{name} {seconds:.2g} s" for name, seconds in sorted(floors.items(), key=lambda item: -item[1]))


def _overhead(runner: Runner) -> Overhead:
    def empty_round(tasks: int) -> float:
        work = Round([Task("empty", abs, (0,), 1.0)] * tasks, sum)
        return timed(lambda: runner.run(work, Assignment("benchmark", Control(), Tally())))[0]

    narrow, wide = empty_round(2), empty_round(202)
    return Overhead((wide - narrow) / 200, narrow)


def _method_marks(name: str, case: Request, cluster: Cluster, overhead: Overhead) -> Iterator[Mark]:
    method_named(name).warm()
    alone = recorded(case, cluster.runner.resources())
    with get_task_stream(cluster.connection.client) as stream:
        shared = run_request(case, cluster.runner, Control()).work
    # Tells idle workers from slow ones: two cores may share caches, memory bandwidth or one physical core.
    busy = sum(span["stop"] - span["start"] for task in stream.data for span in task["startstops"])
    detail = (
        f"{alone.seconds:.3g} s in process on one thread, {shared.seconds:.3g} s on the cluster, in {shared.tasks} "
        f"tasks and {len(alone.rounds)} round(s), with the workers busy {50 * busy / shared.seconds:.0f}% of the time. "
        f"The projection gives {efficiency(alone, 2, overhead):.0f}% here."
    )
    yield Mark(f"{name}: efficiency on two workers", 50 * alone.seconds / shared.seconds, "%", 85, detail=detail)

    def curve(stretch: float) -> str:
        return ", ".join(f"{efficiency(alone, cores, overhead, stretch):.0f}% on {cores}" for cores in CORES)

    detail = (
        f"{curve(1)}. The time cannot fall below: {_bound(alone, overhead)}. "
        f"The same tasks lengthened to {BENK_SECONDS:,} s in all: {curve(BENK_SECONDS / alone.seconds)}."
    )
    speedup = efficiency(alone, CORES[-1], overhead) * CORES[-1] / 100
    yield Mark(f"{name}: projection to {CORES[-1]} cores, not measured", speedup, "times faster", detail=detail)


def marks() -> Iterator[Mark]:
    with Cluster(ClusterSettings(workers=2, threads=1, dashboard="127.0.0.1:0")) as cluster:
        cluster.wait_until_ready(workers=2)
        overhead = _overhead(cluster.runner)
        detail = f"And {1e3 * overhead.round:.3g} ms for each round. The projections charge both. {PAPERS}"
        yield Mark("Dask's cost for each task", 1e3 * overhead.task, "ms", detail=detail)
        for name, case in CASES.items():
            yield from _method_marks(name, Request.model_validate(case), cluster, overhead)
