"""Books as desks keep them: their headings, spellings and slips, and the sheets for notes and market data."""

import json
import re

import pytest

from basketry_service.files import Conventions, FileError, read_book

MARKET = "name,spot,volatility,rate,date\nDBK,14.2,0.32,0.03,2026-12-18\nALV,281,0.21,,\n"
TRADES = "id,assets,right,strike,maturity\na,ALV,call,281,1\n"


@pytest.fixture
def read(tmp_path):
    def read(conventions=None, **sheets):
        for name, text in ({"market": MARKET, "trades": TRADES} | sheets).items():
            (tmp_path / f"{name}.csv").write_text(text, "utf-8")
        return read_book(tmp_path, conventions=conventions)

    return read


def test_a_side_signs_the_quantity(read):
    rows = ["Buy,5", "Sell,5", "B,5", "s,5", "LONG,5", "Short,5", "Sell,-5", ",-5"]
    book = read(trades="id,Side,Qty\n" + "".join(f"{n},{row}\n" for n, row in enumerate(rows)))
    assert [trade["quantity"] for trade in book.body["trades"]] == [5, -5, 5, -5, 5, -5, -5, -5]
    assert read(trades="id,side,multiplier\na,sell,100").body["trades"][0]["quantity"] == -100


def test_leaving_out_a_column_is_never_advised(read):
    with pytest.raises(FileError, match="Unknown column 'Way'") as caught:
        read(trades="id,Way\na,Sell")
    assert "ignore" not in str(caught.value)
    [warning] = read(Conventions(ignored_columns=("side",)), trades="id,Side\na,Sell").warnings
    assert "can change values" in warning


def test_an_empty_assets_cell_brings_a_warning_where_it_matters(read):
    [warning] = read(trades="id,assets,right,payoff\na,ALV,call,\nb,,call,\nc,,,ALV\n").warnings
    assert warning.endswith("row 3, column B (assets): This cell is empty, so trade b is on every asset: DBK, ALV.")


@pytest.mark.parametrize(
    "market",
    [
        "Ticker,Last Price,Vol (%),Div Yield (%),Rate (bp)\nDBK,EUR 14.20,32,-,25\nALV,281 EUR,21%,4,25",
        "name,spot,vol,yield,rate\n,EUR,%,%,bp\nDBK,14.2,32,0,25\nALV,281,21,4,25\nTotal,295.2,,,",
        "name,spot,vol,yield,rate\nDBK,14.2,32%,\u2013,25bp\nALV,281,21%,4%,25 bps\nTotal,295.2,53%,4%,50bp",
    ],
)
def test_units_and_totals(read, market):
    assets = [["DBK", 14.2, 0.32, 0], ["ALV", 281, 0.21, 0.04]]
    found = read(market=market).body["market"]
    assert ([list(asset.values()) for asset in found["assets"]], found["rate"]) == (assets, 0.0025)


def test_a_trade_date_is_no_trade_and_full_width_marks_are_plain(read):
    trades = "Trade Date,Trade,assets,right,Strike (%),maturity\n2026-01-05,a,ALV,\uff43all.,\uff1100,1"
    assert read(trades=trades).body == read(trades=TRADES).body


def test_a_company_called_total_is_no_footer(read):
    assert read(market=MARKET + "Total,58,0.2,,").body["market"]["assets"][2]["name"] == "Total"


def test_a_blotter(read):
    book = read(
        trades="Trade ID,Book,Underlying,Call/Put,Style,Strike,Expiry,Qty,Weights,Payoff\n"
        "a,EQ1,ALV,C,A,110%,6m,-,,\n"
        "b,EQ2,DBK|ALV,P,E,50%,1.5 years,2,10|1,\n"
        "c,,ALV,,,,5. März 2027,3,,max(\u201cALV\u201d \u2013 280; 0) \u00d7 2\n"
        ",Total,,,,,,5,,\n"
    )
    a, b, c = (list(trade["contract"].values())[1:] for trade in book.body["trades"])
    assert (a, b) == (["call", 309.1, "6M", "american"], ["put", [10, 1], 211.5, "18M", "european"])
    assert c == ["2027-03-05", 'max("ALV" - 280; 0) * 2']
    assert (book.books, book.body["trades"][0]["quantity"]) == ({"a": "EQ1", "b": "EQ2", "c": ""}, 0)


