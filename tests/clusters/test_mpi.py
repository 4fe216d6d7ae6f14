"""Real MPI jobs of three ranks, started by the scripts in deploy/."""

import json
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest

from tests.support.calls import UNREACHABLE
from tests.support.cluster_requests import REQUESTS, digits, digits_over_http
from tests.support.isolation import isolated, require
from tests.support.processes import ROOT, Processes, wait_until_served
from tests.support.server import wait_for
from tests.support.tls import schemes_of, tls_environment

MPI = {"MPIEXEC": "mpiexec.gforker", "UCX_TLS": "self,sm", "INTERFACE": "lo"}


@pytest.fixture(autouse=True)
def mpi():
    require(MPI["MPIEXEC"], modules=["dask_mpi", "mpi4py"])


def serve(folder):
    with Processes(folder) as processes, httpx.Client(base_url="http://127.0.0.1:8000", timeout=500) as http:
        environment = MPI | tls_environment(folder)
        script = processes.start(ROOT / "deploy/mpi-serve.sh", 3, "--data-dir", folder, environment=environment)
        wait_until_served(http, workers=2)
        assert schemes_of(http) == ["tls"]
        found = digits_over_http(http)
        started = psutil.Process(script.pid).children(recursive=True)
        with ThreadPoolExecutor(1) as caller:
            waiting = caller.submit(http.post, "/v1/price", json=UNREACHABLE | {"time_limit": 3})
            wait_for(lambda: "basketry_requests_in_progress 1" in http.get("/metrics").text)
            os.killpg(script.pid, signal.SIGTERM)
            assert waiting.result().json()["work"]["seconds"] > 2.5
        script.wait(60)
        _, alive = psutil.wait_procs(started, 30)
        return found, [process.cmdline() for process in alive if process.status() != psutil.STATUS_ZOMBIE]


def test_the_service_attaches_by_scheduler_file_under_tls_and_drains_first(local_digits, tmp_path):
    found, left_running = isolated(serve, tmp_path)
    assert found == local_digits
    assert left_running == []


def batch(folder):
    (folder / "request.json").write_text(json.dumps(REQUESTS["fourier"] | {"market": {}}))
    (folder / "market.json").write_text(json.dumps(REQUESTS["fourier"]["market"]))
    (folder / "wrong.json").write_text(json.dumps(REQUESTS["fourier"] | {"tolerance": -1}))
    (folder / "nodes").write_text("localhost\n" * 3)
    job = {"PBS_O_WORKDIR": str(folder), "PBS_NODEFILE": "nodes", "PBS_JOBID": "1", "OMP_NUM_THREADS": "1"}
    job |= {"SLURM_NTASKS": "3", "SLURM_CPUS_PER_TASK": "2", "SLURM_JOB_ID": "2", "FILE": "wrong.json"}
    job |= tls_environment(folder)
    slurm = [ROOT / "deploy/slurm-batch.sh", "request.json", "--market", "market.json"]
    ends = [
        subprocess.run(command, cwd=folder, env=os.environ | MPI | job, capture_output=True, text=True)
        for command in (slurm, [ROOT / "deploy/pbs-batch.sh"])
    ]
    return [(end.returncode, end.stderr) for end in ends]


def test_a_batch_prices_a_file_or_refuses_it_and_exits(local_digits, tmp_path):
    (status, log), (refused_status, complaint) = isolated(batch, tmp_path)
    assert status == 0, log
    result = json.loads((tmp_path / "basketry-2.json").read_text())
    assert digits(result) == local_digits["fourier"]
    assert result["work"]["workers"] == 2
    assert (refused_status, complaint.count("tolerance: ")) == (2, 1)
