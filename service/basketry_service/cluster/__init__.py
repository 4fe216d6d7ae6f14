"""The service's Dask cluster: started here, queued on an HPC system, or attached to, and watched over."""

from basketry_service.cluster.settings import ClusterSettings
from basketry_service.cluster.status import ClusterStatus, WorkerStatus
from basketry_service.cluster.supervisor import Cluster

__all__ = ["Cluster", "ClusterSettings", "ClusterStatus", "WorkerStatus"]
