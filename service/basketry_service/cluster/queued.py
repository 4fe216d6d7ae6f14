"""Workers as jobs of Slurm, PBS, SGE or LSF, through dask-jobqueue. Flags override Dask's `jobqueue` settings."""

import math
import re
import shlex
from contextlib import ExitStack
from typing import Any

import dask
from dask.utils import parse_bytes
from distributed import Security

from basketry_service.cluster.job_keeper import Demand, JobKeeper, complaint_in
from basketry_service.cluster.settings import DEFAULT_DASHBOARD, ClusterSettings
from basketry_service.config import SettingsError

QUEUE_CLASSES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
# A worker killed at its walltime counts against its tasks; one that retires first hands them on.
_LIFETIME_SHARE = 0.85
_STAGGER_SHARE = 0.05


def start_queued(settings: ClusterSettings, started: ExitStack) -> tuple[Any, int, JobKeeper]:
    """Returns once the first jobs are submitted: the cluster, the threads wanted for each task, and the jobs' keeper.

    `started` is given all that must be closed.
    """
    try:
        import dask_jobqueue
    except ImportError:
        raise SettingsError("--queue needs dask-jobqueue: install Basketry with its `hpc` extra.") from None
    queue, options = settings.kind, job_options(settings)
    kind = getattr(dask_jobqueue, QUEUE_CLASSES[queue])
    job_class = _heard_out(kind.job_cls) if queue == "lsf" else kind.job_cls
    try:
        cluster = kind(name="basketry", job_cls=job_class, **options)
    except (ValueError, RuntimeError) as error:
        raise SettingsError(f"The {queue} cluster cannot start: {error}") from error
    started.callback(cluster.close)

    def new_job(name: str) -> Any:
        address = cluster.scheduler.contact_address or cluster.scheduler.address
        return job_class(address, name=name, **cluster.new_spec["options"])

    processes, walltime = options["processes"], options["walltime"]
    least = math.ceil((settings.workers or 1) / processes)
    most = max(least, (settings.max_workers or 0) // processes)
    lifetime = walltime_seconds(str(walltime), queue) * (_LIFETIME_SHARE - _STAGGER_SHARE) if walltime else math.inf
    keeper = JobKeeper(cluster.scheduler, new_job, queue, Demand(least, most, processes, lifetime))
    started.callback(cluster.sync, keeper.close)
    try:
        cluster.sync(keeper.start)
    except (OSError, RuntimeError, ValueError) as error:
        raise SettingsError(f"The {queue} queue did not take the job: {complaint_in(error)}.") from error
    return cluster, options["cores"] // processes, keeper


def _heard_out(lsf_job: Any) -> Any:
    """dask-jobqueue sends what `bsub` says of a piped script to /dev/null."""

    class Job(lsf_job):  # type: ignore[misc]
        async def _submit_job(self, script: str) -> str:
            if not self.use_stdin:
                return await super()._submit_job(script)
            return await self._call([f"{self.submit_command} < {shlex.quote(script)}"], shell=True)

    return Job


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
        **(_sge_reservation(configured, cores, memory) if settings.kind == "sge" else {}),
    }


def _sge_reservation(configured: dict[str, Any], cores: int, memory: str) -> dict[str, Any]:
    """dask-jobqueue tells SGE of neither cores nor memory. These are the usual names; a site's own settings win."""
    directives, resources = list(configured["job-extra-directives"] or ()), configured["resource-spec"]
    stated = " ".join([*directives, resources or ""])
    if cores > 1 and "-pe" not in stated.split():
        directives.append(f"-pe smp {cores}")
    if not re.search(r"(mem|rss|_data|_free)\w*=", stated):
        for_each_slot = math.ceil(parse_bytes(memory) / cores / 2**20)
        resources = ",".join(filter(None, [resources, f"mem_free={for_each_slot}M"]))
    return {"job_extra_directives": directives, "resource_spec": resources}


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
