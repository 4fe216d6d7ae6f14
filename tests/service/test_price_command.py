"""`basketry price` and the client, in process and against a real service."""

import csv
import datetime
import json
import os
import pty
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import openpyxl
import pytest

import basketry
from basketry import Refusal, Request
from basketry_service.cli import main
from basketry_service.client import Client, ServiceError
from tests.support.closed_forms import black_scholes
from tests.support.requests import market, option, request
from tests.support.server import running_server

KEY = "a-key-for-this-test"
CALL = request(market(1), option())
BOOK = Path(__file__).parents[2] / "examples" / "book"
PARTS = [word for part in ("market", "correlation", "scenarios") for word in (f"--{part}", BOOK / f"{part}.csv")]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    flags, keys = ("--workers", 1), {"BASKETRY_API_KEYS": KEY}
    with running_server(tmp_path_factory.mktemp("data"), *flags, environment=keys) as server:
        yield server.url


@pytest.fixture
def price(capsys):
    def run(*words):
        status = main(["price", *map(str, words)])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def call(tmp_path):
    (tmp_path / "call.json").write_text(json.dumps(CALL))
    return tmp_path / "call.json"


def test_a_request_as_json_and_as_a_table(price, call):
    status, output, errors = price(call, "--json", "--tolerance", 1e-4)
    assert (status, errors) == (0, "")
    assert json.loads(output)["price"] == pytest.approx(black_scholes(), abs=1e-4)
    rows = [line.split() for line in price(call, "--greeks", "delta")[1].splitlines()]
    assert (rows[1][0], rows[2][0]) == ("price", "delta:A1")
    assert abs(float(rows[1][1]) - black_scholes()) <= float(rows[1][2])


def test_the_example_book_in_every_form(price, tmp_path):
    status, output, _ = price(BOOK / "trades.csv", *PARTS, "--json")
    totals = json.loads(output)["totals"]
    assert (status, totals["converged"]) == (0, True)
    [today] = [line for line in price(BOOK / "trades.csv", *PARTS)[1].splitlines() if line.startswith("today")]
    value, error = map(float, today.replace(",", "").split()[1:])
    assert abs(value - totals["value"]) + totals["error"] <= error < 1.2 * totals["error"]
    assert price(BOOK / "trades.csv", *PARTS, "-o", tmp_path / "out.csv") == (0, "", "")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))
    assert sum(float(row["value"]) for row in rows if not row["scenario"]) == pytest.approx(totals["value"])
    assert len(rows) == 6 * 4


@pytest.mark.parametrize(("name", "greeks"), [("out.xlsx", []), ("out.txt", []), ("out.csv", ["delta"])])
def test_scenario_greeks_are_priced_only_where_they_are_shown(price, tmp_path, monkeypatch, name, greeks):
    outcomes = []
    monkeypatch.setattr("basketry_service.commands.price._write", lambda outcome, *_: outcomes.append(outcome))
    (tmp_path / "trades.csv").write_text("id,asset,right,strike,maturity\na,DBK,call,14,1\n")
    assert price(tmp_path / "trades.csv", *PARTS, "--greeks", "delta", "-o", tmp_path / name)[0] == 0
    assert (list(outcomes[0].totals.greeks), list(outcomes[0].scenarios[0].totals.greeks)) == (["delta"], greeks)


def test_a_report_without_scenarios_has_no_column_for_changes(price, call, tmp_path):
    assert price(call, "-o", tmp_path / "out.xlsx")[0] == 0
    headings = next(openpyxl.load_workbook(tmp_path / "out.xlsx")["Totals"].values)
    assert headings == ("total", "value", "+-", "remark")


def test_a_wrong_trade_is_located_and_the_others_are_priced(price, tmp_path):
    (tmp_path / "trades.csv").write_text("id,asset,right,strike,maturity\na,DBK,call,14,1\nb,DBK,cal,14,1\n")
    status, output, errors = price(tmp_path / "trades.csv", *PARTS)
    assert status == 1
    assert "leaves out 1 FAILED" in output
    assert errors.count("\n") == 1
    assert "trades.csv, row 3, column C (right): trade b: " in errors


