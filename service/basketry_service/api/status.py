"""Routes that tell how the service is. Only `/v1/cluster` needs a key."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from basketry.schema.result import Reply
from basketry_service.api.exchange import service_of
from basketry_service.api.openapi import errors
from basketry_service.cluster import ClusterStatus
from basketry_service.metrics import exposition

probes = APIRouter(tags=["Status"])
router = APIRouter(tags=["Status"])


class Health(Reply):
    status: str


@probes.get("/healthz")
async def health() -> Health:
    """The process is alive, whatever the cluster is doing."""
    return Health(status="alive")


@probes.get("/readyz", responses=errors(503))
async def readiness(http: Request) -> Health:
    """At least one worker has its kernels loaded and can price."""
    service_of(http).cluster.require_ready()
    return Health(status="ready")


@probes.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(http: Request) -> Response:
    """Counts and times, for Prometheus."""
    service = service_of(http)
    text = exposition(service.dispatcher.in_progress, service.jobs.counts(), service.cluster.status())
    return Response(text, media_type=CONTENT_TYPE_LATEST)


@router.get("/v1/cluster")
async def cluster(http: Request) -> ClusterStatus:
    """The workers, and the address of the Dask dashboard. Memory is in bytes."""
    return service_of(http).cluster.status()
