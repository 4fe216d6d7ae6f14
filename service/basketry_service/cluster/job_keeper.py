"""Keeps an HPC queue supplied with worker jobs: grows, shrinks, renews them in time, and replaces the lost.

Dask's own scaling counts a job from the moment that it was wanted, so it never replaces one that failed to start.
"""

import asyncio
import getpass
import logging
import math
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any

import dask.config
from dask.utils import parse_timedelta

from basketry_service.logs import log

_LOOK_SECONDS = 1.0
_IDLE_SECONDS_BEFORE_SHRINKING = 30
_LONGEST_BACK_OFF_SECONDS = 120
_LISTING_SECONDS = 10
_LONGEST_UNLISTED_SECONDS = 900
_COMMAND_SECONDS = 120
_LEAST_OVERLAP_SHARE = 0.125
# Each prints a line for every unfinished job of this user, starting with its id.
_LISTINGS = {
    "slurm": ("squeue", "--noheader", "--all", "--user={user}", "--format=%i %T %r"),
    "pbs": ("qstat", "-u", "{user}"),
    "sge": ("qstat", "-u", "{user}"),
    "lsf": ("bjobs", "-w"),
}
_SGE_ERROR_STATE = "Eqw"


@dataclass(frozen=True)
class Demand:
    least: int
    most: int
    """Both count jobs. A renewal overlaps the job that it replaces, and is not counted twice."""
    processes: int
    lifetime: float
    """The seconds from a worker's start to its earliest retirement."""


@dataclass
class _Job:
    handle: Any
    submitted: float
    listed: float
    """When the queue last showed it."""
    seen: float | None = None
    """When it last had a worker."""
    renew_at: float = math.inf
    misses: int = 0
    state: str = ""
    """In the queue's words."""


