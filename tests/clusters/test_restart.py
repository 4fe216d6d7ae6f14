"""The whole service through the death and return of its scheduler."""

from tests.support.cluster_requests import REQUESTS, digits
from tests.support.processes import free_port, kill
from tests.support.server import running_server, wait_for

# Stands in for a long task: this worker starts its first task and never ends it.
STALL = """
import pathlib, threading
from basketry.execution import dask_worker

def stall(parcel):
    pathlib.Path("stalled").touch()
    threading.Event().wait()

dask_worker.Parcel.open = stall
"""


def test_readiness_is_truthful_and_a_job_finishes_across_a_scheduler_restart(processes, local_digits, tmp_path):
    port, body = free_port(), REQUESTS["finite_difference"]
    with running_server(tmp_path / "data", "--scheduler", f"tcp://127.0.0.1:{port}", ready=False) as server:
        http = server.http
        assert http.get("/readyz").status_code == 503
        scheduler, worker = processes.scheduler(port=port), processes.worker("--preload", STALL)
        server.wait_until_ready()
        job = http.post("/v1/jobs", json=body).headers["Location"]
        wait_for((tmp_path / "stalled").exists)

        kill(scheduler)
        wait_for(lambda: http.get("/readyz").status_code == 503, 10)
        assert http.get("/healthz").is_success
        assert http.post("/v1/price", json=body).status_code == 503
        kill(worker)

        processes.scheduler(port=port)
        wait_for(lambda: http.get("/v1/cluster").json()["message"] == "Waiting for a worker.")
        assert http.get("/readyz").status_code == 503
        processes.worker()
        server.wait_until_ready()
        wait_for(lambda: http.get(job).json()["status"] not in ("queued", "running"))
        assert digits(http.get(job).json()["result"]) == local_digits["finite_difference"]
