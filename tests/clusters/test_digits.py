"""Real solves on local clusters, with workers that die or lack memory."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pytest

import basketry
from basketry.execution import Runner, Task
from basketry.execution.local_runner import LocalRunner
from basketry_service.cluster import Cluster, ClusterSettings
from tests.support.cluster_requests import REQUESTS, digits, digits_on
from tests.support.requests import market, option, request
from tests.support.rounds import kill_own_process


@pytest.mark.parametrize("threads", [1, 2])
def test_the_cluster_gives_the_digits_of_one_process(local_digits, threads):
    assert {name: digits_on(LocalRunner(threads), body) for name, body in REQUESTS.items()} == local_digits


def test_the_library_prices_on_a_client_that_it_is_handed(cluster, local_digits):
    result = basketry.price(REQUESTS["finite_difference"], cluster.connection.client)
    assert digits(result.model_dump(mode="json")) == local_digits["finite_difference"]
    assert result.work.workers == 2


@dataclass
class Saboteur:
    """Slips a task into the middle of each round. The first to run kills its worker, and the results held there."""

    runner: Runner
    marker: Path

    def resources(self):
        return self.runner.resources()

    def run(self, work, assignment):
        def kill_once(marker):
            if not marker.exists():
                marker.touch()
                kill_own_process()

        def without_last(reduce, outputs):
            return reduce(outputs[:-1])

        median = sorted(task.seconds for task in work.tasks)[len(work.tasks) // 2]
        tasks = [*work.tasks, Task("sabotage", kill_once, (self.marker,), median)]
        return self.runner.run(replace(work, tasks=tasks, reduce=partial(without_last, work.reduce)), assignment)


def test_a_worker_killed_mid_solve_changes_no_digit(cluster, local_digits, tmp_path):
    before = {worker.address for worker in cluster.status().workers}
    saboteur = Saboteur(cluster.runner, tmp_path / "killed")
    assert digits_on(saboteur, REQUESTS["finite_difference"]) == local_digits["finite_difference"]
    assert len(before - cluster.connection.client.nthreads().keys()) == 1


def test_a_worker_short_of_memory_gets_smaller_partitions_or_a_refusal(processes):
    partitioned = request(market(4), option("put"), {"name": "fourier", "grid": "full", "level": 6, "partitions": 1})
    whole = request(market(4), option("put"), {"name": "finite_difference", "level": 6, "truncation": 6})
    processes.scheduler()
    worker = processes.worker("--memory-limit", "450MB")
    with Cluster(ClusterSettings(scheduler_file=processes.scheduler_file)) as cluster:
        cluster.wait_until_ready(timeout=60)
        cramped, roomy = digits_on(cluster.runner, partitioned), digits_on(LocalRunner(1, memory=4e9), partitioned)
        assert cramped["method"]["partitions"] > roomy["method"]["partitions"]
        assert cramped["price"] == pytest.approx(roomy["price"], abs=1e-10)
        with pytest.raises(basketry.Refusal, match="give the workers more memory"):
            digits_on(cluster.runner, whole)
    assert worker.poll() is None