class JobKeeper:
    """Lives on the scheduler's event loop. Only `news` may be read from other threads."""

    def __init__(self, scheduler: Any, new_job: Callable[[str], Any], queue: str, demand: Demand) -> None:
        self.news = ""
        """Why a wanted job has no worker yet, in the queue's own words where it has any."""
        self._scheduler, self._new_job, self._queue, self._demand = scheduler, new_job, queue, demand
        self._jobs: dict[str, _Job] = {}
        self._numbers = count()
        self._setback, self._setbacks, self._retry_at = "", 0, 0.0
        self._listed_at = self._needed_at = time.monotonic()
        self._closing = asyncio.Event()
        self._keeping: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Raises the queue's refusal of the first jobs, which most likely means wrong settings."""
        for _ in range(self._demand.least):
            await self._submit()
        self._keeping = asyncio.create_task(self._keep())

    async def close(self) -> None:
        # Cancelling a submission half-way would leave its job in the queue.
        self._closing.set()
        if self._keeping:
            await self._keeping
        await asyncio.gather(*map(self._end, list(self._jobs)))

    async def _keep(self) -> None:
        while not self._closing.is_set():
            try:
                await self._look()
            except Exception as error:  # the workers that there are must outlive it
                log("the queue's jobs cannot be looked after", logging.ERROR, error)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), _LOOK_SECONDS)

    async def _look(self) -> None:
        await self._forget_lost(self._note_workers())
        now, demand = time.monotonic(), self._demand
        wanted = min(max(math.ceil(self._scheduler.adaptive_target() / demand.processes), demand.least), demand.most)
        lasting = [name for name, job in self._jobs.items() if now < job.renew_at]
        if len(lasting) <= wanted:
            self._needed_at = now
            await self._grow(wanted - len(lasting))
        elif now - self._needed_at > _IDLE_SECONDS_BEFORE_SHRINKING:
            await self._shrink(lasting, len(lasting) - wanted)
        waiting = [job.state for job in self._jobs.values() if job.seen is None and job.state]
        self.news = " ".join(filter(None, [self._setback, *(f"The queue shows: {each}." for each in waiting[:1])]))

    def _workers_of(self, name: str) -> list[Any]:
        workers = self._scheduler.workers.values()
        return [worker for worker in workers if worker.name == name or str(worker.name).startswith(f"{name}-")]

    def _note_workers(self) -> list[str]:
        """Returns the jobs that have no worker."""
        now, lifetime = time.monotonic(), self._demand.lifetime
        names = [str(worker.name) for worker in self._scheduler.workers.values()]
        staffed = {name.rpartition("-")[0] if self._demand.processes > 1 else name for name in names}
        for job in (self._jobs[name] for name in staffed & self._jobs.keys()):
            if job.seen is None:
                # The next job will probably wait as long as this one did.
                overlap = min(max(2 * (now - job.submitted), _LEAST_OVERLAP_SHARE * lifetime), lifetime / 2)
                job.renew_at = now + lifetime - overlap if math.isfinite(lifetime) else math.inf
                self._setback, self._setbacks = "", 0
            job.seen = job.listed = now
        return [name for name in self._jobs if name not in staffed]

    async def _forget_lost(self, unstaffed: list[str]) -> None:
        if unstaffed and time.monotonic() - self._listed_at > _LISTING_SECONDS:
            await self._consult_queue([self._jobs[name] for name in unstaffed])
        # A nanny restarts a worker that dies, within the same job.
        now, patience = time.monotonic(), parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        for name in unstaffed:
            job = self._jobs[name]
            if job.seen is not None:
                if now - job.seen > patience:
                    await self._end(name)
            # A queue may be slow to list a new job, so one miss proves nothing.
            elif job.misses > 1 or now - job.listed > _LONGEST_UNLISTED_SECONDS:
                self._back_off(f"Job {job.handle.job_id} ended before its worker connected: read that job's log.")
                await self._end(name)

    async def _consult_queue(self, jobs: list[_Job]) -> None:
        self._listed_at = time.monotonic()
        command = [word.format(user=getpass.getuser()) for word in _LISTINGS[self._queue]]
        try:
            listing = await asyncio.wait_for(jobs[0].handle._call(command), _COMMAND_SECONDS)
        except (OSError, RuntimeError) as error:
            # Some releases of LSF count an empty list as a failure.
            if "No unfinished job" not in (listing := complaint_in(error)):
                for job in jobs:
                    job.state = listing
                return
        for job in jobs:
            line = re.search(rf"^\s*{re.escape(job.handle.job_id)}\b.*", listing, re.MULTILINE)
            job.state = " ".join(line[0].split()) if line else ""
            if line and _SGE_ERROR_STATE not in job.state.split():
                job.listed, job.misses = time.monotonic(), 0
            else:
                job.misses += 1

    async def _grow(self, jobs: int) -> None:
        for _ in range(jobs):
            if time.monotonic() < self._retry_at or self._closing.is_set():
                return
            try:
                await self._submit()
            except (OSError, RuntimeError, ValueError) as error:
                self._back_off(f"The {self._queue} queue did not take a job: {complaint_in(error)}.")

    async def _submit(self) -> None:
        handle = self._new_job(name := f"basketry-{next(self._numbers)}")
        await asyncio.wait_for(handle.start(), _COMMAND_SECONDS)
        self._jobs[name] = _Job(handle, time.monotonic(), time.monotonic())

    def _back_off(self, setback: str) -> None:
        self._setback = setback
        if time.monotonic() >= self._retry_at:  # jobs lost together are one setback
            pause = min(_LOOK_SECONDS * 2 ** min(self._setbacks, 16), _LONGEST_BACK_OFF_SECONDS)
            self._setbacks, self._retry_at = self._setbacks + 1, time.monotonic() + pause
            log(setback, logging.WARNING, retry_seconds=pause)

    async def _shrink(self, names: list[str], surplus: int) -> None:
        """Jobs still waiting go first, then idle ones."""
        workers = {name: self._workers_of(name) for name in names}
        idle = [name for name in reversed(names) if not any(worker.processing for worker in workers[name])]
        for name in sorted(idle, key=lambda name: len(workers[name]))[:surplus]:
            if addresses := [worker.address for worker in workers[name]]:
                await self._scheduler.retire_workers(addresses, close_workers=True)
            await self._end(name)

    async def _end(self, name: str) -> None:
        with suppress(OSError):
            await asyncio.wait_for(self._jobs.pop(name).handle.close(), _COMMAND_SECONDS)


def complaint_in(error: Exception) -> str:
    """What a queue's command printed, out of dask-jobqueue's account of its failure."""
    printed = str(error).rpartition("stdout:\n")[2].replace("stderr:\n", "")
    return " ".join(printed.split()).rstrip(".")[:500] or "it gave no answer"
