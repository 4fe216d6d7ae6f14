"""Stored markets, against the same markets sent with their requests."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from basketry import Refusal
from basketry_service.client import Client, ServiceError
from tests.support.calls import ENDLESS, QUOTE, fault_of, job_when, small_server, submit
from tests.support.cluster_requests import digits
from tests.support.requests import option
from tests.support.server import wait_for

ASSETS = {
    "ALV": {"spot": 281.0, "volatility": 0.21, "dividend_yield": 0.04},
    "V": {"spot": 90.0, "volatility": {"type": "curve", "times": [0.5, 1.0], "values": [0.3, 0.28]}},
    "EUR/USD": {"spot": 110.0, "volatility": 0.1},
    "SAP": {"spot": 120.0, "volatility": 0.25},
}
CORRELATIONS = {name: 0.9 - 0.2 * number for number, name in enumerate(ASSETS)}


def market_of(*names, **spots):
    assets = [{"name": name, **ASSETS[name], "spot": spots.get(name, ASSETS[name]["spot"])} for name in names]
    correlation = [[1 if one == other else CORRELATIONS[one] * CORRELATIONS[other] for other in names] for one in names]
    return {"rate": 0.03, "date": "2027-01-04", "assets": assets, "correlation": correlation}


WHOLE = market_of(*ASSETS)
PAIR = option(weights={"SAP": 0.5, "V": 0.5}, maturity="2027-12-17")


@pytest.fixture(scope="module")
def close(server):
    return {"name": "close", "version": server.http.put("/v1/markets/close", json=WHOLE).json()["version"]}


def posted(server, route, **body):
    return server.http.post(route, json=body).raise_for_status().json()


@pytest.mark.parametrize(
    ("reference", "contract", "spelt_out"),
    [
        ("close", PAIR, market_of("SAP", "V")),
        ("close", option(), WHOLE),
        ({"name": "close", "spots": {"V": 95, "ALV": 1}}, PAIR, market_of("SAP", "V", V=95)),
        ({"name": "close", "assets": ["SAP", "ALV"]}, option(weights=[1, 0.1]), market_of("SAP", "ALV")),
        (
            "close",
            {"type": "formula", "payoff": 'max(SAP - spot("EUR/USD"), 0) // not ALV', "maturity": 1},
            market_of("EUR/USD", "SAP"),
        ),
        ("close", {"type": "formula", "payoff": "max(mean(assets) - SAP, 0)", "maturity": 1}, WHOLE),
        ("close", {"type": "script", "source": "Theta 1; V = max(SAP - 120, 0);"}, market_of("SAP")),
        (
            "close",
            option(weights={"SAP": 1, "V": 0}, barrier={"kind": "down_out", "asset": "V", "level": 60}),
            market_of("SAP", "V"),
        ),
    ],
)
def test_a_named_market_gives_the_digits_of_the_trades_own_assets(server, close, reference, contract, spelt_out):
    terms = {"contract": contract, "greeks": ["delta"], "tolerance": 0.05}
    named, sent = (posted(server, "/v1/price", market=market, **terms) for market in (reference, spelt_out))
    assert digits(named) == digits(sent)
    assert named["market"] == close
    assert "market" not in sent
    assert posted(server, "/v1/plan", market=reference, **terms) == posted(
        server, "/v1/plan", market=spelt_out, **terms
    )


@pytest.mark.parametrize("axis", [{"strikes": [100, 120, 140]}, {"moneyness": [0.8, 1, 1.2]}])
def test_a_surface_is_fitted_to_a_fresh_spot_and_a_note_reads_its_fixings(server, axis):
    def desk(*names, **spots):
        market = market_of(*names, **spots)
        market["assets"][-1] |= {
            "volatility": {"type": "implied", "times": ["6M", "1Y"], "values": [[0.28, 0.25, 0.24]] * 2, **axis},
            "dividends": [{"time": "2027-05-10", "amount": 2}],
            "fixings": {"2026-12-01": 118.0},
        }
        return market

    server.http.put("/v1/markets/desk", json=desk(*ASSETS)).raise_for_status()
    note = {
        "type": "autocallable",
        "initial": "2026-12-01",
        "observations": ["6M", "1Y"],
        "autocall": 1,
        "coupon": 0.02,
    }
    terms = {"contract": note | {"knock_in": {"level": 0.7}}, "tolerance": 0.2}
    named = posted(server, "/v1/price", market={"name": "desk", "assets": ["SAP"], "spots": {"SAP": 111}}, **terms)
    sent = posted(server, "/v1/price", market=desk("SAP", SAP=111), **terms)
    assert (digits(named), named["fits"]) == (digits(sent), sent["fits"])


def test_fresh_spots_do_not_outlast_their_request(server, close):
    def price(spot):
        market = {"name": "close", "spots": {"V": spot}} if spot else "close"
        return posted(server, "/v1/price", market=market, contract=PAIR)["price"]

    spots = [None, 80, 90, 100] * 4
    with ThreadPoolExecutor(8) as callers:
        stored, low, same, high = prices = list(callers.map(price, spots))[:4]
    assert low < stored == same < high
    assert prices == list(map(price, spots[:4]))


def test_a_portfolio_may_name_its_market(server, close):
    trades = [
        {"id": "pair", "contract": PAIR},
        {"id": "formula", "contract": {"type": "formula", "payoff": "max(ALV - 280, 0)", "maturity": 1}},
        {"id": "wrong", "contract": {"type": ["script"], "weights": {"SAP": 1}}},
    ]
    terms = {"scenarios": [{"name": "up", "spot_shift": 0.1}], "greeks": ["delta"]}
    reference = {"name": "close", "spots": {"ALV": 290}}
    named = posted(server, "/v1/portfolio", market=reference, trades=trades, **terms)
    job = job_when(server, submit(server, {"market": reference, "trades": trades, **terms}), "done")
    trades[1]["assets"] = ["ALV"]
    sent = posted(server, "/v1/portfolio", market=market_of(*ASSETS, ALV=290), trades=trades, **terms)
    assert named["scenarios"][0]["totals"] == sent["scenarios"][0]["totals"] == job["result"]["scenarios"][0]["totals"]
    assert (named["totals"]["failed"], named["market"], job["result"]["market"]) == (1, close, close)


@pytest.mark.parametrize(
    ("market", "place", "cure"),
    [
        ("closed", ["market"], "Did you mean 'close'"),
        ("../jobs", ["market", "name"], "letters, digits"),
        ({"spots": {"V": 1}}, ["market", "name"], "required"),
        ({"name": "close", "spots": {"SAPP": 1}}, ["market", "spots", "SAPP"], "SAP"),
        ({"name": "close", "spots": {"SAP": 0}}, ["market", "spots", "SAP"], "above 0"),
        ({"name": "close", "spots": {"SAP": 1e-30}}, ["market", "spots", "SAP"], "smaller unit"),
        ({"name": "close", "spot": {"SAP": 1}}, ["market", "spot"], "remove it"),
        ({"name": "close", "assets": ["SAP", "BMW"]}, ["market", "assets", 1], "BMW"),
    ],
)
def test_a_wrong_reference_is_refused_by_its_field(server, close, market, place, cure):
    for route in ("/v1/price", "/v1/jobs"):
        fault = fault_of(server.http.post(route, json={"market": market, "contract": PAIR}), 422)
        assert fault["loc"] == ["body", *place]
        assert cure in fault["msg"]


def test_a_market_is_checked_when_stored_and_a_wrong_one_replaces_nothing(server, close):
    fault = fault_of(server.http.put("/v1/markets/close", json=WHOLE | {"correlation": -0.9}), 422)
    assert fault["loc"] == ["body", "correlation"]
    assert fault_of(server.http.put("/v1/markets/a b", json=WHOLE), 422)["loc"] == ["path", "name"]
    kept = server.http.get("/v1/markets/close").json()
    assert (kept["version"], kept["market"], kept["assets"]) == (close["version"], WHOLE, list(ASSETS))
    again = server.http.put("/v1/markets/close", json=dict(reversed(WHOLE.items())))
    assert (again.status_code, again.json()["version"]) == (200, close["version"])


def test_the_client_stores_uses_and_deletes_markets(server):
    with Client(server.url) as client:
        version = client.store_market("mine", WHOLE)
        body = {"market": "mine", "contract": PAIR}
        assert client.price(body).market.version == client.wait(client.submit(body)).market.version == version
        assert client.market("mine")["market"] == WHOLE
        assert "mine" in [each["name"] for each in client.markets()]
        client.delete_market("mine")
        with pytest.raises(ServiceError, match="no market 'mine'"):
            client.market("mine")
        with pytest.raises(Refusal, match="letters"):
            client.delete_market("../jobs/abc")


def test_markets_survive_a_kill_and_a_job_keeps_the_version_that_it_was_accepted_with(tmp_path):
    flags, retry = ("--max-markets", 2, "--max-running-jobs", 1), {"Idempotency-Key": "once"}
    body, marked = {"market": "live", "contract": PAIR}, market_of(*ASSETS, V=87.654321)
    with small_server(tmp_path, *flags) as server:
        accepted = server.http.put("/v1/markets/live", json=marked).json()["version"]
        expected, blocker = posted(server, "/v1/price", **body), submit(server, ENDLESS)
        job = submit(server, body, headers=retry)
        server.http.put("/v1/markets/kept", json=QUOTE["market"]).raise_for_status()
        assert fault_of(server.http.put("/v1/markets/third", json=WHOLE), 409)["type"] == "too_many_markets"
        assert server.http.put("/v1/markets/live", json=WHOLE).json()["version"] != accepted
        server.http.delete("/v1/markets/live").raise_for_status()
        assert submit(server, body, headers=retry) == job
        server.kill()
    with small_server(tmp_path, *flags) as server:
        assert posted(server, "/v1/price", **QUOTE | {"market": "kept"})["converged"]
        server.http.delete(blocker)
        done = job_when(server, job, "done")
        assert digits(done["result"]) == digits(expected)
        assert done["market"] == done["result"]["market"] == {"name": "live", "version": accepted}
        wait_for(lambda: not any(b"87.654321" in file.read_bytes() for file in tmp_path.iterdir()), seconds=10)
