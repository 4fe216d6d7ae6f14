"""Runs stored jobs in the order they came, a few at a time, and tells watchers how they are getting on."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from http import HTTPStatus

from basketry.execution import Cancelled, Control, Progress, Unavailable
from basketry.execution.interruption import interruptible
from basketry_service import orders
from basketry_service.cluster import Cluster
from basketry_service.config import ServiceSettings
from basketry_service.database import Database
from basketry_service.failures import Failure, failure_of
from basketry_service.jobs import states
from basketry_service.jobs.models import Job, JobPage, Status
from basketry_service.jobs.store import JobStore, Submission
from basketry_service.logs import log, request_id
from basketry_service.markets.store import MarketStore

_LOOK_SECONDS = 0.5
_STOP_SECONDS = 5


@dataclass
class _Run:
    job: Job
    """Newer than the stored one: progress is not worth a write to disk."""
    control: Control
    thread: threading.Thread


class JobQueue:
    """Safe to share among threads. Only `stop` and `watching` may be called on the event loop; the rest block."""

    def __init__(self, database: Database, markets: MarketStore, cluster: Cluster, settings: ServiceSettings) -> None:
        self.stopping = False
        self._database, self._store = database, JobStore(database)
        self._markets, self._cluster, self._settings = markets, cluster, settings
        self._status_lock = threading.Lock()
        self._runs: dict[str, _Run] = {}
        self._unsaved: dict[str, Job] = {}
        """Jobs as their runs left them, until the store has taken that."""
        self._watchers: dict[Callable[[], object], str] = {}
        self._wake = threading.Event()
        for job, crashes in self._store.note_crash():
            self._save(states.recovered(job, crashes))
        self._starter = threading.Thread(target=self._keep_starting, name="basketry-jobs", daemon=True)
        self._starter.start()

    def submit(self, owner: str, body: bytes, idempotency_key: str | None) -> Job:
        order = orders.read_order(body)
        submission = Submission(owner, body, orders.digest(order), idempotency_key)
        # A retry finds its job even if the cluster has since become too small for it, or its market has gone.
        if earlier := self._earlier_try(submission):
            return earlier
        market = orders.market_of(order, owner, self._markets)
        orders.vet(order, self._cluster.runner, market)
        with self._status_lock:
            if earlier := self._earlier_try(submission):
                return earlier
            if self._store.count("queued") >= self._settings.max_queued_jobs:
                message = f"The queue has its limit of {self._settings.max_queued_jobs} jobs. Retry later."
                raise Failure.saying(HTTPStatus.TOO_MANY_REQUESTS, "queue_full", message)
            job = states.created(order, orders.version_of(order, market))
            if market:
                self._markets.hold(market)
            self._store.add(job, submission)
        log("job queued", job=job.id)
        self._wake.set()
        return job

    def get(self, owner: str, job_id: str) -> Job:
        newer, job = self._newer(), self._store.get(owner, job_id)
        if job is None:
            message = "There is no such job under this key. A finished job is kept only for a time."
            raise Failure.saying(HTTPStatus.NOT_FOUND, "not_found", message, ("path", "id"))
        return newer.get(job_id, job) if job.status == "running" else job

    def page(self, owner: str, size: int, cursor: int | None, status: Status | None) -> JobPage:
        newer, page = self._newer(), self._store.page(owner, size, cursor, status)
        jobs = [newer.get(job.id, job) if job.status == "running" else job for job in page.jobs]
        return JobPage(jobs=jobs, next=page.next)

    def counts(self) -> dict[str, int]:
        return self._store.counts()

    def cancel(self, owner: str, job_id: str) -> Job:
        """A job that is over stays as it is."""
        with self._status_lock:
            if (job := self.get(owner, job_id)).is_over:
                return job
            self._save(job := states.cancelled(job))
            self._unsaved.pop(job_id, None)
            if run := self._runs.pop(job_id, None):
                run.control.cancel()
        self._wake.set()
        return job

    @contextmanager
    def watching(self, job_id: str, notify: Callable[[], object]) -> Iterator[None]:
        """Calls `notify`, from any thread, when the job changes or the queue stops."""
        self._watchers[notify] = job_id
        try:
            yield
        finally:
            del self._watchers[notify]

    def stop(self) -> None:
        """Running jobs go back to the queue, for the next start."""
        self.stopping = True
        self._wake.set()
        for notify in self._watchers.copy():
            notify()

    def close(self) -> None:
        self.stop()
        self._starter.join()

    def _newer(self) -> dict[str, Job]:
        """The jobs that the store takes to be running, as they really are."""
        return {job_id: run.job for job_id, run in self._runs.copy().items()} | self._unsaved.copy()

    def _earlier_try(self, submission: Submission) -> Job | None:
        if (earlier := self._store.earlier_try(submission)) is None:
            return None
        job_id, digest = earlier
        if digest != submission.digest:
            message = "This Idempotency-Key was used for another request. Send a new key with each new request."
            raise Failure.saying(HTTPStatus.CONFLICT, "idempotency_key_reused", message, ("header", "Idempotency-Key"))
        return self.get(submission.owner, job_id)

    def _keep_starting(self) -> None:
        failing = False
        while not self.stopping:
            self._wake.clear()
            try:
                with self._status_lock:
                    self._save_endings()
                    self._store.forget_finished(datetime.now(UTC) - timedelta(days=self._settings.retention_days))
                    self._markets.let_go()
                    while self._has_room() and (queued := self._store.next_queued()):
                        self._start(*queued)
                self._database.erase_dropped()
                failing = False
            except Exception as error:  # a full disk, say: the queue must outlive it
                if not failing:
                    log("jobs cannot be saved or started; trying again", logging.ERROR, error)
                failing = True
            self._wake.wait(_LOOK_SECONDS)
        self._interrupt_runs()

    def _save_endings(self) -> None:
        for job in list(self._unsaved.values()):
            self._save(job)
            del self._unsaved[job.id]

    def _has_room(self) -> bool:
        return self._cluster.ready and len(self._runs) < self._settings.max_running_jobs

    def _start(self, job: Job, body: bytes) -> None:
        self._save(job := states.started(job))
        control = Control(background=True, on_progress=partial(self._advance, job.id))
        thread = threading.Thread(target=self._run, args=(job, body, control), name="basketry-job", daemon=True)
        self._runs[job.id] = _Run(job, control, thread)
        thread.start()

    def _run(self, job: Job, body: bytes, control: Control) -> None:
        request_id.set(job_id := job.id)
        ending: Callable[[Job], Job]
        try:
            order = orders.read_order(body)
            control.deadline = Control.within(order.time_limit).deadline
            with interruptible(control.check):
                market = self._markets.held(job.market.version) if job.market else None
            ending = partial(states.done, outcome=orders.carry_out(order, self._cluster.runner, control, market))
        except (Cancelled, Unavailable):
            ending = states.requeued
        except Exception as error:
            ending = partial(states.failed, failure=failure_of(error))
        with self._status_lock:
            # A job that its owner cancelled is saved already, and no longer among the runs.
            if run := self._runs.get(job_id):
                self._unsaved[job_id] = ending(run.job)
                del self._runs[job_id]
                with suppress(Unavailable):
                    self._save_endings()
        self._notify(job_id)
        self._wake.set()

    def _advance(self, job_id: str, progress: Progress) -> None:
        if run := self._runs.get(job_id):
            run.job = states.advanced(run.job, progress)
            self._notify(job_id)

    def _interrupt_runs(self) -> None:
        runs = self._runs.copy().values()
        for run in runs:
            run.control.cancel()
        for run in runs:
            run.thread.join(_STOP_SECONDS)
        with self._status_lock, suppress(Unavailable):
            self._save_endings()

    def _save(self, job: Job) -> None:
        self._store.update(job)
        log(f"job {job.status}", job=job.id)
        self._notify(job.id)

    def _notify(self, job_id: str) -> None:
        for notify, watched in self._watchers.copy().items():
            if watched == job_id:
                notify()
