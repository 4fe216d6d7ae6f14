import subprocess

import dask
import httpx
import psutil
from dask.system import CPU_COUNT

from basketry_service.cluster import Cluster, ClusterSettings
from tests.support import lazy_kernels
from tests.support.isolation import require
from tests.support.rounds import numba_threads, run, task
from tests.support.server import wait_for


def test_everything_listens_on_loopback(cluster):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [each for process in processes if process.status() != "zombie" for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_the_dashboard_is_where_the_status_says(cluster):
    assert "<title>Dask" in httpx.get(cluster.status().dashboard, trust_env=False, timeout=60).text


def test_the_scheduler_keeps_no_record_of_each_finished_request(cluster):
    for _ in range(20):
        run(cluster.runner, [task(abs, 1, seconds=0.1)] * 2, sum)

    def records(dask_scheduler):
        spans = dask_scheduler.extensions["spans"].spans.values()
        return sum(len(holder.groups) for holder in [*spans, *dask_scheduler.computations]) + len(spans)

    cluster.connection.tidy()
    wait_for(lambda: cluster.connection.client.run_on_scheduler(records) <= 2)


def test_tls_settings_pass_through_and_threads_stop_at_the_cores(tmp_path):
    require("openssl")
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    subprocess.run(
        [
            "openssl",
            "req",
            "-x509",
            "-newkey",
            "rsa:2048",
            "-nodes",
            "-subj",
            "/CN=test",
            "-keyout",
            key,
            "-out",
            certificate,
        ],
        check=True,
    )
    tls = {
        f"distributed.comm.tls.{role}": {"key": key, "cert": certificate} for role in ("scheduler", "worker", "client")
    }
    tls |= {"distributed.comm.require-encryption": True, "distributed.comm.tls.ca-file": certificate}
    with (
        dask.config.set(tls | {"distributed.worker.preload": [lazy_kernels.__name__]}),
        Cluster(ClusterSettings(workers=1, threads=CPU_COUNT + 3, dashboard="127.0.0.1:0")) as cluster,
    ):
        cluster.wait_until_ready(timeout=120)
        status = cluster.status()
        assert status.scheduler.startswith("tls://")
        assert status.workers[0].address.startswith("tls://")
        assert run(cluster.runner, [task(numba_threads)]) == [CPU_COUNT]
