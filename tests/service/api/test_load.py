import os
import signal
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest

from tests.support.calls import (
    BOOK,
    ENDLESS,
    QUOTE,
    UNREACHABLE,
    caller_waiting,
    events_of,
    fault_of,
    job_when,
    small_server,
    submit,
    submitted,
    wait_until_busy,
    wait_until_idle,
)
from tests.support.requests import market, option, request
from tests.support.server import running_server, wait_for

IN_PROGRESS = "basketry_requests_in_progress"


@pytest.fixture(scope="module")
def narrow_server(tmp_path_factory):
    limits = ("--max-requests", 1, "--max-running-jobs", 1, "--max-queued-jobs", 1, "--worker-memory", "1GB")
    with small_server(tmp_path_factory.mktemp("jobs"), *limits) as server:
        yield server


def test_a_quote_passes_a_job_that_fills_the_cluster(server):
    with submitted(server, ENDLESS) as job:
        wait_until_busy(server)
        assert server.http.post("/v1/price", json=QUOTE).json()["converged"]
        assert server.http.get("/healthz").is_success
        assert server.http.get(job).json()["status"] == "running"
    wait_until_idle(server)


def test_many_callers_each_get_their_own_answer(server):
    def price(strike):
        return server.http.post("/v1/price", json=request(market(2), option(strike=strike))).json()["price"]

    strikes = range(80, 112)
    with ThreadPoolExecutor(32) as callers:
        assert list(callers.map(price, strikes)) == list(map(price, strikes))


def test_a_caller_who_hangs_up_cancels_the_work(server):
    with caller_waiting(server, ENDLESS | {"time_limit": 600}):
        wait_until_busy(server)
    wait_until_idle(server)
    assert server.metric(IN_PROGRESS) == 0
    assert server.metric("basketry_requests_total", status="499") >= 1


def test_too_many_requests_get_429_until_there_is_room(narrow_server):
    with caller_waiting(narrow_server, ENDLESS):
        wait_for(lambda: narrow_server.metric(IN_PROGRESS))
        reply = narrow_server.http.post("/v1/price", json=QUOTE)
        assert fault_of(reply, 429)["type"] == "busy"
        assert int(reply.headers["Retry-After"]) > 0
    wait_for(lambda: narrow_server.http.post("/v1/price", json=QUOTE).is_success)


def test_a_full_job_queue_gets_429_but_a_retry_still_finds_its_job(narrow_server):
    retry = {"Idempotency-Key": "once"}
    with submitted(narrow_server, ENDLESS) as running:
        job_when(narrow_server, running, "running")
        waiting = submit(narrow_server, QUOTE, headers=retry)
        reply = narrow_server.http.post("/v1/jobs", json=QUOTE)
        assert fault_of(reply, 429)["type"] == "queue_full"
        assert int(reply.headers["Retry-After"]) > 0
        assert submit(narrow_server, QUOTE, headers=retry) == waiting
    job_when(narrow_server, waiting, "done")


@pytest.mark.parametrize("route", ["/v1/price", "/v1/plan", "/v1/jobs"])
def test_a_request_too_large_for_the_workers_is_refused_from_its_plan(narrow_server, route):
    huge = request(market(3), option(), {"name": "finite_difference", "level": 9, "truncation": 9})
    assert "memory" in fault_of(narrow_server.http.post(route, json=huge), 422)["msg"]


def test_with_no_workers_prices_get_503_and_jobs_wait(tmp_path):
    with running_server(tmp_path, "--scheduler-file", tmp_path / "absent.json", ready=False) as server:
        assert server.http.get("/healthz").is_success
        assert "scheduler" in fault_of(server.http.get("/readyz"), 503)["msg"]
        for route, body in (("/v1/price", QUOTE), ("/v1/portfolio", BOOK)):
            reply = server.http.post(route, json=body)
            assert fault_of(reply, 503)["type"] == "unavailable"
            assert int(reply.headers["Retry-After"]) > 0
        job = submit(server, QUOTE)
        assert server.http.get(job).json()["status"] == "queued"
        assert server.http.delete(job).json()["status"] == "cancelled"


def test_sigterm_lets_requests_finish_and_keeps_jobs_for_the_next_start(tmp_path):
    with small_server(tmp_path, "--drain-seconds", 6) as server, ThreadPoolExecutor(2) as callers:
        assert server.http.post("/v1/price", json=UNREACHABLE | {"tolerance": 1}).is_success
        job, workers = submit(server, ENDLESS), psutil.Process(server.process.pid).children()
        job_when(server, job, "running")
        brief = callers.submit(server.http.post, "/v1/price", json=UNREACHABLE | {"time_limit": 3})
        wait_for(lambda: server.metric(IN_PROGRESS) == 1)
        endless = callers.submit(server.http.post, "/v1/price", json=ENDLESS)
        wait_for(lambda: server.metric(IN_PROGRESS) == 2)
        with server.http.stream("GET", f"{job}/events") as stream:
            events = events_of(stream)
            next(events)
            os.killpg(server.process.pid, signal.SIGTERM)  # as systemd does
            assert {name for name, _ in events} <= {"progress"}
        assert brief.result().json()["price"] > 0
        assert all(worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE for worker in workers)
        with pytest.raises(httpx.TransportError):
            server.http.get("/healthz")
        assert fault_of(endless.result(), 503)["type"] == "stopping"
        assert server.process.wait(30) == 0
        assert '"level": "error"' not in server.logs()
    with running_server(tmp_path, "--scheduler-file", tmp_path / "absent.json", ready=False) as server:
        assert server.http.get(job).json()["status"] == "queued"