def test_a_wrong_market_is_located(price, tmp_path):
    (tmp_path / "market.csv").write_text("name;spot;vol\nDBK;14,2;32\n")
    status, output, errors = price(BOOK / "trades.csv", "--market", tmp_path / "market.csv")
    assert (status, output) == (2, "")
    assert "market.csv, row 2, column C (volatility): A volatility of 32" in errors
    assert "market.csv: There is no interest rate. Pass --rate" in errors


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("", 2, "trades.csv: Trades need a market"),
        ("--market market.csv", 2, "market.csv: Two or more assets need a correlation. Pass --correlation"),
        ("--market market.csv --correlation 0.5", 1, "market.csv: Trades with dates need today's. Pass --date"),
        ("--market market.csv --correlation 0.5 --greeks delta,vomma", 2, "--greeks vomma: "),
        ("--market market.csv --scenarios scenarios.csv", 2, "scenarios.csv, row 3, column C (spot_shift): "),
        ("--output prices.xls", 2, "Name prices.xlsx"),
        ("--output .", 2, "is a folder"),
    ],
)
def test_a_mistake_is_explained_once_in_flags_and_cells(price, tmp_path, monkeypatch, flags, status, words):
    monkeypatch.chdir(tmp_path)
    Path("trades.csv").write_text("id,right,strike,maturity\na,call,14,2027-06-18\nb,put,14,2027-06-18\n")
    Path("market.csv").write_text("name,spot,vol,rate\nDBK,14.2,0.32,0.03\nALV,281,0.21,0.03\n")
    Path("scenarios.csv").write_text("name,assets,spot_shift\ndown,DBK,-0.2\ndown,ALV,-20\n")
    found, _, errors = price("trades.csv", *flags.split())
    assert (found, errors.count(words)) == (status, 1), errors


def test_a_flag_cannot_be_shortened(price, call, capsys):
    with pytest.raises(SystemExit):
        price(call, "--tol", 0.1)
    assert "unrecognized arguments: --tol" in capsys.readouterr().err


def test_a_missing_file_and_an_output_over_the_input(price, call):
    assert price(call.with_name("absent.json"))[0] == 2
    assert price(call, "-o", call)[0] == 2
    assert json.loads(call.read_text()) == CALL


