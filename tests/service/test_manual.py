"""The README and the docs run as they are written."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import basketry
from basketry.portfolio import price_portfolio

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
DEFAULT_URL = "http://127.0.0.1:8000"


def blocks(language, pages=PAGES):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.MULTILINE | re.DOTALL)
    return [pytest.param(block, id=page.name) for page in pages for block in pattern.findall(page.read_text())]


def containing(text, found):
    return [block for block in found if text in block.values[0]]


def run(*command, folder=ROOT):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "no_proxy": "127.0.0.1"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True).stdout


def test_the_readmes_curl_gives_the_reply_that_it_shows(server):
    [command], [shown] = containing("curl", blocks("sh", [README])), blocks("json", [README])
    reply, shown = (
        json.loads(run("sh", "-ec", command.values[0].replace(DEFAULT_URL, server.url))),
        json.loads(shown.values[0]),
    )
    assert reply.keys() == shown.keys()
    assert (reply["price"], reply["error"]) == pytest.approx((shown["price"], shown["error"]), abs=1e-7)


@pytest.mark.parametrize("block", containing('"market":', blocks("json")))
def test_requests_and_portfolios_converge(block):
    body = json.loads(block)
    assert (price_portfolio(body).totals if "trades" in body else basketry.price(body)).converged


@pytest.mark.parametrize("block", blocks("python"))
def test_python_examples_print_something(block, server):
    preamble = "import json; request = json.load(open('examples/basket.json'))\n"
    assert run(sys.executable, "-c", preamble + block.replace(DEFAULT_URL, server.url))


@pytest.mark.parametrize("block", [each for each in blocks("sh") if each.values[0].startswith("basketry price")])
def test_price_commands_show_an_error_bar(block):
    assert "+-" in run("sh", "-ec", block)


def test_the_walk_through_leads_from_the_template_to_a_coupon_and_a_report(tmp_path):
    [block] = containing("basketry template", blocks("sh", [ROOT / "docs" / "walkthrough.md"]))
    assert "contract.coupon" in run("sh", "-ec", block.values[0], folder=tmp_path)
    assert (tmp_path / "risk.xlsx").exists()


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.json")), ids=lambda path: path.name)
def test_example_files_converge(path):
    body = json.loads(path.read_text())
    assert basketry.price({**body, "tolerance": max(body.get("tolerance", 0), 0.02), "time_limit": 600}).converged


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
