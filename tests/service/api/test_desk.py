"""Solving and viewing a market, over REST, in the client and on the command line."""

import json
import math

import httpx
import pytest

from basketry import Refusal
from basketry_service.api.examples import MARKETS, SOLVES
from basketry_service.cli import main
from basketry_service.client import Client
from tests.support.calls import BOOK, ENDLESS, QUOTE, UNREACHABLE, wait_until_idle
from tests.support.closed_forms import black_scholes
from tests.support.requests import market

STRIKE = {"solve": {"for": "contract.strike", "price": black_scholes(strike=110)}}


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


@pytest.mark.parametrize("example", SOLVES, ids=lambda example: example.name)
def test_each_example_solve_converges(client, example):
    solution = client.solve(example.request)
    assert solution.converged
    assert solution.result.price == pytest.approx(example.request["solve"]["price"], abs=solution.result.tolerance)


def test_both_routes_take_a_stored_market(client):
    version = client.store_market("solving", QUOTE["market"])
    solution = client.solve(QUOTE | STRIKE | {"market": "solving"})
    assert (solution.market.version, solution.value) == (version, pytest.approx(110, abs=solution.error))
    view = client.view_market({"market": {"name": "solving", "spots": {"A1": 50}}, "times": [2]})
    assert (view.market.version, view.assets[0].forwards) == (version, [pytest.approx(50 * math.exp(0.1))])
    with pytest.raises(Refusal, match="only a fresh spot"):
        client.solve(QUOTE | {"market": "solving", "solve": {"for": "market.assets.A1.spot", "price": 5}})
    fresh = {"market": {"name": "solving", "spots": {"A1": 100}}, "solve": {"for": "market.spots.A1", "price": 5}}
    assert client.solve(QUOTE | fresh).result.price == pytest.approx(5, abs=0.01)
    client.delete_market("solving")


@pytest.mark.parametrize("stored", [False, True])
def test_a_job_gives_what_the_route_does(client, stored):
    version = client.store_market("for-a-job", QUOTE["market"])
    body = QUOTE | STRIKE | ({"market": "for-a-job"} if stored else {})
    direct, queued = client.solve(body), client.wait(job_id := client.submit(body))
    assert (type(queued), queued.value, queued.error) == (type(direct), direct.value, direct.error)
    assert not stored or queued.market.version == version
    assert [client.job(job_id)[field] for field in ("kind", "price", "estimates")] == ["solve", None, []]
    client.delete_market("for-a-job")


def test_a_job_is_refused_at_once_for_a_wrong_path_and_later_for_a_price_out_of_reach(client):
    with pytest.raises(Refusal, match="Did you mean 'strike'"):
        client.submit(QUOTE | {"solve": {"for": "contract.strik", "price": 5}})
    job_id = client.submit(QUOTE | {"solve": {"for": "contract.strike", "price": -1}})
    with pytest.raises(Refusal, match="within reach"):
        client.wait(job_id)


def test_a_search_ends_at_its_time_limit_or_when_its_caller_leaves(server, client):
    solution = client.solve(UNREACHABLE | STRIKE | {"time_limit": 1})
    assert (solution.converged, solution.error) == (False, None)
    assert "nearest value tried" in solution.warnings[0]
    assert server.http.post("/v1/solve", json=ENDLESS | STRIKE | {"time_limit": 0.3}).status_code == 504
    with pytest.raises(httpx.ReadTimeout):
        server.http.post("/v1/solve", json=ENDLESS | STRIKE, timeout=0.5)
    wait_until_idle(server)


def test_a_surface_is_shown_with_its_forwards_and_fit(client):
    [asset] = client.view_market(MARKETS[0].request | {"times": ["2027-05-09", "2027-05-10"]}).assets
    assert asset.forwards == pytest.approx([281 * math.exp(0.03 * 142 / 365), 281 * math.exp(0.03 * 143 / 365) - 15.4])
    assert asset.surface.quoted == MARKETS[0].request["market"]["assets"][0]["volatility"]["values"]
    assert asset.surface.fitted == [pytest.approx(row, abs=3e-4) for row in asset.surface.quoted]
    assert asset.local_volatilities[0][4] > asset.local_volatilities[0][6]


def test_local_volatilities_of_other_models(client):
    curve = {"type": "curve", "times": [1, 2], "values": [0.2, 0.3]}
    heston = {"type": "heston", "initial": 0.04, "mean": 0.04, "speed": 1, "volatility": 0.3, "correlation": 0}
    today = market(3, volatility=[curve, {"type": "local", "formula": "20/S"}, heston], correlation=0)
    view = client.view_market({"market": today, "times": [1.5], "moneyness": [0.5, 1]})
    expected = [[pytest.approx([0.14**0.5] * 2)], [pytest.approx([0.4, 0.2])], None]
    assert [asset.local_volatilities for asset in view.assets] == expected


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({"times": [n / 10 for n in range(500)], "moneyness": [1] * 500}, "limit is 250,000"),
        ({"assets": ["A3"]}, "assets.0"),
        ({"times": [1e9]}, "times.0"),
    ],
)
def test_a_view_is_refused(client, query, words):
    with pytest.raises(Refusal, match=words):
        client.view_market({"market": market(2), **query})


def test_the_command_solves_one_trade_of_a_book_here_or_there(server, tmp_path, capsys):
    (path := tmp_path / "book.json").write_text(json.dumps(BOOK))
    words = ["solve", str(path), "--for", "contract.strike", "--price", str(STRIKE["solve"]["price"]), "--json"]
    for more in ([], ["--url", server.url], ["--url", server.url, "--job"]):
        assert main([*words, "--trade", "call", *more]) == 0
        solution = json.loads(capsys.readouterr().out)
        assert solution["value"] == pytest.approx(110, abs=solution["error"])
    assert [main(words), main([*words[:4], "--trade", "call"])] == [2, 2]
    assert capsys.readouterr().err == "--trade: Name one of the book's trades: call, wrong.\nPass --price.\n"