def test_a_terminal_sees_progress_and_a_pipe_sees_only_the_result():
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "basketry_service", "price", "-", "--json"]
    environment = os.environ | {"TERM": "xterm"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": terminal}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        os.close(terminal)
        process.stdin.write(json.dumps(CALL).encode())
        process.stdin.close()
        seen = b""
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(reader, 4096):
                seen += chunk
        assert json.load(process.stdout)["converged"]
    os.close(reader)
    assert b"Pricing" in seen


@pytest.mark.parametrize("flags", [(), ("--job",)])
def test_a_service_gives_the_same_book(price, url, monkeypatch, flags):
    monkeypatch.setenv("BASKETRY_API_KEY", KEY)
    assert price(BOOK / "trades.csv", *PARTS, "--csv", "--url", url, *flags) == price(
        BOOK / "trades.csv", *PARTS, "--csv"
    )


def test_help_and_a_call_to_a_service_load_no_kernels(url, call):
    for words, expected in [(["--help"], "warm"), (["price", call, "--url", url], "converged")]:
        command = [sys.executable, "-X", "importtime", "-m", "basketry_service", *words]
        done = subprocess.run(command, env=os.environ | {"BASKETRY_API_KEY": KEY}, capture_output=True, text=True)
        assert expected in done.stdout
        assert "argparse" in done.stderr
        assert "numba" not in done.stderr


def test_a_missing_key_and_a_missing_service(price, url, call, monkeypatch):
    monkeypatch.delenv("BASKETRY_API_KEY", raising=False)
    status, _, errors = price(call, "--url", url)
    assert (status, "BASKETRY_API_KEY" in errors) == (1, True)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        status, _, errors = price(call, "--url", f"http://127.0.0.1:{closed.getsockname()[1]}")
    assert (status, errors.startswith("No answer from 127.0.0.1")) == (1, True)


def test_the_client_prices_plans_and_raises_refusals(url):
    with Client(url, KEY) as client:
        result = client.price(CALL)
        assert result.price == pytest.approx(black_scholes(), abs=result.tolerance)
        assert client.plan(CALL).method == result.method["name"]
        with pytest.raises(Refusal) as caught:
            client.price(request(market(1), {"type": "script", "source": "Theta 1;\nV = A9;"}))
        assert (caught.value.location, caught.value.extra) == (("contract", "source"), {"line": 2, "column": 5})


def test_the_client_sends_the_values_that_the_library_takes(url):
    contract = option(weights=np.array([0.4, 0.6]), strike=np.int64(100), maturity=datetime.date(2028, 1, 1))
    body = request(market(2) | {"date": datetime.date(2027, 1, 1), "rate": Decimal("0.05")}, contract)
    expected = basketry.price(body).price
    with Client(url, KEY) as client:
        assert client.price(body).price == client.price(Request(**body)).price == expected
        book = {"market": body["market"], "trades": [{"id": "a", "contract": contract}]}
        assert client.portfolio(book).totals.value == expected
        with pytest.raises(Refusal, match="type object"):
            client.price(body | {"tolerance": object()})


def test_an_address_with_a_route_in_it_is_explained(url):
    with Client(f"{url}/v1/price", KEY) as client, pytest.raises(ServiceError, match="without /v1"):
        client.price(CALL)


def test_waiting_for_a_job_outlasts_a_restart_but_not_for_ever(monkeypatch):
    running, down = {"status": "running", "progress": 0.5}, ServiceError("No answer.")
    done = {"status": "done", "result": basketry.price(CALL).model_dump()}
    monkeypatch.setattr("basketry_service.client._POLL_SECONDS", 0)
    monkeypatch.setattr(Client, "job", Mock(side_effect=[running, down, done, running, down]))
    shown = []
    with Client("http://127.0.0.1") as client:
        assert client.wait("abc", shown.append).price == done["result"]["price"]
        assert shown[-1] == 1
        monkeypatch.setattr("basketry_service.client._RESTART_SECONDS", -1)
        with pytest.raises(ServiceError, match="The job abc goes on"):
            client.wait("abc")


def test_the_client_runs_and_cancels_jobs(url):
    with Client(url, KEY) as client:
        job = client.submit(CALL, "once")
        assert client.submit(CALL, "once") == job
        assert client.wait(job).price == client.price(CALL).price
        nan = request(market(1), {"type": "formula", "payoff": "log(A1 - 100)", "maturity": 1.0})
        with pytest.raises(Refusal, match="not a number"):
            client.wait(client.submit(nan))
        endless = client.submit(request(market(5), option(on="max"), {"name": "monte_carlo", "paths": 2**31}))
        with pytest.raises(TimeoutError):
            client.wait(endless, timeout=0.1)
        client.cancel(endless)
        with pytest.raises(ServiceError, match="cancelled"):
            client.wait(endless)


def test_the_client_retries_a_full_queue_as_often_as_told():
    class Busy(BaseHTTPRequestHandler):
        def do_GET(self):
            calls.append(self.path)
            self.send_response(429)
            self.send_header("Retry-After", "0")
            self.end_headers()

    calls = []
    with HTTPServer(("127.0.0.1", 0), Busy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with (
            Client(f"http://127.0.0.1:{server.server_port}", retries=2) as client,
            pytest.raises(ServiceError) as caught,
        ):
            client.job("a")
        server.shutdown()
    assert (caught.value.status, calls) == (429, ["/v1/jobs/a"] * 3)
