"""Workers as jobs of Slurm, PBS, SGE or LSF, through dask-jobqueue. Flags override Dask's `jobqueue` settings."""

import math
import re
import time
from contextlib import suppress
from functools import partial
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Adaptive, Security

from basketry_service.cluster.settings import DEFAULT_DASHBOARD, ClusterSettings
from basketry_service.cluster.tuning import tune_dask
from basketry_service.config import SettingsError

QUEUE_CLASSES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
# A worker killed at its walltime counts against its tasks; one that retires first hands them on.
_LIFETIME_SHARE = 0.85
_STAGGER_SHARE = 0.05
_IDLE_SECONDS_BEFORE_SHRINKING = 30


def start_queued(settings: ClusterSettings) -> tuple[Any, int]:
    """Returns once the first jobs are submitted, with the threads wanted for each task."""
    try:
        import dask_jobqueue
    except ImportError:
        raise SettingsError("--queue needs dask-jobqueue: install Basketry with its `hpc` extra.") from None
    options = job_options(settings)
    tune_dask()
    try:
        cluster = getattr(dask_jobqueue, QUEUE_CLASSES[settings.kind])(name="basketry", **options)
    except (ValueError, RuntimeError) as error:
        raise SettingsError(f"The {settings.kind} cluster cannot start: {error}") from error
    processes = options["processes"]
    least = math.ceil((settings.workers or 1) / processes)
    try:
        # The first jobs go in by hand, so that a refusal by the queue stops the service with its reason.
        cluster.sync(_submit, cluster, least)
    except (OSError, RuntimeError) as error:
        with suppress(AssertionError):  # Dask objects to closing a job that never started
            cluster.close()
        raise SettingsError(f"The {settings.kind} queue did not take the job: {error}") from error
    most = max(least, (settings.max_workers or 0) // processes)
    cluster.adapt(Adaptive=WholeJobs, minimum_jobs=least, maximum_jobs=most, processes=processes)
    return cluster, options["cores"] // processes


async def _submit(cluster: Any, jobs: int) -> None:
    cluster.scale(jobs=jobs)
    await cluster


def job_options(settings: ClusterSettings) -> dict[str, Any]:
    """The arguments of dask-jobqueue's cluster class."""
    configured = dask.config.get(f"jobqueue.{settings.kind}")
    cores = configured["cores"] or (configured["processes"] or 1) * (settings.threads or 1)
    processes = max(1, cores // settings.threads) if settings.threads else configured["processes"] or cores
    if processes > cores:
        raise SettingsError(f"jobqueue.{settings.kind} asks for {processes} processes on {cores} cores. Ask for fewer.")
    memory = str(settings.worker_memory * processes) if settings.worker_memory else configured["memory"]
    if memory is None:
        raise SettingsError(f"--queue needs --worker-memory, or jobqueue.{settings.kind}.memory in Dask's settings.")
    walltime = settings.walltime or configured["walltime"]
    interface = settings.interface or configured["interface"]
    scheduler = {"dashboard_address": DEFAULT_DASHBOARD, **configured["scheduler-options"]}
    if settings.dashboard:
        scheduler["dashboard_address"] = settings.dashboard
    if not (interface or scheduler.keys() & {"host", "interface"}):
        raise SettingsError("--queue needs --interface: the network, such as ib0, on which nodes reach this machine.")
    security = Security()
    return {
        "cores": cores,
        "processes": processes,
        "memory": memory,
        "walltime": walltime,
        "queue": settings.partition,
        "interface": interface,
        "security": security if security.require_encryption else None,
        "scheduler_options": scheduler,
        "worker_extra_args": [
            *("--nthreads", "1"),  # the job's other cores go to numba
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
            *_retirement(walltime, settings.kind),
            *configured["worker-extra-args"],
        ],
    }


def _retirement(walltime: str | None, queue: str) -> list[str]:
    if walltime is None:
        return []
    seconds = walltime_seconds(str(walltime), queue)
    return ["--lifetime", f"{seconds * _LIFETIME_SHARE:.0f}s", "--lifetime-stagger", f"{seconds * _STAGGER_SHARE:.0f}s"]


def walltime_seconds(text: str, queue: str) -> int:
    """The systems agree only on hours:minutes:seconds; each reads shorter forms in its own way."""
    found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)
    parts = [int(part) for part in found[2].split(":")] if found else []
    days = int(found[1]) if found and found[1] else 0
    if found and found[1]:
        units = [3600, 60, 1] if queue == "slurm" else []
    elif queue == "lsf":
        units = [3600, 60][-len(parts) :]
    elif queue == "slurm" and len(parts) == 1:
        units = [60]
    else:
        units = [3600, 60, 1][-len(parts) :]
    seconds = 86400 * days + sum(part * unit for part, unit in zip(parts, units, strict=False))
    if not seconds or len(parts) > len(units):
        example = "01:00" if queue == "lsf" else "01:00:00"
        raise SettingsError(f"{text!r} is no walltime for {queue}. Write an hour as {example}.")
    return seconds


class WholeJobs(Adaptive):
    """Scales by whole jobs, and replaces those whose workers have retired or died. Dask's own does neither."""

    def __init__(self, cluster: Any, processes: int, **options: Any) -> None:
        by_job = partial(_job_name, processes=processes)
        super().__init__(cluster, "1s", wait_count=_IDLE_SECONDS_BEFORE_SHRINKING, worker_key=by_job, **options)
        self._jobs = cluster
        self._processes = processes
        self._last_seen: dict[str, float] = {}

    async def target(self) -> int:
        await self._forget_ended_jobs()
        return self._processes * math.ceil(await super().target() / self._processes)

    async def _forget_ended_jobs(self) -> None:
        now = time.monotonic()
        self._last_seen |= {_job_name(worker, self._processes): now for worker in self.observed}
        # A nanny restarts a worker that dies, within the same job.
        patience = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        if ended := [job for job, seen in self._last_seen.items() if now - seen > patience]:
            self._last_seen = {job: seen for job, seen in self._last_seen.items() if job not in ended}
            await self._jobs.scale_down(ended)


def _job_name(worker: Any, processes: int) -> str:
    """Takes a worker's name, or the scheduler's record of it."""
    name = str(getattr(worker, "name", worker))
    return name.rpartition("-")[0] if processes > 1 else name
