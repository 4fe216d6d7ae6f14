"""Prepares every worker, late joiners too: checks its release, warms its kernels and reports on it."""

import threading
import uuid
import zlib
from contextlib import suppress
from functools import cache
from typing import Any

from distributed import Worker, WorkerPlugin
from numba.core.registry import cpu_target
from tornado.ioloop import PeriodicCallback

import basketry_service
from basketry.execution.dask_runner import WorkerInfo
from basketry.execution.dask_worker import release, station_of
from basketry.execution.memory import tightest_cap
from basketry_service.cluster.heap import forget_task_keys, settle_heap
from basketry_service.cluster.thread_budget import cores_here
from basketry_service.cluster.warming import warm_kernels

_NAME = "basketry"
_TIDY_MILLISECONDS = 5000


def service_release() -> str:
    return release(basketry_service)


@cache
def cpu_type() -> str:
    """Processes that agree on this run the same machine code."""
    _, name, features = cpu_target.target_context.codegen().magic_tuple()  # what numba keys its own cache by
    return f"{name}-{zlib.crc32(features.encode()):08x}"


class WorkerSetup(WorkerPlugin):
    name = _NAME

    def __init__(self) -> None:
        self._wanted = service_release()

    def setup(self, worker: Worker) -> None:
        self._worker, earlier = worker, worker.metrics[_NAME](worker) if _NAME in worker.metrics else {}
        self._report: dict[str, Any] = {"version": service_release(), **cores_here()._asdict()}
        self._report.update(memory_cap=tuple(tightest_cap() or ()), cpu=cpu_type())
        worker.batched_stream.interval = 0  # Dask would hold each finished task's news for up to 2 ms
        worker.metrics[_NAME] = lambda worker: self._report | {"threads": station_of(worker).threads}
        if _NAME not in worker.periodic_callbacks:
            worker.periodic_callbacks[_NAME] = PeriodicCallback(forget_task_keys, _TIDY_MILLISECONDS)
            worker.periodic_callbacks[_NAME].start()
        if service_release() != self._wanted:
            self._enter("wrong_version")
        elif earlier.get("state") == "ready":
            # Another service shares this cluster, and must not lose its workers for a moment.
            self._report["failures"] = earlier["failures"]
            self._enter("ready")
        else:
            self._enter("warming")
            # On a thread, since a worker that compiles for minutes must still send its heartbeats.
            threading.Thread(target=self._warm, name="basketry-warming", daemon=True).start()

    def _warm(self) -> None:
        from basketry_service.quotes.on_worker import take_quotes  # which imports this package

        take_quotes(self._worker)
        failures = warm_kernels(lambda name: self._report.update(warming=name))
        settle_heap()
        self._report.update(warming=None, failures=failures)
        with suppress(RuntimeError):  # the worker has closed
            self._worker.loop.add_callback(self._enter, "ready")

    def _enter(self, state: str) -> None:
        worker = self._worker
        if worker.plugins.get(_NAME) is not self:
            return
        self._report["state"] = state
        station_of(worker).admitted = state == "ready"
        if worker.status.name == "running":
            # Only the scheduler hears of the pause. The worker runs on, to hand back tasks already on their way.
            status = "running" if state == "ready" else "paused"
            worker.batched_send({"op": "worker-status-change", "status": status, "stimulus_id": uuid.uuid4().hex})
            worker.loop.add_callback(worker.heartbeat)


def report_of(worker: WorkerInfo) -> dict[str, Any]:
    """What a worker's latest heartbeat said; empty until it has been set up."""
    return worker["metrics"].get(_NAME, {})


def set_threads(threads: dict[str, int], dask_worker: Worker) -> None:
    station_of(dask_worker).threads = threads[dask_worker.address]
