import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from uuid import uuid4

import pytest

from basketry import Request
from basketry_service.config import SettingsError
from basketry_service.database import FILE_NAME, Database
from basketry_service.jobs import states
from basketry_service.jobs.store import JobStore, Submission
from tests.support.calls import (
    BOOK,
    ENDLESS,
    QUOTE,
    UNREACHABLE,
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
from tests.support.server import wait_for


def test_a_job_gives_the_digits_of_the_direct_route(server):
    job = job_when(server, submit(server, QUOTE), "done")
    direct = server.http.post("/v1/price", json=QUOTE).json()
    assert job["result"] | {"work": None} == direct | {"work": None}
    assert (job["kind"], job["progress"], job["price"], job["error"]) == ("price", 1, direct["price"], direct["error"])
    assert job["created"] <= job["started"] <= job["finished"]


def test_a_portfolio_can_be_a_job(server):
    job = job_when(server, submit(server, BOOK), "done")
    assert job["kind"] == "portfolio"
    assert job["result"]["totals"] == server.http.post("/v1/portfolio", json=BOOK).json()["totals"]


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (request(market(2), option(weights=[1])), "weights"),
        (BOOK | {"scenarios": [{"name": "typo", "spot_shift": {"A9": 0.1}}]}, "scenarios"),
    ],
)
def test_a_wrong_request_is_refused_before_it_is_stored(server, body, field):
    newest = server.http.get("/v1/jobs", params={"limit": 1}).json()
    assert field in fault_of(server.http.post("/v1/jobs", json=body), 422)["loc"]
    assert server.http.get("/v1/jobs", params={"limit": 1}).json() == newest


def test_a_job_that_runs_out_of_time_fails_with_the_reason(server):
    job = job_when(server, submit(server, ENDLESS | {"time_limit": 0.3}), "failed")
    assert (job["failure"]["status"], job["failure"]["detail"][0]["type"], job["result"]) == (504, "time_limit", None)


def test_events_show_the_estimate_closing_in_and_then_the_end(server):
    events = []
    with submitted(server, UNREACHABLE) as job, server.http.stream("GET", f"{job}/events") as stream:
        assert stream.headers["Content-Type"].startswith("text/event-stream")
        for name, data in events_of(stream):
            events.append((name, data))
            if len({data["error"] for _, data in events} - {None}) == 2:
                server.http.delete(job)
    *earlier, (last_name, last) = events
    assert {name for name, _ in earlier} == {"progress"}
    assert last_name == last["status"] == "cancelled"
    assert [data["progress"] for _, data in events] == sorted(data["progress"] for _, data in events)
    assert last["estimates"][-1]["error"] == last["error"] < last["estimates"][0]["error"]


def test_the_events_of_a_finished_job_are_its_result(server):
    job = submit(server, QUOTE)
    finished = job_when(server, job, "done")
    assert list(events_of(server.http.get(f"{job}/events"))) == [("done", finished)]


def test_cancelling_frees_the_workers_and_spares_an_identical_job(server):
    with submitted(server, ENDLESS) as first, submitted(server, ENDLESS) as twin:
        started = job_when(server, twin, "running")["started"]
        wait_until_busy(server)
        assert server.http.delete(first).json()["status"] == "cancelled"
        assert server.http.post("/v1/price", json=QUOTE).is_success
        wait_until_busy(server)
        assert job_when(server, twin, "running")["started"] == started
    wait_until_idle(server)
    assert server.http.get(first).json()["status"] == "cancelled"


def test_cancelling_a_finished_job_changes_nothing(server):
    job = submit(server, QUOTE)
    finished = job_when(server, job, "done")
    assert server.http.delete(job).json() == finished


def test_retries_under_one_idempotency_key_make_one_job(server):
    headers = {"Idempotency-Key": str(uuid4())}
    with ThreadPoolExecutor(8) as callers:
        jobs = set(callers.map(lambda _: submit(server, QUOTE, headers=headers), range(8)))
    assert jobs == {submit(server, dict(reversed(QUOTE.items())), headers=headers)}
    assert submit(server, QUOTE, headers={"Idempotency-Key": str(uuid4())}) not in jobs
    other = server.http.post("/v1/jobs", json=QUOTE | {"tolerance": 1}, headers=headers)
    assert fault_of(other, 409)["loc"] == ["header", "Idempotency-Key"]


def test_pages_list_each_job_once_while_new_ones_arrive(server):
    jobs = [job_when(server, submit(server, QUOTE), "done")["id"] for _ in range(5)]
    first = server.http.get("/v1/jobs", params={"limit": 3}).json()
    job_when(server, submit(server, QUOTE), "done")
    second = server.http.get("/v1/jobs", params={"limit": 2, "cursor": first["next"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == jobs[::-1]
    assert "result" not in first["jobs"][0]
    assert server.http.get("/v1/jobs", params={"status": "queued"}).json() == {"jobs": [], "next": None}
    assert fault_of(server.http.get("/v1/jobs", params={"limit": 0}), 422)["loc"] == ["query", "limit"]


@pytest.mark.parametrize(("verb", "path"), [("GET", "none"), ("DELETE", "none"), ("GET", "none/events")])
def test_an_unknown_job_is_a_404(server, verb, path):
    assert fault_of(server.http.request(verb, f"/v1/jobs/{path}"), 404)["type"] == "not_found"


def test_after_kill_9_finished_jobs_remain_and_the_others_run_again(tmp_path):
    retry = {"Idempotency-Key": "once"}
    with small_server(tmp_path, "--max-running-jobs", 1) as server:
        finished = job_when(server, submit(server, QUOTE, headers=retry), "done")
        running = submit(server, ENDLESS)
        first_start = job_when(server, running, "running")["started"]
        queued = submit(server, QUOTE)
        server.process.send_signal(signal.SIGKILL)
    with small_server(tmp_path, "--max-running-jobs", 1) as server:
        assert server.http.get(submit(server, QUOTE, headers=retry)).json() == finished
        assert job_when(server, running, "running")["started"] > first_start
        server.http.delete(running)
        assert job_when(server, queued, "done")["price"] == finished["price"]


def test_finished_jobs_go_after_the_retention_and_unfinished_ones_stay(tmp_path):
    # Jobs take turns between tasks, so the long one must have short tasks.
    with small_server(tmp_path, "--retention-days", 1 / 86_400) as server, submitted(server, UNREACHABLE) as endless:
        job = submit(server, QUOTE)
        assert list(events_of(server.http.get(f"{job}/events")))[-1][0] == "done"
        wait_for(lambda: server.http.get(job).status_code == 404)
        assert server.http.get(endless).json()["status"] == "running"


def test_a_job_that_keeps_bringing_the_service_down_is_given_up(tmp_path):
    job = states.created(Request.model_validate(QUOTE))
    with closing(Database(tmp_path)) as database:
        store = JobStore(database)
        store.add(job, Submission("", b"{}", "digest"))
        fates = []
        for _ in range(states.MOST_CRASHES):
            store.update(states.started(job))
            [(left_running, crashes)] = store.note_crash()
            fates.append(states.recovered(left_running, crashes).status)
    assert fates == ["queued"] * (states.MOST_CRASHES - 1) + ["failed"]


def test_a_store_of_another_schema_version_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(SettingsError, match="schema version 99"):
        Database(tmp_path)


def test_a_damaged_store_is_named(tmp_path):
    (tmp_path / FILE_NAME).write_text("This is no database." * 100)
    with pytest.raises(SettingsError, match=FILE_NAME):
        Database(tmp_path)
