import os
import time

import dask
import httpx
import psutil
from dask.system import CPU_COUNT

from basketry.execution.dask_worker import station_of
from basketry_service.cluster import Cluster, ClusterSettings
from tests.support import lazy_kernels
from tests.support.isolation import require
from tests.support.rounds import Gate, numba_threads, run, running, task
from tests.support.server import wait_for
from tests.support.tls import tls_environment


def test_everything_listens_on_loopback(cluster):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [each for process in processes if process.status() != "zombie" for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_a_worker_that_is_slow_to_restart_is_not_given_up(cluster):
    def pids():
        return set(cluster.connection.client.run(os.getpid, on_error="ignore").values())

    victim = min(pids())
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "300ms"}):
        psutil.Process(victim).kill()
        wait_for(lambda: len(pids() - {victim}) == 2, 120)
    time.sleep(2)  # a nanny that has been given up ends its worker once that has started
    assert len(pids()) == 2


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


def test_the_keys_of_finished_tasks_are_forgotten(cluster):
    run(cluster.runner, [task(abs, 1)] * 100)
    client = cluster.connection.client

    def cached():
        return dask.utils.key_split.cache_info().currsize

    wait_for(lambda: max(client.run_on_scheduler(cached), *client.run(cached).values()) < 20, seconds=20)


def test_no_message_is_kept_once_it_is_sent(cluster):
    run(cluster.runner, [task(abs, 1)])
    assert not cluster.connection.client.scheduler_comm.recent_message_log

    def kept(dask_scheduler):
        return sum(len(stream.recent_message_log) for stream in dask_scheduler.stream_comms.values())

    assert cluster.connection.client.run_on_scheduler(kept) == 0


def test_tls_settings_pass_through_and_threads_stop_at_the_cores(tmp_path):
    require("openssl")
    tls = dask.config.collect(paths=[tls_environment(tmp_path)["DASK_CONFIG"]], env={})["distributed"]["comm"]
    tls = {f"distributed.comm.{key}": value for key, value in tls.items() if key != "tls"} | {
        f"distributed.comm.tls.{key}": value for key, value in tls["tls"].items()
    }
    with (
        dask.config.set(tls | {"distributed.worker.preload": [lazy_kernels.__name__]}),
        Cluster(ClusterSettings(workers=1, threads=CPU_COUNT + 3, dashboard="127.0.0.1:0")) as cluster,
    ):
        cluster.wait_until_ready(timeout=120)
        status = cluster.status()
        assert status.scheduler.startswith("tls://")
        assert status.workers[0].address.startswith("tls://")
        assert run(cluster.runner, [task(numba_threads)]) == [CPU_COUNT]


def test_a_long_task_rests_for_quotes_but_is_never_starved(cluster, tmp_path):
    def quoting(batches, dask_worker):
        station_of(dask_worker).batches_of_quotes = batches

    def steps_in(seconds):
        before = gate.steps()
        time.sleep(seconds)
        return gate.steps() - before

    gate = Gate(tmp_path)
    with running(cluster.runner, gate.tasks(1)):
        wait_for((tmp_path / "steps").exists)
        cluster.connection.client.run(quoting, 1)
        try:
            beside_quotes = steps_in(0.8)
        finally:
            cluster.connection.client.run(quoting, 0)
        assert 0 < beside_quotes < steps_in(0.8)