def test_notes(read):
    trades = read(
        trades="id,assets,notional,strike date,initial levels,maturity,observations,calendar,payment lag,autocall,"
        "coupon,coupon barrier,memory,knock-in,knock-in times,knocked in,issuer call\n"
        "a,DBK|ALV,1000,2026-03-16,,2029-03-16,quarterly,xnys,5,100%,2%,70%,yes,60%,continuous,,\n"
        "b,DBK|ALV,,,14|280,,6M|1Y,,,-|95%,1%|3%,,,60%,,no,all\n"
    ).body["trades"]
    assert trades[0]["contract"] == {
        "type": "autocallable",
        "notional": 1000,
        "initial": "2026-03-16",
        "payment_lag": 5,
        "memory": True,
        "observations": {"start": "2026-03-16", "end": "2029-03-16", "every": "3M", "calendar": "XNYS"},
        "autocall": 1.0,
        "coupon": 0.02,
        "coupon_barrier": 0.7,
        "knock_in": {"level": 0.6, "times": "continuous"},
    }
    assert trades[1]["contract"] == {
        "type": "autocallable",
        "initial": {"DBK": 14, "ALV": 280},
        "observations": ["6M", "1Y"],
        "autocall": [None, 0.95],
        "coupon": [0.01, 0.03],
        "issuer_call": ["6M", "1Y"],
        "knock_in": {"level": 0.6, "hit": False},
    }


def test_averages_and_watched_barriers(read):
    header = "id,assets,maturity,average,barrier,barrier level,barrier times"
    [trade] = read(trades=f"{header}\na,DBK|ALV,1Y,monthly,double out,100|200,6M|1Y").body["trades"]
    assert trade["contract"]["average"] == {"end": "1Y", "every": "1M"}
    assert trade["contract"]["barrier"] == {"kind": "double_out", "level": [100, 200], "times": ["6M", "1Y"]}


@pytest.mark.parametrize(
    ("surfaces", "axis"),
    [
        ("asset,expiry,90%,100%\nALV,1Y,25%,21%\nalv,2027-01-18,,19%", {"moneyness": [0.9, 1]}),
        ("asset,tenor,moneyness,vol\nALV,1Y,1,.21\nALV,1Y,.9,.25\nALV,2027-01-18,1,.19", {"moneyness": [0.9, 1]}),
        ("asset;expiry;280,5;250\nALV;1Y;0,21;0,25\nALV;18.01.2027;0,19;-", {"strikes": [250, 280.5]}),
    ],
)
def test_surfaces(read, surfaces, axis):
    book = read(surfaces=surfaces, market=MARKET.replace("0.21", ""))
    surface = {"type": "implied", "times": ["2027-01-18", "1Y"], **axis, "values": [[None, 0.19], [0.25, 0.21]]}
    assert (book.body["market"]["assets"][1]["volatility"], book.warnings) == (surface, [])
    assert "surfaces.csv, row 2, column " in book.place_of(("market", "assets", 1, "volatility", "values", 1, 1))


