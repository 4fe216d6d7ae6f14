"""Every release opens the job stores of all earlier ones."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from basketry_service.database import FILE_NAME, SCHEMA_VERSION
from tests.support.calls import QUOTE, job_when, small_server, submit
from tests.support.closed_forms import black_scholes

STORES = Path(__file__).with_name("stores")


def holds(found, stored):
    """A later release may add fields, but may not lose or change any."""
    if isinstance(stored, dict):
        return all(name in found and holds(found[name], value) for name, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored


@pytest.mark.parametrize("version", range(1, SCHEMA_VERSION + 1))
def test_an_earlier_store_opens_whole(version, tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        database.executescript((STORES / f"version-{version}.sql").read_text())
        jobs = [json.loads(text) for (text,) in database.execute("SELECT document FROM jobs ORDER BY position")]
    *finished, waiting = jobs
    assert [job["status"] for job in jobs] == ["done", "done", "failed", "cancelled", "queued"]
    with small_server(tmp_path, "--retention-days", 36500, environment={"BASKETRY_API_KEYS": "desk"}) as server:
        server.http.headers["Authorization"] = "Bearer desk"
        for job in finished:
            assert holds(server.http.get(f"/v1/jobs/{job['id']}").json(), job)
        assert len(server.http.get("/v1/jobs").json()["jobs"]) == len(jobs)
        resumed = job_when(server, f"/v1/jobs/{waiting['id']}", "done")
        assert resumed["result"]["price"] == pytest.approx(black_scholes())
        retried = submit(server, QUOTE | {"greeks": ["delta", "gamma"]}, headers={"Idempotency-Key": "close-of-day"})
        assert retried.endswith(finished[0]["id"])
        kept = [each["name"] for each in server.http.get("/v1/markets").json()["markets"]]
        assert kept == (["close"] if version > 1 else [])
        assert server.http.put("/v1/markets/live", json=QUOTE["market"]).status_code == 201
        job_when(server, submit(server, QUOTE | {"market": "live"}), "done")
