"""`basketry market`, and `basketry price` on what it stores."""

import json
import shutil

import pytest

from basketry_service.cli import main
from basketry_service.client import Client
from tests.support.calls import QUOTE
from tests.support.processes import ROOT

BOOK = ROOT / "examples" / "book"


@pytest.fixture
def basketry(server, capsys):
    def run(*words, url=True):
        status = main([*map(str, words), *(["--url", server.url] if url else [])])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def call(tmp_path, basketry):
    """A request that names its market, which is stored from JSON."""
    (tmp_path / "market.json").write_text(json.dumps(QUOTE["market"]))
    assert basketry("market", "store", "one", tmp_path / "market.json")[0] == 0
    (tmp_path / "call.json").write_text(json.dumps(QUOTE | {"market": "one"}))
    return tmp_path / "call.json"


def test_a_books_market_is_stored_used_shown_and_deleted(basketry, tmp_path):
    status, version, _ = basketry("market", "store", "book", BOOK)
    parts = (BOOK / "market.csv", "--correlation", BOOK / "correlation.csv")
    assert (status, basketry("market", "store", "book", *parts)[1]) == (0, version)
    assert f"book  {version.strip()}" in basketry("market", "list")[1]
    named = json.loads(basketry("price", BOOK / "trades.csv", "--stored-market", "book", "--json")[1])
    sent = json.loads(basketry("price", BOOK / "trades.csv", "--market", *parts, "--json")[1])
    assert named["totals"]["value"] == pytest.approx(sent["totals"]["value"], abs=sent["totals"]["error"])
    assert named["market"]["version"] == version.strip()
    (tmp_path / "shown.json").write_text(basketry("market", "show", "book")[1])
    assert basketry("market", "store", "book", tmp_path / "shown.json")[1] == version
    assert basketry("market", "delete", "book")[0] == 0
    assert "no market 'book'" in basketry("price", BOOK, "--stored-market", "book")[2]


def test_a_file_may_name_its_market_and_a_flag_refresh_a_spot(basketry, server, call):
    fresh = server.http.post("/v1/price", json=QUOTE | {"market": {"name": "one", "spots": {"A1": 110}}}).json()
    assert json.loads(basketry("price", call, "--spot", "A1=110", "--json", "--job")[1])["price"] == fresh["price"]
    assert f"market one, version {fresh['market']['version']}" in basketry("price", call, "--greeks", "delta")[1]


@pytest.mark.parametrize(
    ("flags", "url", "cure"),
    [
        ((), False, "--url"),
        (("--rate", "3%"), True, "Store it again"),
        (("--spot", "A2=1"), True, "A1"),
        (("--spot", "A1=nan"), True, "finite"),
        (("--stored-market", "a/b"), True, "letters"),
    ],
)
def test_wrong_uses_are_refused(basketry, call, flags, url, cure):
    status, _, complaint = basketry("price", call, *flags, url=url)
    assert status == 2
    assert cure in complaint


def test_a_market_replaced_under_the_commands_feet_is_noticed(basketry, call, monkeypatch):
    def fetch_then_replace(client, name, fetch=Client.market):
        stored = fetch(client, name)
        client.store_market(name, QUOTE["market"] | {"rate": 0})
        return stored

    monkeypatch.setattr(Client, "market", fetch_then_replace)
    status, printed, complaint = basketry("price", call)
    assert (status, printed) == (1, "")
    assert "replaced" in complaint


def test_a_wrong_market_is_refused_by_its_file(basketry, tmp_path):
    shutil.copy(BOOK / "market.csv", tmp_path)
    status, _, complaint = basketry("market", "store", "wrong", tmp_path)
    assert status == 2
    assert "--correlation" in complaint
