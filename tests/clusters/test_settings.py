import argparse
import shlex
from itertools import pairwise
from pathlib import Path

import dask
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from basketry_service.cluster import ClusterSettings
from basketry_service.cluster.queued import QUEUE_CLASSES, job_options, walltime_seconds
from basketry_service.cluster.thread_budget import Cores, share_cores
from basketry_service.config import SettingsError
from tests.support.isolation import require
from tests.support.processes import ROOT


def parsed(line):
    parser = argparse.ArgumentParser(exit_on_error=False)
    ClusterSettings.add_arguments(parser)
    return ClusterSettings.from_arguments(parser.parse_args(line.split()))


def test_a_flag_overrides_its_variable(monkeypatch):
    monkeypatch.setenv("BASKETRY_THREADS", "4")
    monkeypatch.setenv("BASKETRY_SCHEDULER_FILE", "cluster.json")
    assert parsed("") == ClusterSettings(threads=4, scheduler_file=Path("cluster.json"))
    assert parsed("--threads 2").threads == 2


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("--workers 0", "at least 1"),
        ("--worker-memory lots", "such as 4GB"),
        ("--worker-memory 4", "such as 4GB"),
        ("--dashboard :8787", "a host and a port"),
        ("--dashboard localhost:99999", "a host and a port"),
        ("--scheduler http://127.0.0.1:8787", "such as tcp://"),
        ("--queue torque", "slurm, pbs, sge, lsf"),
        ("--scheduler 127.0.0.1:8786 --queue slurm", "Give only one"),
        ("--scheduler-file cluster.json --workers 2", "no effect"),
        ("--walltime 01:00:00", "needs --queue"),
        ("--queue pbs --workers 4 --max-workers 2", "at least --workers"),
    ],
)
def test_bad_settings_are_refused_with_their_cure(line, complaint):
    with pytest.raises((argparse.ArgumentError, SettingsError), match=complaint):
        parsed(line)


def test_threads_are_held_to_the_cores_that_workers_share():
    eight = range(8)
    workers = {
        "first of two": (Cores("a", eight, 8), 1),
        "second of two": (Cores("a", eight, 8), 1),
        "alone": (Cores("b", eight, 8), 1),
        "bound low": (Cores("c", range(2), 2), 1),
        "bound high": (Cores("c", range(2, 8), 6), 1),
        "with a quota": (Cores("d", eight, 3), 1),
        "with four slots": (Cores("e", eight, 8), 4),
    }
    assert list(share_cores(6, workers).values()) == [4, 4, 6, 2, 6, 3, 2]


@given(st.integers(1, 64), st.integers(1, 64), st.lists(st.integers(1, 4), min_size=1, max_size=20))
def test_threads_never_add_to_a_machines_oversubscription(wanted, cores, slots):
    threads = share_cores(wanted, {str(n): (Cores("a", range(cores), cores), count) for n, count in enumerate(slots)})
    assert sum(count * threads[str(n)] for n, count in enumerate(slots)) <= max(cores, sum(slots))


@pytest.mark.parametrize(
    ("text", "queue", "seconds"),
    [
        ("01:30:15", "sge", 5415),
        ("90", "slurm", 5400),
        ("90", "pbs", 90),
        ("90", "lsf", 5400),
        ("10:30", "slurm", 630),
        ("10:30", "lsf", 37800),
        ("2-3", "slurm", 183600),
        ("1-00:30", "slurm", 88200),
    ],
)
def test_a_walltime_is_read_as_its_system_reads_it(text, queue, seconds):
    assert walltime_seconds(text, queue) == seconds


@pytest.mark.parametrize(("text", "queue"), [("1h", "slurm"), ("0", "pbs"), ("1:00:00", "lsf"), ("1-12", "pbs")])
def test_other_walltimes_are_refused(text, queue):
    with pytest.raises(SettingsError, match="Write an hour as"):
        walltime_seconds(text, queue)


@pytest.fixture
def jobqueue():
    require(modules=["dask_jobqueue"])
    import dask_jobqueue

    return dask_jobqueue


@pytest.mark.parametrize(
    ("queue", "cores"), [("slurm", "--cpus-per-task=32"), ("pbs", "ncpus=32"), ("sge", "smp 32"), ("lsf", "-n 32")]
)
def test_the_example_jobs_are_hybrid_and_retire_before_their_walltime(jobqueue, queue, cores, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = yaml.safe_load((ROOT / "deploy/jobqueue.yaml").read_text())["jobqueue"][queue]
    with dask.config.set({f"jobqueue.{queue}.{key}": value for key, value in example.items()}):
        options = job_options(ClusterSettings(queue=queue))
        del options["scheduler_options"]
        script = getattr(jobqueue, QUEUE_CLASSES[queue]).job_cls("tcp://127.0.0.1:8786", "job", **options).job_script()
    words = shlex.split(script.strip().splitlines()[-1])
    flags = dict(pairwise(words))
    assert cores in script
    assert (flags["--nworkers"], flags["--nthreads"], flags["--interface"]) == ("8", "1", "ib0")
    assert 3 * 3600 < int(flags["--lifetime"][:-1]) + int(flags["--lifetime-stagger"][:-1]) < 4 * 3600


@pytest.mark.parametrize(("line", "complaint"), [("--interface lo", "memory"), ("--worker-memory 1GB", "--interface")])
def test_a_queue_is_never_given_a_guess(jobqueue, line, complaint):
    with pytest.raises(SettingsError, match=complaint):
        job_options(parsed(f"--queue slurm {line}"))


def test_sge_reserves_the_threads_and_memory_unless_the_site_says_how(jobqueue):
    def script():
        options = job_options(parsed("--queue sge --interface lo --threads 4 --worker-memory 8GiB"))
        del options["scheduler_options"]
        return jobqueue.SGECluster.job_cls("tcp://127.0.0.1:8786", "job", **options).job_script()

    assert {"#$ -pe smp 4", "#$ -l mem_free=2048M"} <= set(script().splitlines())
    with dask.config.set(
        {"jobqueue.sge.resource-spec": "h_vmem=9G", "jobqueue.sge.job-extra-directives": ["-pe omp 4"]}
    ):
        assert "smp" not in script()
        assert "mem_free" not in script()
