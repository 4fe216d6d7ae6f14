"""Runs a small solve in the process that planned it."""

import threading
from contextlib import suppress
from typing import Any

from basketry.execution import Resources, Round
from basketry.execution.local_runner import LocalRunner
from basketry.execution.runner import Assignment
from basketry.pricing.whole import solve_whole
from basketry_service.cluster import Cluster
from basketry_service.cluster.warming import NotCompiled, without_compiling

# A trip through Dask costs the service's own process about this much CPU time.
_TRIP_SECONDS = 0.005


def is_small_solve(work: Round) -> bool:
    return len(work.tasks) == 1 and work.tasks[0].function is solve_whole


def run_in_place(work: Round, assignment: Assignment) -> Any:
    """Raises `NotCompiled` rather than compile."""
    with without_compiling():
        return LocalRunner(threads=1).run(work, assignment)


class ServiceRunner:
    """The cluster's runner, except that small solves stay in the service, where no long task is in their way."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._turn = threading.Lock()

    def resources(self) -> Resources:
        return self._cluster.runner.resources()

    def run(self, work: Round, assignment: Assignment) -> Any:
        connection = self._cluster.connection
        # Another type of CPU would give other last digits than the workers do.
        if is_small_solve(work) and connection is not None and connection.has_our_cpu:
            with suppress(NotCompiled):
                if work.tasks[0].seconds <= _TRIP_SECONDS:
                    return run_in_place(work, assignment)
                # Longer ones, side by side, would only queue for the GIL.
                if self._turn.acquire(blocking=False):
                    try:
                        return run_in_place(work, assignment)
                    finally:
                        self._turn.release()
        return self._cluster.runner.run(work, assignment)
