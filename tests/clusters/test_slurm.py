"""`basketry serve --queue slurm` on a real Slurm of one node."""

import os
import subprocess

import dask

from basketry.execution import Control
from basketry_service.cluster import Cluster, ClusterSettings
from tests.support import slurm
from tests.support.cluster_requests import digits_over_http
from tests.support.isolation import isolated, require
from tests.support.processes import Processes, wait_until_served
from tests.support.rounds import Gate, running
from tests.support.server import running_server, serve_command, wait_for
from tests.support.tls import schemes_of, tls_environment

FLAGS = ("--queue", "slurm", "--interface", "lo", "--worker-memory", "2GB")


def jobs():
    return set(slurm.ask("squeue", "--noheader", "--states=PENDING,RUNNING", "--format=%i"))


def serve(folder):
    os.chdir(folder)
    with Processes(folder) as processes:
        slurm.start_slurm(processes)
        tls = tls_environment(folder)
        refused = subprocess.run(serve_command(folder, *FLAGS, "--partition", "none"), capture_output=True, text=True)
        with running_server(folder / "data", *FLAGS, "--workers", 2, environment=tls, ready=False) as server:
            wait_until_served(server.http, workers=2)
            assert schemes_of(server.http) == ["tls"]
            found, submitted = digits_over_http(server.http), len(jobs())
        return {"digits": found, "jobs": [submitted, len(jobs())], "refusal": [refused.returncode, refused.stderr]}


def test_the_service_submits_its_workers_under_tls_and_cancels_them_when_it_stops(local_digits, tmp_path):
    require(*slurm.PROGRAMS, modules=["dask_jobqueue"])
    seen = isolated(serve, tmp_path)
    assert seen["digits"] == local_digits
    assert seen["jobs"] == [2, 0]
    status, complaint = seen["refusal"]
    assert status != 0
    assert "invalid partition" in complaint
    assert "Traceback" not in complaint


def outlast_walltime(folder):
    os.chdir(folder)
    dask.config.set({"distributed.deploy.lost-worker-timeout": "1s", "distributed.admin.low-level-log-length": 5000})
    gate = Gate(folder / "gate")
    settings = ClusterSettings(queue="slurm", interface="lo", worker_memory=10**9, max_workers=2, walltime="0:08")
    with Processes(folder) as processes:
        slurm.start_slurm(processes)
        with Cluster(settings) as cluster:
            idle = jobs()
            cluster.wait_until_ready(timeout=120)
            with running(cluster.runner, gate.tasks(40), control=Control(background=True)) as job:
                wait_for(lambda: len(jobs()) >= 2)
                wait_for(lambda: idle.isdisjoint(jobs()) and len(gate.pids()) >= 3, 120)
                gate.open()
                outcome = job.result()
            events = cluster.connection.client.get_events("all")
    departures = [event["expected"] for _, event in events if event["action"] == "remove-worker"]
    return {"idle": len(idle), "outcome": outcome, "retired": departures}


def test_an_adaptive_cluster_grows_and_replaces_the_workers_that_retire(tmp_path):
    require(*slurm.PROGRAMS, modules=["dask_jobqueue"])
    seen = isolated(outlast_walltime, tmp_path)
    assert seen["idle"] == 1
    assert seen["outcome"] == list(range(40))
    assert set(seen["retired"]) == {True}
