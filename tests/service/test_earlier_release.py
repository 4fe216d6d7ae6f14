"""The first release, taken from git's history, against this one."""

import json
import subprocess
import sys

import pytest

from tests.support.calls import BOOK, QUOTE, job_when, small_server, submit
from tests.support.closed_forms import black_scholes
from tests.support.processes import ROOT
from tests.support.server import clean_environment, running_server

RELEASE = "8fc7720"
OLD_PROGRAM = """
import json, sys
from basketry import Refusal
from basketry_service import client

url, (quote, book, jobs) = sys.argv[1], json.loads(sys.argv[2])
with client.Client(url) as service:
    try:
        service.price(quote | {"tolerance": -1})
    except Refusal as refusal:
        refused = refusal.location
    prices = [service.price(quote).price, service.wait(jobs[0]).price, service.wait(service.submit(quote)).price]
    totals = [service.portfolio(book).totals.value, service.wait(jobs[1]).totals.value]
    print(json.dumps([client.__file__, prices, totals, service.plan(quote).method, refused]))
"""


@pytest.fixture
def old_code(tmp_path):
    """The variables under which Python imports that release."""
    archive = subprocess.run(["git", "archive", RELEASE, "engine", "service"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs commit {RELEASE}, which this copy of the history lacks")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    return {"PYTHONPATH": f"{tmp_path}/engine:{tmp_path}/service", "no_proxy": "127.0.0.1"}


def test_its_jobs_are_finished_and_its_client_reads_the_replies(old_code, tmp_path):
    # Its worker loads nothing and takes every task for ever, so that nothing has to be compiled.
    stuck = tmp_path / "stuck.py"
    stuck.write_text(
        "import time\n"
        "from basketry.execution import dask_worker\n"
        "from basketry_service.cluster import worker_setup\n"
        "worker_setup.warm_kernels = lambda on_start: {}\n"
        "dask_worker.Parcel.open = lambda parcel: time.sleep(600)\n"
    )
    environment = old_code | {"DASK_DISTRIBUTED__WORKER__PRELOAD": f"[{str(stuck)!r}]"}
    with running_server(tmp_path / "data", "--workers", 1, "--max-running-jobs", 1, environment=environment) as old:
        assert "+" not in old.workers()[0]["version"]
        jobs = [submit(old, QUOTE, headers={"Idempotency-Key": "once"}), submit(old, BOOK)]
        job_when(old, jobs[0], "running")
        old.kill()
    with small_server(tmp_path / "data") as server:
        assert submit(server, QUOTE, headers={"Idempotency-Key": "once"}) == jobs[0]
        inputs = json.dumps([QUOTE, BOOK, [job.rpartition("/")[2] for job in jobs]])
        command = [sys.executable, "-c", OLD_PROGRAM, server.url, inputs]
        printed = subprocess.check_output(command, env=clean_environment(old_code))
    source, prices, totals, method, refused = json.loads(printed)
    assert source.startswith(str(tmp_path))
    assert prices == [pytest.approx(black_scholes())] * 3
    assert totals == [pytest.approx(10 * black_scholes())] * 2
    assert (method, refused) == ("closed_form", ["tolerance"])
