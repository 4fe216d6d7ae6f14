"""Workers and schedulers that die, join and leave, each a real process."""

import os
import shutil
import signal
from types import SimpleNamespace

import pytest

import basketry
from basketry import Refusal
from basketry.execution import Control, Round, Tally, Unavailable
from basketry.execution.runner import Assignment
from basketry_service.cluster import Cluster, ClusterSettings
from tests.support.processes import ENVIRONMENT, ROOT, kill
from tests.support.rounds import Gate, kill_own_process, run, running, task
from tests.support.server import wait_for


def attached(processes, **settings):
    return Cluster(ClusterSettings(scheduler_file=processes.scheduler_file, **settings))


def states(cluster):
    return sorted(worker.state for worker in cluster.status().workers)


def test_a_task_that_keeps_killing_workers_fails_its_own_request_only(cluster, tmp_path):
    gate = Gate(tmp_path)
    with running(cluster.runner, gate.tasks(6), control=Control(background=True)) as bystander:
        wait_for(lambda: gate.count("started") == 2)
        with running(cluster.runner, [task(kill_own_process)], control=Control()) as killer:
            # By now Dask has blamed the bystander's tasks too, since they were on the same workers.
            wait_for(lambda: len(gate.pids()) > 4 or killer.done(), 120)
            gate.open()
            assert isinstance(killer.exception(), Refusal)
            assert killer.exception().kind == "workers_died"
        assert bystander.result() == list(range(6))
    assert run(cluster.runner, [task(abs, -1)]) == [1]


def test_a_feed_gets_back_a_task_that_keeps_killing_workers(cluster):
    waiting, outputs, suspects = [task(kill_own_process), task(abs, -1), task(abs, -2)], [], []
    feed = SimpleNamespace(
        take=lambda: waiting.pop() if waiting and len(waiting) + len(outputs) == 3 else None,
        give=lambda _, output: outputs.append(output),
        take_back=lambda lost, is_suspect: suspects.append((lost.function, is_suspect)),
    )
    cluster.runner.run(Round((), feed=feed), Assignment("portfolio", Control.within(120), Tally()))
    assert (outputs, suspects) == ([2, 1], [(kill_own_process, True)])


def test_workers_that_join_mid_job_are_used_and_those_that_leave_are_let_go(processes, tmp_path):
    processes.scheduler()
    first, gate, tally = processes.worker(), Gate(tmp_path / "gate"), Tally()
    with attached(processes) as cluster:
        cluster.wait_until_ready(timeout=60)
        with running(cluster.runner, gate.tasks(8), control=Control(background=True), tally=tally) as job:
            wait_for(lambda: gate.pids() == {first.pid})
            second = processes.worker()
            wait_for(lambda: gate.pids() == {first.pid, second.pid})
            first.send_signal(signal.SIGTERM)
            first.wait(30)
            wait_for(lambda: states(cluster) == ["ready"])
            gate.open()
            assert job.result() == list(range(8))
        assert tally.workers == {cluster.status().workers[0].address}


def test_a_worker_gets_no_task_until_it_is_warm_nor_ever_if_its_release_differs(processes, tmp_path):
    warmed = tmp_path / "warmed"
    # Another commit of the same version.
    engine = shutil.copytree(basketry.__path__[0], tmp_path / "other" / "basketry")
    (engine / "later.py").write_text("ADDED = True")
    stale = ENVIRONMENT | {"PYTHONPATH": f"{engine.parent}:{ROOT}"}
    slow = f"""
import pathlib
from basketry_service.cluster import worker_setup
from tests.support.server import wait_for

def warm_kernels(on_start):
    on_start("fourier")
    wait_for(pathlib.Path({str(warmed)!r}).exists)
    return {{}}

worker_setup.warm_kernels = warm_kernels
"""
    processes.scheduler()
    with attached(processes) as cluster:
        wait_for(lambda: cluster.status().message == "Waiting for a worker.")
        with running(cluster.runner, [task(os.getpid)] * 8, control=Control(background=True)) as job:
            processes.worker(environment=stale)
            wait_for(lambda: f"The workers have Basketry {basketry.__version__}+" in cluster.status().message)
            good = processes.worker("--preload", slow)
            wait_for(lambda: "Loading the kernels of fourier" in cluster.status().message)
            assert states(cluster) == ["warming", "wrong_version"]
            assert not cluster.ready
            assert not job.done()
            warmed.touch()
            assert job.result() == [good.pid] * 8
        wait_for(lambda: states(cluster) == ["ready", "wrong_version"])
        assert "Install one release on both" in cluster.status().message


def test_a_lost_scheduler_fails_requests_at_once_while_jobs_wait_for_the_next(processes, tmp_path):
    scheduler, gate = processes.scheduler(), Gate(tmp_path / "gate")
    processes.worker()
    with attached(processes) as cluster:
        cluster.wait_until_ready(timeout=60)
        with (
            running(cluster.runner, gate.tasks(3), control=Control(background=True)) as job,
            running(cluster.runner, gate.tasks(1), control=Control()) as request,
        ):
            wait_for(lambda: gate.count("started"))
            kill(scheduler)
            assert isinstance(request.exception(), Unavailable)
            with pytest.raises(Unavailable, match="scheduler"):
                cluster.require_ready()
            gate.open()
            processes.scheduler_file.unlink()
            processes.scheduler()  # on another port
            processes.worker()
            assert job.result() == [0, 1, 2]
        assert wait_for(lambda: cluster.ready)
