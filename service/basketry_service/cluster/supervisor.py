"""Keeps the service connected to its cluster, and knows at any moment whether it can price."""

import logging
import threading
import time
from contextlib import ExitStack
from typing import Any, Self

from basketry.execution import Resources, Round, Runner, Unavailable
from basketry.execution.dask_runner import SchedulerLost, resources_of
from basketry.execution.runner import Assignment
from basketry_service.cluster.connection import Connection, attached_address
from basketry_service.cluster.embedded import start_embedded
from basketry_service.cluster.job_keeper import JobKeeper
from basketry_service.cluster.queued import start_queued
from basketry_service.cluster.settings import ClusterSettings
from basketry_service.cluster.status import ClusterStatus, WorkerStatus, summarise
from basketry_service.cluster.tuning import adopt_dask_logs, tune_dask
from basketry_service.cluster.worker_setup import service_release
from basketry_service.logs import log

_LOOK_SECONDS = 0.25
_TIDY_SECONDS = 5
_STRAGGLER_SECONDS = 5


class Cluster:
    """Use it in a `with` block, or call `start` and `close`. No other method waits on the network."""

    def __init__(self, settings: ClusterSettings) -> None:
        self.settings = settings
        self.runner: Runner = _LastingRunner(self)
        self.connection: Connection | None = None
        self._own_address: str | None = None
        self._own_dashboard: str | None = None
        self._keeper: JobKeeper | None = None
        self._threads = settings.threads or 1
        self._quorum = 1
        self._first_ready_at: float | None = None
        self._trouble: str | None = "Connecting to the Dask scheduler."
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="basketry-cluster", daemon=True)
        self._started = ExitStack()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def start(self) -> None:
        """Returns before the workers are ready; `status` tells how they are getting on."""
        adopt_dask_logs()
        tune_dask()
        if self.settings.kind != "attached":
            with ExitStack() as starting:
                if self.settings.queue:
                    own, self._threads, self._keeper = start_queued(self.settings, starting)
                else:
                    own, self._threads = start_embedded(self.settings)
                    starting.callback(own.close)
                    self._quorum = len(own.worker_spec)
                self._own_address, self._own_dashboard = own.scheduler_address, _bound_dashboard(own)
                self._started.push(starting.pop_all())
        self._watcher.start()
        self._started.callback(self._watcher.join, 10)

    def close(self) -> None:
        """Stops the workers that `start` started. An attached cluster runs on."""
        self._closing.set()
        self._started.close()

    @property
    def closed(self) -> bool:
        return self._closing.is_set()

    @property
    def ready(self) -> bool:
        return self.status().ready

    def status(self) -> ClusterStatus:
        connection, trouble, kind = self.connection, self._trouble, self.settings.kind
        if connection is None or not connection.alive or trouble:
            return ClusterStatus(False, trouble or str(SchedulerLost()), kind, dashboard=self._dashboard(None))
        workers = connection.workers
        ready = _count_ready(workers) >= self._quorum
        message = summarise(workers, service_release())
        if self._keeper and self._keeper.news:
            message += f" {self._keeper.news}"
        return ClusterStatus(ready, message, kind, connection.address, self._dashboard(connection), workers)

    def require_ready(self) -> None:
        if not (status := self.status()).ready:
            raise Unavailable(status.message)

    def wait_until_ready(self, workers: int = 1, timeout: float = 1800) -> None:
        deadline = time.monotonic() + timeout
        while not (status := self.status()).ready or _count_ready(status.workers) < workers:
            if self._closing.wait(0.02) or time.monotonic() > deadline:
                raise Unavailable(self.status().message)

    def _dashboard(self, connection: Connection | None) -> str | None:
        if self._own_dashboard:
            return self._own_dashboard
        if self.settings.dashboard and not self.settings.dashboard.endswith(":0"):
            return f"http://{self.settings.dashboard}/status"
        return connection.dashboard() if connection else None

    def _watch(self) -> None:
        said, tidied_at = None, 0.0
        while not self.closed:
            try:
                connection = self._look()
                if time.monotonic() - tidied_at > _TIDY_SECONDS:
                    tidied_at = time.monotonic()
                    connection.tidy()
            except Exception as error:
                self._note(error)
            if (status := self.status()).message != said and not self.closed:
                said = status.message
                log(said, logging.WARNING if self._trouble else logging.INFO, ready=status.ready)
            # Asking after hundreds of workers costs the scheduler some time.
            self._closing.wait(_LOOK_SECONDS + 0.005 * len(status.workers))
        self._disconnect()

    def _look(self) -> Connection:
        if self.connection is None:
            address = self._own_address or attached_address(self.settings)
            try:
                self.connection = Connection(address, self._threads)
            except OSError as error:
                raise SchedulerLost(f"Cannot reach the Dask scheduler at {address}: {error}") from error
        self.connection.refresh()
        self._trouble = None
        self._relax_quorum(_count_ready(self.connection.workers))
        return self.connection

    def _relax_quorum(self, ready: int) -> None:
        """Embedded workers come up moments apart, and the first request should have them all. Later, one will do."""
        if ready:
            self._first_ready_at = self._first_ready_at or time.monotonic()
            if ready >= self._quorum or time.monotonic() - self._first_ready_at > _STRAGGLER_SECONDS:
                self._quorum = 1

    def _note(self, error: Exception) -> None:
        known = isinstance(error, Unavailable)
        self._trouble = str(error) if known else f"The Dask cluster cannot be used: {error!r}"
        # A scheduler that is only slow keeps its connection, and the work in progress.
        if isinstance(error, SchedulerLost) or not known:
            self._disconnect()

    def _disconnect(self) -> None:
        connection, self.connection = self.connection, None
        if connection is not None:
            connection.close()


class _LastingRunner:
    """Outlives connections: when the scheduler is lost, background work starts its round again on the next one."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._resources = resources_of([])

    def resources(self) -> Resources:
        connection = self._cluster.connection
        if connection is not None and connection.usable:
            self._resources = connection.runner.resources()
        return self._resources

    def run(self, work: Round, assignment: Assignment) -> Any:
        while True:
            try:
                if (connection := self._cluster.connection) is None or not connection.alive:
                    raise SchedulerLost(self._cluster.status().message)
                return connection.runner.run(work, assignment)
            except SchedulerLost:
                if self._cluster.closed or not assignment.control.background:
                    raise
            assignment.control.cancelled.wait(_LOOK_SECONDS)
            assignment.control.check()


def _count_ready(workers: tuple[WorkerStatus, ...]) -> int:
    return sum(worker.state == "ready" for worker in workers)


def _bound_dashboard(cluster: Any) -> str:
    """Dask's own link names the scheduler's host, which need not be where the dashboard listens."""
    server = cluster.scheduler.http_server
    host = "127.0.0.1" if server.address in ("0.0.0.0", "::") else server.address
    return f"http://{f'[{host}]' if ':' in host else host}:{server.port}/status"
