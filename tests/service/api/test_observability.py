import json
import logging
import warnings

from basketry_service.failures import failure_of
from basketry_service.logs import JsonFormatter
from tests.support.calls import QUOTE, job_when, submit
from tests.support.requests import market, option, request
from tests.support.server import wait_for


def line_about(server, request_id):
    def look():
        lines = map(json.loads, server.logs().splitlines())
        return next((line for line in lines if line.get("request_id") == request_id), None)

    return wait_for(look)


def test_a_request_is_logged_under_the_id_in_its_reply(server):
    line = line_about(server, server.http.post("/v1/price", json=QUOTE).headers["X-Request-ID"])
    assert (line["method"], line["route"], line["status"]) == ("POST", "/v1/price", 200)


def test_the_callers_request_id_is_kept_if_it_is_plain(server):
    def answered(offered):
        return server.http.get("/v1/cluster", headers={"X-Request-ID": offered}).headers["X-Request-ID"]

    assert answered("desk-7.41") == "desk-7.41"
    assert answered('"quoted" text').isalnum()


def test_logs_hold_no_positions(server):
    secret = request(market(1), option(strike=123.456789))
    secret["market"]["assets"][0]["name"] = "TAKEOVER"
    job_when(server, submit(server, secret), "done")
    server.http.post("/v1/price", json=secret)
    refused = server.http.post("/v1/price", json=secret | {"TAKEOVER": 1})
    line_about(server, refused.headers["X-Request-ID"])
    assert "TAKEOVER" not in server.logs()
    assert "123.456789" not in server.logs()


def test_an_unforeseen_error_is_logged_by_its_place_without_its_message(caplog):
    try:
        float("TAKEOVER")
    except ValueError as error:
        with caplog.at_level(logging.ERROR, "basketry"):
            failure = failure_of(error)
    line = JsonFormatter().format(caplog.records[0])
    assert (failure.status, json.loads(line)["exception"]) == (500, "ValueError")
    assert __file__ in line
    assert "TAKEOVER" not in line + failure.details[0].msg


def test_a_python_warning_is_logged_without_what_it_quotes():
    text = warnings.formatwarning("Unexpected value: price=12.34", UserWarning, "main.py", 7)
    record = logging.makeLogRecord({"name": "py.warnings", "levelname": "WARNING", "msg": text})
    assert json.loads(JsonFormatter().format(record))["event"] == "main.py:7: UserWarning"


def test_metrics_count_requests_prices_jobs_and_workers(server):
    def readings():
        return [
            server.metric("basketry_requests_total", route="/v1/price", status="200"),
            server.metric("basketry_request_seconds_count", route="/v1/price"),
            server.metric("basketry_prices_total", converged="true"),
            server.metric("basketry_jobs", status="done"),
        ]

    before = readings()
    server.http.post("/v1/price", json=QUOTE)
    server.http.post("/v1/price", json={})
    job_when(server, submit(server, QUOTE), "done")
    assert [after - earlier for after, earlier in zip(readings(), before, strict=True)] == [1, 2, 2, 1]
    assert server.metric("basketry_workers", state="ready") == 2


def test_callers_cannot_add_labels_to_the_metrics(server):
    server.http.get("/v1/jobs/made-up")
    server.http.request("MADE-UP", "/made-up")
    assert "made-up" not in server.http.get("/metrics").text.lower()
