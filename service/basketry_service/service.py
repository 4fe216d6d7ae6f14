"""The parts of a running service, which start and stop together."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass

from basketry.execution.threads import using_threads
from basketry_service.cluster import Cluster, ClusterSettings
from basketry_service.cluster.warming import KERNEL_SETS, NotCompiled, warm_method, without_compiling
from basketry_service.config import ServiceSettings
from basketry_service.database import Database
from basketry_service.dispatch import Dispatcher
from basketry_service.jobs.queue import JobQueue
from basketry_service.logs import log
from basketry_service.markets.store import MarketStore
from basketry_service.quotes.batching import Batcher
from basketry_service.quotes.in_place import ServiceRunner


@dataclass(frozen=True)
class Service:
    settings: ServiceSettings
    cluster: Cluster
    dispatcher: Dispatcher
    jobs: JobQueue
    markets: MarketStore
    batcher: Batcher
    runner: ServiceRunner
    """For callers who wait."""

    def begin_draining(self) -> None:
        """Jobs go back to the queue, which leaves the cluster to the callers who are waiting."""
        log("draining", requests=self.dispatcher.in_progress)
        self.jobs.stop()


@contextmanager
def running_service(settings: ServiceSettings, cluster_settings: ClusterSettings) -> Iterator[Service]:
    with (
        closing(Database(settings.data_dir)) as database,
        Cluster(cluster_settings) as cluster,
        closing(JobQueue(database, markets := MarketStore(database, settings.max_markets), cluster, settings)) as jobs,
        closing(Dispatcher(settings.max_requests)) as dispatcher,
    ):
        for name in KERNEL_SETS:
            # Loaded while the workers start, so that no caller waits for it.
            with suppress(NotCompiled), without_compiling(), using_threads(1):
                warm_method(name)
        yield Service(settings, cluster, dispatcher, jobs, markets, Batcher(cluster), ServiceRunner(cluster))
