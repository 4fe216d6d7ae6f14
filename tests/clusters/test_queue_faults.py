"""A queue that refuses, loses and delays jobs: scripts that stand in for Slurm's and LSF's commands."""

import contextlib
import os
import signal

import dask
import pytest

from basketry_service.cluster import Cluster, ClusterSettings
from basketry_service.config import SettingsError
from tests.support.isolation import require
from tests.support.processes import ENVIRONMENT
from tests.support.server import wait_for

# The file `mood` says what becomes of the next job. A job that runs has its process group's id for its own.
COMMANDS = {
    "sbatch": """
        echo >> submissions
        case $(cat mood) in
            lose) echo 99999998;;
            hold) echo "99999999 PENDING Priority" > listing; echo 99999999;;
            refuse) echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1;;
            run) setsid bash -c "$(cat "$1")" > /dev/null 2>&1 &
                echo "$! RUNNING None" >> listing; echo $! | tee -a groups;;
        esac""",
    "squeue": "cat listing",
    "scancel": 'echo "$1" >> cancelled',
    "bsub": 'echo "Bad queue name. Job not submitted." >&2; exit 255',
}


def settings(queue="slurm", **more):
    return ClusterSettings(queue=queue, interface="lo", worker_memory=10**9, dashboard="127.0.0.1:0", **more)


@pytest.fixture
def queue(tmp_path, monkeypatch):
    require("setsid", modules=["dask_jobqueue"])
    for name, script in COMMANDS.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    for name in ("listing", "groups", "cancelled"):
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path)
    for name, value in (ENVIRONMENT | {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}"}).items():
        monkeypatch.setenv(name, value)
    for name in ("_LOOK_SECONDS", "_LISTING_SECONDS"):
        monkeypatch.setattr(f"basketry_service.cluster.job_keeper.{name}", 0.05)
    yield tmp_path
    for group in (tmp_path / "groups").read_text().split():
        with contextlib.suppress(ProcessLookupError):
            os.killpg(int(group), signal.SIGKILL)


def submissions(queue):
    return (queue / "submissions").read_text().count("\n")


def test_lost_and_refused_jobs_are_tried_again_and_a_waiting_one_keeps_its_place(queue):
    (queue / "mood").write_text("lose")
    with Cluster(settings()) as cluster:
        wait_for(lambda: "Job 99999998 ended before its worker connected" in cluster.status().message)
        (queue / "mood").write_text("refuse")
        wait_for(lambda: "sbatch: error: QOSMaxSubmitJobPerUserLimit" in cluster.status().message)
        (queue / "mood").write_text("hold")
        wait_for(lambda: "99999999 PENDING Priority" in cluster.status().message)
        # Without back-off there would be twenty a second.
        submitted = submissions(queue)
        assert submitted < 10
        with pytest.raises(AssertionError):
            wait_for(lambda: submissions(queue) > submitted, seconds=1)
    assert "99999999" in (queue / "cancelled").read_text()


def test_a_job_is_renewed_while_its_worker_still_serves(queue, monkeypatch):
    # The workers are told to last for an hour, so the second job cannot be due to the first one's end.
    monkeypatch.setattr("basketry_service.cluster.queued.walltime_seconds", lambda text, queue: 2)
    (queue / "mood").write_text("run")
    lasting = dask.config.set({"jobqueue.slurm.worker-extra-args": ["--lifetime", "1h"]})
    with lasting, Cluster(settings(walltime="60")) as cluster:
        (queue / "mood").write_text("hold")
        wait_for(lambda: submissions(queue) == 2 and cluster.ready)
        assert (queue / "cancelled").read_text() == ""


def test_the_refusal_of_lsf_is_quoted(queue):
    with dask.config.set({"jobqueue.lsf.use-stdin": True}), pytest.raises(SettingsError, match="Bad queue name"):
        Cluster(settings("lsf")).start()
