"""What the service can say of its cluster."""

from dataclasses import dataclass
from typing import Literal

from basketry.execution.dask_runner import WorkerInfo
from basketry_service.cluster.worker_setup import report_of

State = Literal["ready", "warming", "paused", "leaving", "wrong_version"]


@dataclass(frozen=True)
class WorkerStatus:
    address: str
    state: State
    """Only a `ready` worker is given tasks. Dask pauses one that is short of memory."""
    version: str | None
    slots: int
    """Tasks that it runs at once."""
    threads: int
    """numba threads for each task."""
    memory_limit: int | None
    """In bytes."""
    memory: int
    tasks_running: int
    warming: str | None
    """The method whose kernels it is loading or compiling."""


@dataclass(frozen=True)
class ClusterStatus:
    ready: bool
    message: str
    """What is happening, in a sentence."""
    kind: str
    """`embedded`, `attached`, or the name of an HPC system."""
    scheduler: str | None = None
    dashboard: str | None = None
    workers: tuple[WorkerStatus, ...] = ()


def describe_worker(address: str, worker: WorkerInfo) -> WorkerStatus:
    report, metrics = report_of(worker), worker["metrics"]
    counts = metrics.get("task_counts", {})
    return WorkerStatus(
        address=address,
        state=_state(worker),
        version=report.get("version"),
        slots=worker["nthreads"],
        threads=report.get("threads", 1),
        memory_limit=worker["memory_limit"] or None,
        memory=metrics.get("memory", 0),
        tasks_running=counts.get("executing", 0) + counts.get("long-running", 0),
        warming=report.get("warming"),
    )


def _state(worker: WorkerInfo) -> State:
    if worker["status"] not in ("init", "running", "paused"):
        return "leaving"
    state: State = report_of(worker).get("state", "warming")
    return "paused" if state == "ready" and worker["status"] != "running" else state


def summarise(workers: tuple[WorkerStatus, ...], version: str) -> str:
    states = [worker.state for worker in workers]
    others = ", ".join(sorted({str(worker.version) for worker in workers if worker.state == "wrong_version"}))
    mismatch = f"have Basketry {others} and the service {version}. Install one release on both."
    if "ready" in states:
        return f"{states.count('ready')} of {len(states)} workers ready." + (f" Some {mismatch}" if others else "")
    if "warming" in states:
        methods = ", ".join(sorted({worker.warming for worker in workers if worker.warming})) or "the methods"
        return f"Loading the kernels of {methods}. The first start compiles them, which takes a few minutes."
    if others:
        return f"The workers {mismatch}"
    if "paused" in states:
        return "Every worker is paused for want of memory. Give each more, with --worker-memory."
    return "Waiting for a worker."
