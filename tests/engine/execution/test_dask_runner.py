"""The runner on a user's own plain cluster: two workers of one thread, with no set-up of ours."""

import math
import operator
import os
import time

import numpy as np
import pytest
from dask.utils import key_split
from distributed import Client, LocalCluster, get_worker

import basketry
from basketry.execution import Cancelled, Control, Tally, TimeLimitReached, Unavailable, WeightedSum, checkpoint
from basketry.execution.dask_runner import DaskRunner, resources_of
from basketry.execution.local_runner import LocalRunner
from basketry.execution.packing import batches
from tests.support.rounds import Gate, run, running, task
from tests.support.server import wait_for


def plain_cluster(workers):
    return LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")


@pytest.fixture(scope="module")
def client():
    with plain_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        client.run(exec, "import tests.support.rounds")
        yield client


@pytest.fixture
def runner(client):
    yield DaskRunner(client)
    wait_for(lambda: not client.cluster.scheduler.tasks)
    wait_for(lambda: not any(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values()))


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("count", [1, 3, 40, 150])
def test_outcomes_have_the_digits_of_a_run_in_process(runner, count, separate, monkeypatch):
    monkeypatch.setattr("basketry.execution.dask_graph.MOST_PAIRS", 100)
    monkeypatch.setattr("basketry.execution.dask_graph._WAVE", 1)
    random = np.random.default_rng(count)
    tasks = [task(math.exp, 20 * random.normal(), seconds=0.006 * random.random()) for _ in range(count)]
    for reduce in (list, WeightedSum(random.normal(size=count))):
        here, there = Tally(), Tally()
        expected = run(LocalRunner(), tasks, reduce, tally=here, separate=separate)
        assert run(runner, tasks, reduce, tally=there, separate=separate) == expected
        assert [here.tasks, there.tasks] == [len(batches(tasks, separate, workers)) for workers in (1, 2)]


def test_tasks_are_named_by_method_and_kind(runner):
    def name():
        return key_split(get_worker().get_current_task())

    tasks = [task(name, kind=kind, seconds=0.1) for kind in ("partition", "points")]
    names = run(runner, tasks, lambda outputs: [*outputs, name()])
    assert names == ["fourier-partition", "fourier-points", "fourier-reduce"]


@pytest.mark.parametrize("scale", [0.01, 10], ids=["quick", "long"])
def test_each_worker_takes_its_largest_task_first(runner, scale):
    def note():
        time.sleep(0.03)
        return os.getpid(), time.monotonic()

    sizes, tally = [3, 9, 1, 7, 10, 2, 8, 4, 6, 5], Tally()
    notes = run(runner, [task(note, seconds=scale * size) for size in sizes], tally=tally, separate=True)
    assert len(tally.workers) == 2
    firsts = {pid: size for (pid, _), size in sorted(zip(notes, sizes, strict=True), reverse=True)}
    assert sorted(firsts.values()) == [9, 10]


def test_a_task_raises_what_it_would_in_process(runner):
    def refuse():
        raise basketry.Refusal(("contract", "strike"), "Too high.", "too_high", line=3)

    with pytest.raises(basketry.Refusal) as raised:
        run(runner, [task(refuse), task(abs, 1)], sum)
    assert raised.value.detail() == {"loc": ["contract", "strike"], "msg": "Too high.", "type": "too_high", "line": 3}
    with pytest.raises(FileNotFoundError):
        run(runner, [task(os.stat, "no such file"), task(abs, 1)], sum)


def test_progress_is_told_as_tasks_end(runner, tmp_path):
    gate, fractions = Gate(tmp_path), []
    with running(runner, [*gate.tasks(1), task(abs, -1, seconds=30.0)], on_advance=fractions.append) as outcome:
        assert wait_for(lambda: fractions) == [0.75]
        gate.open()
        assert outcome.result() == [0, 1]
    assert fractions[-1] == 1