@pytest.mark.parametrize(
    "fixings", ["date,DBK,ALV\n2026-03-16,,270\n16.06.2026,,275", "Ticker,Date,Close\nALV,46097,270\nALV,20260616,275"]
)
def test_dividends_fixings_and_quanto(read, fixings):
    market = "name,spot,vol,quanto rate,fx vol,fx correlation\nDBK,14.2,.32,-,-,-\nALV,281,.21,.045,.09,-.3"
    dividends = "asset,ex-date,amount,fraction\nALV,2028-05-08,8,2.5%\nALV,2027-05-10,15.4,"
    plain, asset = read(market=market, dividends=dividends, fixings=fixings).body["market"]["assets"]
    assert plain == {"name": "DBK", "spot": 14.2, "volatility": 0.32}
    assert asset["quanto"] == {"rate": 0.045, "fx_volatility": 0.09, "fx_correlation": -0.3}
    assert asset["fixings"] == {"2026-03-16": 270, "2026-06-16": 275}
    later = {"time": "2028-05-08", "amount": 8, "fraction": 0.025}
    assert asset["dividends"] == [{"time": "2027-05-10", "amount": 15.4}, later]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("market", "name,spot,vol,yield,rate\nALV,281,32%,0.8,3%", "column D (dividend_yield): 0.8 may be 80% or 0.8%"),
        ("market", "name,spot,Vol (%)\nALV,281,0.21", "0.21 may be 21% or 0.21%"),
        ("market", "name,spot (thousands),vol\nALV,281,0.21", "Unknown column 'spot (thousands)'"),
        ("market", "name,spot,vol,fx vol\nALV,281,0.21,0.1", "also needs 'quanto_rate'"),
        ("trades", "id,side,qty\na,Buy,-5", "This is a purchase, but the quantity is -5"),
        ("trades", "id,assets,Strike (%)\na,ALV,1.05", "1.05 may be 105% or 1.05%"),
        ("trades", "id,side,qty\na,,5", "Write Buy or Sell"),
        ("trades", "id,maturity\na,18 jui 2027", "neither a number of years nor a date"),
        ("trades", "id,on,strike\na,worst of,100", "compares weight x spot"),
        ("trades", "id,observations,maturity\na,1|2,3", "A note ends at its last observation"),
        ("trades", "id,observations,maturity,initial levels\na,3M,3Y,14|280", "Fill in 'strike_date'"),
        ("surfaces", "asset,expiry,0.9,1.0\nALV,1Y,.25,.21", "far from the spot of 281"),
        ("dividends", "asset,date,amount\nALW,2027-05-10,15", "The market has no asset 'ALW'"),
        ("fixings", "date,ALVV\n2026-03-16,270", "Unknown column 'ALVV'. Did you mean 'ALV'"),
        ("fixings", "date,ALV\n2026-03-16,270\n2026-03-16,271", "An earlier row gives 270"),
    ],
)
def test_slips_are_refused(read, name, text, words):
    with pytest.raises(FileError, match=re.escape(words)):
        read(**{name: text})


def test_all_problems_come_in_one_run(read):
    with pytest.raises(FileError) as caught:
        read(
            market=MARKET.replace("14.2", "x").replace("0.21", "21"),
            trades="id,right,strike,maturity\na,call,?,soon\nb,cal,1,1\n",
            scenarios="name,spot shift\ndown,much\n",
        )
    places = [re.search(r"(\w+)\.csv, row (\d), column (\w)", message).groups() for message in caught.value.args]
    expected = "market 2 B, market 3 C, scenarios 2 B, trades 2 C, trades 2 D, trades 3 B"
    assert ", ".join(sorted(map(" ".join, places))) == expected


def test_json_as_people_type_it(tmp_path):
    name = "A // True, ] /* \u2013"
    (tmp_path / "request.json").write_text(
        f'// Monday\n{{"market": {{"assets": [{{"name": "{name}",}},], /* none */ "date": None}},\n'
        f'"contract": {{"right": "Call", "memory": True, "payoff": "\u201c{name}\u201d \u2212 1"}},'
        '"greeks": ["Delta"],}',
        "utf-8",
    )
    contract = {"right": "call", "memory": True, "payoff": f'"{name}" - 1'}
    expected = {"market": {"assets": [{"name": name}], "date": None}, "contract": contract, "greeks": ["delta"]}
    assert json.dumps(read_book(tmp_path / "request.json").body) == json.dumps(expected)
