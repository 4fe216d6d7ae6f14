"""A scheduler in this process and a worker process for each share of this machine's cores, all on loopback."""

import logging
import signal

import dask.config
from dask.system import CPU_COUNT
from distributed import LocalCluster, Worker
from distributed.deploy.cluster import Cluster

from basketry.execution.memory import memory_limit
from basketry_service.cluster.settings import DEFAULT_DASHBOARD, ClusterSettings
from basketry_service.logs import log


class _EmbeddedCluster(LocalCluster):
    def _update_worker_status(self, op: str, msg: object) -> None:
        """Dask would close for good a nanny whose worker is away 15 s after a death: restarting, or dead once more."""
        Cluster._update_worker_status(self, op, msg)


def start_embedded(settings: ClusterSettings) -> tuple[LocalCluster, int]:
    """Returns once the scheduler listens, with the threads wanted for each task. The workers follow."""
    workers = settings.workers or max(1, CPU_COUNT // (settings.threads or 1))
    if workers * (settings.threads or 1) > CPU_COUNT:
        log("more workers x threads than cores; threads are lowered", logging.WARNING, cores=CPU_COUNT)
    cluster = _EmbeddedCluster(
        name="basketry",
        n_workers=0,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=settings.dashboard or DEFAULT_DASHBOARD,
        memory_limit=settings.worker_memory or memory_limit() // workers,
        # A worker's log of a failed task would quote the request; the service logs the failure itself.
        silence_logs=logging.CRITICAL,
        preload=[__name__, *dask.config.get("distributed.worker.preload")],
    )
    cluster.scale(workers)
    return cluster, settings.threads or max(1, CPU_COUNT // workers)


def dask_setup(worker: Worker) -> None:
    """Dask calls this in each worker. The service needs them until it has drained, and then stops them itself.

    Ctrl-C, and systemd's SIGTERM, reach them all.
    """
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_IGN)
