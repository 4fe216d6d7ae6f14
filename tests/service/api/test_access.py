import json
import re

import pytest

from basketry_service.database import FILE_NAME
from tests.support.calls import QUOTE, fault_of, small_server, submit

KEYS = ("rates-desk-3f9a61", "equity-desk-77c0de")
RATES, EQUITY = ({"Authorization": f"Bearer {key}"} for key in KEYS)


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("jobs")


@pytest.fixture(scope="module")
def locked(data_dir):
    with small_server(data_dir, environment={"BASKETRY_API_KEYS": ", ".join(KEYS)}) as server:
        yield server


@pytest.mark.parametrize(
    "credentials", [None, b"Bearer", b"Bearer wrong", f"Bearer {KEYS[0][:-1]}", f"Basic {KEYS[0]}", b"Bearer \xe9"]
)
def test_every_v1_route_needs_a_key(locked, credentials):
    paths = locked.http.get("/openapi.json").json()["paths"]
    routes = [(verb, path) for path in paths if path.startswith("/v1/") for verb in paths[path]]
    assert len(routes) >= 9
    for verb, path in routes:
        reply = locked.http.request(verb, path, headers={"Authorization": credentials} if credentials else {})
        assert fault_of(reply, 401)["type"] == "unauthorized"
        assert reply.headers["WWW-Authenticate"] == "Bearer"


def test_any_of_the_keys_will_do_and_probes_need_none(locked):
    assert all(locked.http.post("/v1/price", json=QUOTE, headers=key).is_success for key in (RATES, EQUITY))
    assert all(locked.http.get(path).is_success for path in ("/healthz", "/readyz", "/metrics", "/docs"))


def test_a_key_sees_only_its_own_jobs(locked):
    same = {"Idempotency-Key": "same"}
    theirs, ours = (submit(locked, QUOTE, headers=key | same) for key in (RATES, EQUITY))
    for verb, path in (("GET", theirs), ("DELETE", theirs), ("GET", f"{theirs}/events")):
        assert fault_of(locked.http.request(verb, path, headers=EQUITY), 404)
    listed = locked.http.get("/v1/jobs", headers=EQUITY).json()["jobs"]
    assert [f"/v1/jobs/{job['id']}" for job in listed] == [ours]
    assert "event: done" in locked.http.get(f"{theirs}/events", headers=RATES).text


def test_a_key_sees_only_its_own_markets(locked):
    locked.http.put("/v1/markets/close", json=QUOTE["market"], headers=RATES).raise_for_status()
    for verb in ("GET", "DELETE"):
        assert fault_of(locked.http.request(verb, "/v1/markets/close", headers=EQUITY), 404)
    assert locked.http.get("/v1/markets", headers=EQUITY).json() == {"markets": []}
    for route in ("/v1/price", "/v1/plan", "/v1/jobs"):
        assert fault_of(locked.http.post(route, json=QUOTE | {"market": "close"}, headers=EQUITY), 422)
    assert locked.http.put("/v1/markets/close", json=QUOTE["market"] | {"rate": 0}, headers=EQUITY).status_code == 201
    assert locked.http.get("/v1/markets/close", headers=RATES).json()["market"] == QUOTE["market"]


def test_keys_reach_neither_the_log_nor_the_disk(locked, data_dir):
    submit(locked, QUOTE, headers=RATES)
    locked.http.get(f"/v1/jobs/{KEYS[0]}", params={"key": KEYS[0]}, headers={"Authorization": f"Bearer {KEYS[0]}x"})
    stored = "".join(path.read_text("latin-1") for path in data_dir.iterdir())
    assert not re.search("|".join(KEYS), locked.logs() + locked.output() + locked.http.get("/metrics").text + stored)
    assert (data_dir / FILE_NAME).stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("origin", ["https://example.com", "null", "http://127.0.0.1:1"])
def test_a_keyless_service_refuses_a_foreign_page(server, origin):
    reply = server.http.post("/v1/price", json=QUOTE, headers={"Origin": origin})
    assert fault_of(reply, 403)["type"] == "foreign_origin"
    asked = server.http.options("/v1/price", headers={"Origin": origin, "Access-Control-Request-Method": "POST"})
    assert "Access-Control-Allow-Origin" not in asked.headers


@pytest.mark.parametrize("host", ["example.com", "localhost.example.com:8000", "127.0.0.1.example.com"])
def test_a_keyless_service_refuses_a_name_that_was_pointed_at_it(server, host):
    reply = server.http.get("/v1/jobs", headers={"Host": host, "Origin": f"http://{host}"})
    assert fault_of(reply, 403)["type"] == "foreign_host"


@pytest.mark.parametrize("host", ["localhost:8000", "LOCALHOST", "127.0.0.1:8000", "[::1]:8000"])
def test_a_keyless_service_serves_its_own_page(server, host):
    assert server.http.post("/v1/price", json=QUOTE, headers={"Host": host, "Origin": f"http://{host}"}).is_success


@pytest.mark.parametrize("content_type", ["text/plain", "application/x-www-form-urlencoded", None])
def test_what_a_form_could_post_is_refused(server, content_type):
    headers = {"Content-Type": content_type} if content_type else {}
    reply = server.http.post("/v1/jobs", content=json.dumps(QUOTE), headers=headers)
    assert "application/json" in fault_of(reply, 415)["msg"]
