"""The parts of a running service, which start and stop together."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from basketry.methods import METHOD_NAMES, method_named
from basketry_service.cluster import Cluster, ClusterSettings
from basketry_service.config import ServiceSettings
from basketry_service.database import Database
from basketry_service.dispatch import Dispatcher
from basketry_service.jobs.queue import JobQueue
from basketry_service.logs import log


@dataclass(frozen=True)
class Service:
    settings: ServiceSettings
    cluster: Cluster
    dispatcher: Dispatcher
    jobs: JobQueue

    def begin_draining(self) -> None:
        """Jobs go back to the queue, which leaves the cluster to the callers who are waiting."""
        log("draining", requests=self.dispatcher.in_progress)
        self.jobs.stop()


@contextmanager
def running_service(settings: ServiceSettings, cluster_settings: ClusterSettings) -> Iterator[Service]:
    with (
        closing(Database(settings.data_dir)) as database,
        Cluster(cluster_settings) as cluster,
        closing(JobQueue(database, cluster, settings)) as jobs,
        closing(Dispatcher(settings.max_requests)) as dispatcher,
    ):
        for name in METHOD_NAMES:
            method_named(name)  # imported while the workers start, so that no caller waits for it
        yield Service(settings, cluster, dispatcher, jobs)
