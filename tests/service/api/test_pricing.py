import json
import re
import shlex
import subprocess

import pytest

import basketry
from tests.support.calls import BOOK, ENDLESS, QUOTE, UNREACHABLE, fault_of, wait_until_idle
from tests.support.closed_forms import black_scholes
from tests.support.requests import market, option, request
from tests.support.server import wait_for

JSON = {"Content-Type": "application/json"}


def test_a_price_holds_the_closed_form_within_its_error(server):
    result = server.http.post("/v1/price", json=QUOTE).json()
    assert result["converged"]
    assert abs(result["price"] - black_scholes()) <= result["error"] + 1e-12


def test_the_service_gives_the_digits_of_the_library(server):
    body = request(market(3, volatility=[0.2, 0.3, 0.4]), option("put", exercise="american"), greeks=["delta", "vega"])
    served, here = server.http.post("/v1/price", json=body).json(), basketry.price(body).model_dump()
    assert served | {"work": None} == here | {"work": None}


def test_a_plan_solves_nothing(server):
    plan = server.http.post("/v1/plan", json=ENDLESS).json()
    assert (plan["method"], plan["pinned"]) == ("finite_difference", True)
    assert plan["seconds"] > 60


def test_a_portfolio_has_a_result_or_an_error_for_each_trade(server):
    book = server.http.post("/v1/portfolio", json=BOOK).json()
    call, wrong = book["trades"]
    assert call["value"] == pytest.approx(10 * black_scholes(), abs=0.1)
    assert "maturity" in wrong["error"]["loc"]
    assert book["scenarios"][0]["totals"]["value"] == pytest.approx(10 * black_scholes(spot=110), abs=0.1)


def test_the_time_limit_gives_the_best_answer_so_far(server):
    result = server.http.post("/v1/price", json=UNREACHABLE | {"time_limit": 2}).json()
    assert not result["converged"]
    assert result["error"] > 1e-9
    assert any("time limit" in warning for warning in result["warnings"])


def test_the_time_limit_with_no_answer_yet_is_a_504_and_stops_the_work(server):
    reply = server.http.post("/v1/price", json=ENDLESS | {"time_limit": 0.5})
    assert fault_of(reply, 504)["loc"] == ["body", "time_limit"]
    wait_until_idle(server)


def test_a_limit_beyond_ten_minutes_is_sent_to_jobs(server):
    assert "job" in fault_of(server.http.post("/v1/price", json=QUOTE | {"time_limit": 601}), 422)["msg"]


@pytest.mark.parametrize("route", ["/v1/price", "/v1/plan", "/v1/jobs"])
@pytest.mark.parametrize("spot", ["NaN", "Infinity", "-Infinity", "1e999", "1" + "0" * 400, '"100"', "null", "-1"])
def test_a_bad_number_is_refused_by_its_field(server, route, spot):
    text = json.dumps(QUOTE).replace('"spot": 100.0', f'"spot": {spot}')
    fault = fault_of(server.http.post(route, content=text, headers=JSON), 422)
    assert fault["loc"] == ["body", "market", "assets", 0, "spot"]


@pytest.mark.parametrize("route", ["/v1/price", "/v1/plan", "/v1/portfolio", "/v1/jobs"])
@pytest.mark.parametrize(
    ("body", "words"),
    [
        pytest.param(b"", "not usable JSON", id="empty"),
        pytest.param(b'{"market":\n {"rate": 0.05,}}', "line 2", id="trailing comma"),
        pytest.param(b"[" * 100_000 + b"]" * 100_000, "not usable JSON", id="deep"),
        pytest.param(b'{"market": "\xff"}', "UTF-8", id="not UTF-8"),
        pytest.param(b'{"\\ud800": 1}', "not usable JSON", id="half a character"),
        pytest.param(b'{"tolerance": 1' + b"0" * 5000 + b"}", "not usable JSON", id="endless number"),
        pytest.param(b'{"tolerance": 1, "tolerance": 2}', "'tolerance' appears twice", id="repeated field"),
        pytest.param(b"[1, 2]", "Send an object", id="list"),
        pytest.param(b"null", "Send an object", id="null"),
    ],
)
def test_a_body_that_is_no_json_object_is_refused(server, route, body, words):
    assert words in fault_of(server.http.post(route, content=body, headers=JSON), 422)["msg"]


def test_a_byte_order_mark_is_allowed(server):
    assert server.http.post("/v1/price", content=json.dumps(QUOTE).encode("utf-8-sig"), headers=JSON).is_success


def test_a_script_error_keeps_its_line_and_column(server):
    body = request(market(1), {"type": "script", "source": "Theta 1;\nV = A9;"})
    fault = fault_of(server.http.post("/v1/price", json=body), 422)
    assert (fault["loc"], fault["line"], fault["column"]) == (["body", "contract", "source"], 2, 5)


@pytest.mark.parametrize("announced", [True, False])
def test_a_body_over_the_limit_is_refused(server, announced):
    chunks = [b" " * 1_000_000] * 17
    reply = server.http.post("/v1/price", content=b"".join(chunks) if announced else iter(chunks), headers=JSON)
    assert "16 MB" in fault_of(reply, 413)["msg"]


def test_unknown_routes_and_verbs_get_the_usual_error_form(server):
    assert "/docs" in fault_of(server.http.get("/v1/prices"), 404)["msg"]
    wrong_verb = server.http.get("/v1/price")
    assert fault_of(wrong_verb, 405)
    assert wrong_verb.headers["Allow"] == "POST"


@pytest.mark.parametrize(
    ("route", "body", "words"),
    [("/v1/price", BOOK, "/v1/portfolio"), ("/v1/plan", BOOK, "/v1/portfolio"), ("/v1/portfolio", QUOTE, "/v1/price")],
)
def test_a_body_for_another_route_is_directed_there(server, route, body, words):
    assert f"Send it to {words}" in fault_of(server.http.post(route, json=body), 422)["msg"]


@pytest.mark.parametrize(
    ("verb", "address", "name", "words"),
    [
        ("POST", "/v1/price?greeks=delta", "greeks", "takes none"),
        ("GET", "/v1/jobs?limit=2&page=2", "page", "Use limit, cursor, status"),
        ("GET", "/v1/jobs?status=done&status=failed", "status", "twice"),
    ],
)
def test_a_query_parameter_is_never_ignored(server, verb, address, name, words):
    fault = fault_of(server.http.request(verb, address, json=QUOTE), 422)
    assert fault["loc"] == ["query", name]
    assert words in fault["msg"]


def test_the_printed_curl_line_prices(server):
    line = wait_for(lambda: re.search(r"^curl .*", server.output(), re.MULTILINE))[0]
    printed = subprocess.run([*shlex.split(line), "--noproxy", "*"], capture_output=True, check=True)
    assert json.loads(printed.stdout)["converged"]


def test_the_printed_dashboard_is_that_of_the_cluster(server):
    printed = wait_for(lambda: re.search(r"^Dashboard +(\S+)", server.output(), re.MULTILINE))[1]
    assert printed == server.http.get("/v1/cluster").json()["dashboard"]
    assert "Dask" in server.http.get(printed).text
