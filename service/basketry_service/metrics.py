"""What Prometheus is told. No label comes from a request's body or from a key."""

from collections import Counter as Tally
from collections.abc import Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from basketry_service.cluster.status import ClusterStatus, State

_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 15, 60, 600)

_registry = CollectorRegistry()
ProcessCollector(registry=_registry)

_requests = Counter("basketry_requests", "HTTP requests answered", ["method", "route", "status"], registry=_registry)
_seconds = Histogram("basketry_request_seconds", "Time to answer", ["route"], buckets=_BUCKETS, registry=_registry)
_prices = Counter("basketry_prices", "Single prices made, jobs included", ["method", "converged"], registry=_registry)
_in_progress = Gauge("basketry_requests_in_progress", "Requests that count towards the limit", registry=_registry)
_jobs = Gauge("basketry_jobs", "Jobs in the store", ["status"], registry=_registry)
_workers = Gauge("basketry_workers", "Workers connected", ["state"], registry=_registry)
_tasks = Gauge("basketry_tasks_running", "Tasks that the workers are running", registry=_registry)


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    _requests.labels(method, route, status).inc()
    _seconds.labels(route).observe(seconds)


def count_price(method: str, converged: bool) -> None:
    _prices.labels(method, str(converged).lower()).inc()


def exposition(in_progress: int, jobs: Mapping[str, int], cluster: ClusterStatus) -> bytes:
    _in_progress.set(in_progress)
    for status, count in jobs.items():
        _jobs.labels(status).set(count)
    states = Tally(worker.state for worker in cluster.workers)
    for state in get_args(State):
        _workers.labels(state).set(states[state])
    _tasks.set(sum(worker.tasks_running for worker in cluster.workers))
    return generate_latest(_registry)
