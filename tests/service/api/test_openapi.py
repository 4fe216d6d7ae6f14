import os
import re
import subprocess
import sys

import pytest

from basketry_service.api.examples import PORTFOLIOS, REQUESTS
from tests.support.calls import small_server
from tests.support.processes import ENVIRONMENT
from tests.support.server import clean_environment

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "ignored_auth",
)
# The coverage phase tries the bounds of every field, in some ten thousand requests, so it is left to CI.
PHASES = "examples,fuzzing,stateful" + (",coverage" if os.environ.get("CI") == "true" else "")
SETTINGS = """
# The time limits are short, and 504 is the documented answer when one passes.
[checks.not_a_server_error]
expected-statuses = ["2xx", "4xx", 504]

# These bodies are made of price requests, portfolios and markets, whose bounds their own routes have tried.
[[operations]]
include-name = ["POST /v1/jobs", "POST /v1/solve", "POST /v1/market"]
phases.coverage.enabled = false
"""


def example_of(server, path, name):
    operation = server.http.get("/openapi.json").json()["paths"][path]["post"]
    return operation["requestBody"]["content"]["application/json"]["examples"][name]["value"]


@pytest.mark.parametrize("name", [example.name for example in REQUESTS])
def test_each_example_request_converges(server, name):
    assert server.http.post("/v1/price", json=example_of(server, "/v1/price", name)).json()["converged"]


@pytest.mark.parametrize("name", [example.name for example in PORTFOLIOS])
def test_each_example_portfolio_converges(server, name):
    book = server.http.post("/v1/portfolio", json=example_of(server, "/v1/portfolio", name)).json()
    assert all(case["totals"]["converged"] for case in (book, *book["scenarios"]))


def test_every_reference_resolves_and_fields_state_their_units(server):
    document = server.http.get("/openapi.json")
    schemas = document.json()["components"]["schemas"]
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', document.text)) <= schemas.keys()
    assert "0.2 is 20%" in schemas["Asset"]["properties"]["volatility"]["description"]
    assert "years" in schemas["Result"]["properties"]["maturity"]["description"]


def test_the_page_needs_no_other_site(server):
    page = server.http.get("/docs").text
    files = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert "://" not in page
    assert len(files) >= 2
    assert all(file.startswith("/") and server.http.get(file).is_success for file in files)


def test_schemathesis_finds_no_500_and_no_reply_off_the_schema(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    with small_server(tmp_path, environment={"BASKETRY_API_KEYS": "key"}) as server:
        run = subprocess.run(
            [
                *(sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"),
                *("--header", "Authorization: Bearer key", "--checks", ",".join(CHECKS), "--phases", PHASES),
                *("--max-examples", "15", "--seed", "1", "--suppress-health-check", "all", "--request-timeout", "120"),
            ],
            cwd=tmp_path,
            env=clean_environment(ENVIRONMENT | {"SCHEMATHESIS_HOOKS": "tests.support.fuzzing", "no_proxy": "*"}),
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stdout + run.stderr
        assert server.metric("basketry_requests_total", route="/v1/price", status="200") > 0
        assert "internal error" not in server.logs()
