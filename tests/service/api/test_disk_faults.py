import contextlib
import resource

import psutil
import pytest

from tests.support.calls import QUOTE, UNREACHABLE, fault_of, job_when, small_server, submit
from tests.support.requests import market, option, request
from tests.support.server import wait_for


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("jobs")


@pytest.fixture(scope="module")
def own_server(folder):
    with small_server(folder) as server:
        yield server


@contextlib.contextmanager
def writes_failing(server):
    process = psutil.Process(server.process.pid)
    limits = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        process.rlimit(resource.RLIMIT_FSIZE, limits)


def test_a_result_that_the_disk_refuses_is_kept_and_written_later(own_server):
    job = submit(own_server, UNREACHABLE | {"time_limit": 3})
    wait_for(lambda: own_server.http.get(job).json()["price"])
    with writes_failing(own_server):
        result = job_when(own_server, job, "done")["result"]
        assert own_server.metric("basketry_jobs", status="running") == 1
        assert "--data-dir" in fault_of(own_server.http.post("/v1/jobs", json=QUOTE), 503)["msg"]
    wait_for(lambda: own_server.metric("basketry_jobs", status="running") == 0)
    assert own_server.http.get(job).json()["result"] == result


def test_a_finished_jobs_request_is_in_no_file(own_server, folder):
    job_when(own_server, submit(own_server, request(market(1), option(strike=123.456789))), "done")
    wait_for(lambda: not any(b"123.456789" in file.read_bytes() for file in folder.iterdir()), seconds=10)
