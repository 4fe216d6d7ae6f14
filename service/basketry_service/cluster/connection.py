"""One connection to one scheduler, from its first handshake until either side goes."""

import json
import logging
from collections import Counter, deque
from contextlib import suppress
from itertools import islice

from distributed import Client, Scheduler
from distributed.comm.addressing import get_address_host
from distributed.utils import format_dashboard_link

from basketry.execution.dask_runner import SPAN, DaskRunner, SchedulerLost, WorkerInfo, survey
from basketry.execution.memory import memory_limit
from basketry_service.cluster.heap import forget_task_keys
from basketry_service.cluster.settings import ClusterSettings
from basketry_service.cluster.status import WorkerStatus, describe_worker
from basketry_service.cluster.thread_budget import Cores, share_cores
from basketry_service.cluster.worker_setup import WorkerSetup, cpu_type, report_of, set_threads
from basketry_service.logs import log

_CONNECT_SECONDS = 4
_CALL_SECONDS = 10


def attached_address(settings: ClusterSettings) -> str:
    """Read anew at each attempt, since a restarted scheduler may write another address."""
    if settings.scheduler_file is None:
        return str(settings.scheduler)
    try:
        return str(json.loads(settings.scheduler_file.read_text())["address"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise SchedulerLost(f"Waiting for a Dask scheduler to write {settings.scheduler_file}.") from error


class Connection:
    def __init__(self, address: str, threads: int) -> None:
        self.client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, name="basketry")
        self.workers: tuple[WorkerStatus, ...] = ()
        self.usable: list[WorkerInfo] = []
        """The workers that take tasks, or soon will."""
        self.has_our_cpu = False
        """Whether every usable worker has this process's type of CPU."""
        self.runner = DaskRunner(self.client, workers=lambda: self.usable)
        self._threads = threads
        self._failures: set[tuple[str, str]] = set()
        try:
            self._scheduler = survey(self.client)
            # Dask would hold a request's graph for up to 10 ms after the previous request let go of its own.
            self.client.scheduler_comm.interval = 0  # type: ignore[union-attr]
            self.client.register_plugin(WorkerSetup())
        except BaseException:
            self.close()
            raise

    @property
    def alive(self) -> bool:
        return bool(self.client.status == "running")

    def dashboard(self) -> str | None:
        port = self._scheduler["services"].get("dashboard")
        return port and format_dashboard_link(get_address_host(self.address), port)

    @property
    def address(self) -> str:
        return str(self._scheduler["address"])

    def refresh(self) -> None:
        try:
            scheduler = survey(self.client, _CALL_SECONDS)
            if scheduler["id"] != self._scheduler["id"]:
                raise SchedulerLost("The Dask scheduler has restarted.")
        except Exception:
            self.workers, self.usable = (), []
            raise
        found: dict[str, WorkerInfo] = _within_caps(scheduler["workers"])
        workers = tuple(describe_worker(address, worker) for address, worker in found.items())
        self.usable = [found[worker.address] for worker in workers if worker.state in ("ready", "warming")]
        self.has_our_cpu = {report_of(worker).get("cpu") for worker in self.usable} - {None} == {cpu_type()}
        self._budget_threads({address: worker for address, worker in found.items() if report_of(worker)})
        self._log_failures(found)
        self.workers = workers

    def tidy(self) -> None:
        """Reaches into Dask's own records, which another release may keep otherwise. Pricing does not depend on it."""
        with suppress(AttributeError, OSError):
            self.client.run_on_scheduler(_tidy_scheduler, callback_timeout=_CALL_SECONDS)

    def close(self) -> None:
        with suppress(OSError, RuntimeError):
            self.client.close(timeout=_CONNECT_SECONDS)

    def _budget_threads(self, workers: dict[str, WorkerInfo]) -> None:
        places = {
            address: (Cores(*map(report_of(worker).get, Cores._fields)), worker["nthreads"])  # type: ignore[arg-type]
            for address, worker in workers.items()
        }
        budget = share_cores(self._threads, places)
        changes = {
            address: count for address, count in budget.items() if count != report_of(workers[address])["threads"]
        }
        if changes:
            with suppress(OSError):  # the next look tries again
                self.client.run(set_threads, changes, workers=list(changes), callback_timeout=_CALL_SECONDS)

    def _log_failures(self, workers: dict[str, WorkerInfo]) -> None:
        failures = {item for worker in workers.values() for item in report_of(worker).get("failures", {}).items()}
        for method, error in sorted(failures - self._failures):
            log("kernels failed to load", logging.ERROR, method=method, error=error)
        self._failures |= failures


def _within_caps(workers: dict[str, WorkerInfo]) -> dict[str, WorkerInfo]:
    """Lowers each worker's memory to its share of a control group's cap, which Dask may not have seen."""
    caps = {
        address: (report["machine"], *report["memory_cap"])
        for address, worker in workers.items()
        if (report := report_of(worker)).get("memory_cap")
    }
    sharers, lowered = Counter(caps.values()), dict(workers)
    for address, cap in caps.items():
        share, limit = cap[1] // sharers[cap], workers[address]["memory_limit"]
        if share < (limit or memory_limit()):
            lowered[address] = {**workers[address], "memory_limit": share}
    return lowered


def _tidy_scheduler(dask_scheduler: Scheduler) -> None:
    for stream in (*dask_scheduler.stream_comms.values(), *dask_scheduler.client_comms.values()):
        stream.interval = 0
        stream.recent_message_log = deque(maxlen=0)  # a scheduler of the user's own lacks our settings
    forget_task_keys()
    # Dask keeps a record of every family of tasks for good, which suits a notebook but would fill a service.
    live = set(dask_scheduler.task_groups.values())
    for computation in dask_scheduler.computations:
        computation.groups &= live
        computation.annotations.clear()  # the priority of each of a round's tasks
    spans = getattr(dask_scheduler.extensions.get("spans"), "spans", {})
    if span := spans.get(SPAN):
        # The dashboard expects a span to have at least one family.
        span.groups = (span.groups & live) or set(islice(span.groups, 1))
        span._metadata = None