def test_a_deadline_stops_running_tasks_and_drops_the_rest(runner, tmp_path):
    gate, control = Gate(tmp_path), Control()
    with running(runner, gate.tasks(12), sum, control) as outcome:
        wait_for(lambda: gate.count("started") == 2)
        control.deadline = time.monotonic()
        assert isinstance(outcome.exception(), TimeLimitReached)
    wait_for(lambda: gate.count("stopped") == gate.count("started"))
    assert gate.count("started") <= 4


def test_cancelling_spares_an_identical_request(runner, tmp_path):
    gate, control = Gate(tmp_path), Control()
    with running(runner, gate.tasks(1), control=control) as doomed, running(runner, gate.tasks(1)) as twin:
        wait_for(lambda: gate.count("started") == 2)
        control.cancel()
        assert isinstance(doomed.exception(), Cancelled)
        wait_for(lambda: gate.count("stopped") == 1)
        gate.open()
        assert twin.result() == [0]


@pytest.mark.parametrize(("background", "seconds"), [(True, 0.001), (True, 10.0), (False, 0.001)])
def test_quicker_work_passes_work_that_fills_the_cluster(runner, tmp_path, background, seconds):
    gate = Gate(tmp_path)
    with running(runner, gate.tasks(12), control=Control(background=background)) as long:
        wait_for(lambda: gate.count("started") == 2)
        for _ in range(3):
            tasks = [task(operator.neg, number, seconds=seconds) for number in range(10)]
            assert run(runner, tasks, sum, separate=True) == -45
        assert gate.count("started") == 2, "a slot given up must not go to more long tasks"
        gate.open()
        assert long.result() == list(range(12))
    assert gate.count("started") == 12, "no task is run twice"


def test_a_task_without_checkpoints_does_not_hold_up_a_quote(runner, tmp_path):
    def block():
        (tmp_path / f"started-{os.getpid()}").touch()
        wait_for((tmp_path / "open").exists)

    gate = Gate(tmp_path)
    with running(runner, [task(block), task(block)], control=Control(background=True)) as long:
        wait_for(lambda: gate.count("started") == 2)
        assert run(runner, [task(abs, -1, seconds=0.001)]) == [1]
        assert not long.done()
        gate.open()


def test_a_job_rests_while_a_request_has_its_cores(runner, tmp_path):
    job, request = Gate(tmp_path / "job"), Gate(tmp_path / "request")

    def job_is_resting():
        before = job.steps()
        time.sleep(0.2)
        return job.steps() == before

    with running(runner, job.tasks(2), control=Control(background=True)):
        wait_for(lambda: job.count("started") == 2)
        with running(runner, request.tasks(6)):
            wait_for(lambda: len(request.pids()) == 2)
            wait_for(job_is_resting)
        wait_for(lambda: not job_is_resting())


def test_a_worker_of_another_release_refuses_the_task(runner, monkeypatch):
    monkeypatch.setattr(basketry, "__version__", "0.0.0")
    with pytest.raises(Unavailable, match=r"the client 0\.0\.0\+\w+\. Install one release"):
        run(runner, [task(checkpoint)])


def test_no_workers_is_an_error_and_not_a_hang():
    with plain_cluster(0) as cluster:
        with Client(cluster, set_as_default=False) as client, pytest.raises(Unavailable, match="no worker"):
            run(DaskRunner(client, patience=0.2), [task(abs, 1)], control=Control())
        with pytest.raises(Unavailable, match="connection"):
            run(DaskRunner(client), [task(abs, 1)], control=Control())


def test_a_task_is_sized_for_the_smallest_share_of_any_worker():
    large, crowded = {"memory_limit": 16e9, "nthreads": 1}, {"memory_limit": 8e9, "nthreads": 4}
    resources = resources_of([large, crowded])
    assert resources.workers == 5
    assert 1e9 < resources.memory < 2e9
