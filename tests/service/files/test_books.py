"""A book saved in any usual way reads as the clean one does, or is refused at its row and column."""

import csv
import io
import re
from pathlib import Path

import pytest

from basketry_service.files import Conventions, FileError, read_book

BOOK = Path(__file__).parents[3] / "examples" / "book"
NAMES = ("trades", "market", "correlation", "scenarios")
CLEAN = {name: (BOOK / f"{name}.csv").read_text() for name in NAMES}
MATRIX = [[1, 0.6, 0.4, 0.25], [0.6, 1, 0.45, 0.2], [0.4, 0.45, 1, 0.15], [0.25, 0.2, 0.15, 1]]


@pytest.fixture
def read(tmp_path):
    def read(conventions=None, **changed):
        for name, content in (CLEAN | changed).items():
            (tmp_path / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        trades, market, correlation, scenarios = (tmp_path / f"{name}.csv" for name in NAMES)
        parts = {"market": market, "correlation": str(correlation), "scenarios": scenarios}
        return read_book(trades, conventions=conventions, **parts).body

    return read


def saved(text, cell=lambda text: text, rows=lambda rows: rows, **dialect):
    output = io.StringIO()
    table = [[cell(field) for field in row] for row in csv.reader(io.StringIO(text))]
    csv.writer(output, **dialect).writerows(rows(table))
    return output.getvalue()


def german(field):
    if "(" in field:
        return field
    return re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", field.replace(".", ","))


def test_the_clean_book(read):
    body = read()
    assert body["market"]["assets"][3] == {"name": "RHM", "spot": 1612.5, "volatility": 0.38, "dividend_yield": 0.005}
    assert [body["market"][name] for name in ("rate", "date", "correlation")] == [0.03, "2026-12-18", MATRIX]
    terms = {"right": "call", "on": "basket", "weights": [1, -1.5], "strike": 15, "maturity": "2027-09-17"}
    contract = {"type": "option", "exercise": "european", **terms}
    assert body["trades"][2] == {"id": "spread", "quantity": 400, "assets": ["ALV", "SAP"], "contract": contract}
    assert body["trades"][5]["contract"]["payoff"] == "(DBK > 15) * max(ALV - 280, 0)"
    rally = {"name": "banks rally", "spot_shift": {"DBK": 0.1, "ALV": 0.05}, "volatility_shift": {"DBK": -0.02}}
    assert body["scenarios"][1:] == [rally, {"name": "rates up", "rate_shift": 0.01}]


def test_a_scenario_may_move_the_date_and_the_dividends(read):
    text = "name,assets,date,dividend_shift\nroll,,1M,\ncut,DBK,2027-01-15,-50%\ncut,ALV,,-100%\n"
    cut = {"name": "cut", "date": "2027-01-15", "dividend_shift": {"DBK": -0.5, "ALV": -1}}
    assert read(scenarios=text)["scenarios"] == [{"name": "roll", "date": "1M"}, cut]
    with pytest.raises(FileError, match="another date"):
        read(scenarios=text + "roll,,2M,\n")


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: saved(text, delimiter="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-16, big-endian": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "semicolons and decimal commas": lambda text: saved(text, german, delimiter=";"),
    "quoted decimal commas": lambda text: saved(text, german),
    "a declared delimiter": lambda text: "sep=;\r\n" + saved(text, delimiter=";"),
    "everything quoted": lambda text: saved(text, quoting=csv.QUOTE_ALL),
    "spaces around cells": lambda text: saved(text, lambda field: f" {field}\u00a0"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,,\n\n"),
    "a title": lambda text: "Equity desk; prices, as of 18.12.2026\n\n" + text,
    "margins": lambda text: saved(text, rows=lambda rows: [["", *row, "", ""] for row in rows]),
    "columns in another order": lambda text: saved(text, rows=lambda rows: [row[::-1] for row in rows]),
    "capital headings": lambda text: re.sub(r"^.*", lambda line: line[0].upper().replace("_", " "), text),
    "percentages": lambda text: re.sub(r"(?<=,)(-?0\.\d+)(?=,|\n)", lambda x: f"{100 * float(x[1]):.6g}%", text),
    "Windows-1252": lambda text: ("Bücher in £\n" + saved(text, lambda field: f"{field}\u00a0")).encode("cp1252"),
    "a minus sign": lambda text: re.sub(r"(?<=[,|])-", "\u2212", text),
    "month first": lambda text: re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\2/\3/\1", text),
    "dates with a time": lambda text: re.sub(r"(\d{4}-\d\d-\d\d)", r"\1 00:00:00", text),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_file_in_another_form(read, form):
    assert read(**{name: FORMS[form](text) for name, text in CLEAN.items()}) == read()


def test_any_letter_case_in_words_and_asset_names(read):
    trades = CLEAN["trades"].replace("DBK|ALV,put,basket", "dbk; Alv,PUT,Basket").replace("american", "American")
    assert read(trades=trades, correlation=CLEAN["correlation"].lower()) == read()


@pytest.mark.parametrize(
    "spot",
    [
        "1,612.5",
        "1.612,50",
        "1 612,5",
        "1\u202f612,5",
        "1'612.5",
        "€1,612.50",
        "1.612,5 €",
        "1.6125E+03",
        "+1612.5",
        "EUR 1,612.50",
        "1.612,50 GBP",
    ],
)
def test_ways_to_write_a_number(read, spot):
    assert read(market=CLEAN["market"].replace("1612.5", f'"{spot}"')) == read()


@pytest.mark.parametrize("quantity", ['"(1,200)"', '"-1,200"', "1200-"])
def test_ways_to_write_a_short_position(read, quantity):
    assert read(trades=CLEAN["trades"].replace("-1200", quantity)) == read()


@pytest.mark.parametrize(
    "date",
    [
        "17-Dec-27",
        '"December 17, 2027"',
        "17 dec 2027",
        "17/12/2027",
        "2027/12/17",
        "46738",
        "20271217",
        "17. Dez. 2027",
        "17 décembre 2027",
    ],
)
def test_ways_to_write_a_date(read, date):
    assert read(trades=CLEAN["trades"].replace("2027-12-17", date)) == read()


@pytest.mark.parametrize(
    "matrix",
    [
        ",DBK,ALV,SAP,RHM\nDBK,1\nALV,0.6,1\nSAP,0.4,0.45,1\nRHM,0.25,0.2,0.15,1",
        "rho,DBK,ALV,SAP,RHM\nDBK,,0.6,0.4,0.25\nALV,,,0.45,0.2\nSAP,,,-,0.15",
        ",RHM,BAS,SAP,ALV,DBK\nALV,.2,.9,.45,1,.6\nBAS,.1,1,.3,.9,.2\nSAP,.15,.3,1,,.4\nDBK,.25,.2,,,1",
        '"DBK","ALV","SAP","RHM"\n"DBK",1,.6,.4,.25\n"ALV",.6,1,.45,.2\n"SAP",.4,.45,1,.15\n"RHM",.25,.2,.15,1',
        "DBK,ALV,SAP,RHM\n1\n0.6,1\n0.4,0.45,1\n0.25,0.2,0.15,1",
        "DBK,1\nALV,0.6,1\nSAP,0.4,0.45,1\nRHM,0.25,0.2,0.15,1",
        "1\n0,6;1\n0,4;0,45;1\n0,25;0,2;0,15;1,000",
        "1,0.6,0.4,0.25\n,1,0.45,0.2\n,,1,0.15\n,,,1",
    ],
    ids=["lower", "upper", "larger", "from R", "headings only", "row names only", "bare German", "bare upper"],
)
def test_shapes_of_the_matrix(read, matrix):
    assert read(correlation=matrix)["market"]["correlation"] == MATRIX


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("market", "14.2", "14,2", "market.csv, row 2, column G: This cell has no heading"),
        ("market", "281.0", "#N/A", "row 3, column B (spot): '#N/A' is a spreadsheet's error"),
        ("market", "281.0", '"2,81,0"', "is not a number"),
        ("market", "0.04,0.03", "0.04,0.05", "row 3, column E (rate): A market has one rate"),
        ("market", "volatility", "volatilty", "column C: Unknown column 'volatilty'. Did you mean 'volatility'?"),
        ("market", "dividend_yield", "Vol", "row 1, column D: The column 'volatility' appears twice"),
        ("market", "0.25,", ",", "row 4, column C (volatility): This cell is empty"),
        ("trades", "2500", "25%", "row 2, column B (quantity): '25%' is a percentage"),
        ("trades", "1|-1.5,15", "1|-1.5,100%", "row 4, column G (strike): A percentage of spot needs a weight"),
        ("trades", "2027-12-17", "4673", "row 2, column H (maturity): '4673' is too many years"),
        ("trades", "2027-12-17", "01/02/2028", "may be 2028-02-01 or 2028-01-02. Pass --dates"),
        ("trades", "2027-12-17", "2027-02-30", "neither a number of years nor a date"),
        ("trades", "american", '"1,2"', "row 2, column I (exercise): '1,2' may be one time or two"),
        ("trades", "spread,400", "spread,", "row 4, column B (quantity): This cell is empty"),
        ("trades", "spread,400", "Total,400", "row 4, column A (id): This looks like a row of totals"),
        ("trades", '0)"', "0)", "row 7, column J: A quotation mark opens here"),
        ("correlation", "ALV,0.6", "ALV,0.7", "row 3, column B (DBK): This is 0.7, but 0.6 in row 2"),
        ("correlation", "DBK,1,0.6", "DBK,1,60", "row 2, column C (ALV): A correlation lies between"),
        ("correlation", "SAP,0.4,0.45,1,", "SAP,0.4,0.45,0.9,", "with itself"),
        ("correlation", "RHM", "RHN", "'DBK' and 'RHM' is missing"),
        ("scenarios", "rally,ALV", "rally,DBK", "row 4, column C (spot_shift): An earlier row"),
    ],
)
def test_what_is_wrong_or_doubtful_is_located(read, name, old, new, words):
    with pytest.raises(FileError, match=re.escape(words)):
        read(**{name: CLEAN[name].replace(old, new)})


def test_an_option_settles_a_doubt(read):
    trades = "id;right;strike;maturity\na;put;1.500;01/02/2028"
    with pytest.raises(FileError, match=r"row 2, column C \(strike\): '1.500' is 1.5 with a decimal point and 1500"):
        read(trades=trades)
    for conventions, expected in [(("comma", "dmy"), (1500, "2028-02-01")), (("point", "mdy"), (1.5, "2028-01-02"))]:
        contract = read(Conventions(None, *conventions), trades=trades)["trades"][0]["contract"]
        assert (contract["strike"], contract["maturity"]) == expected


def test_another_value_settles_a_doubt(read):
    trades = read(trades="id;strike;maturity\na;1.500;01/02/2028\nb;14,5;13/02/2028")["trades"]
    assert trades[0]["contract"] == {"type": "option", "strike": 1500, "maturity": "2028-02-01"}


def test_an_exercise_time_has_a_decimal_comma_only_where_other_numbers_do(read):
    with pytest.raises(FileError, match="one time or two"):
        read(trades='id,strike,exercise\na,14,"1,2"')
    assert read(trades="id;strike;exercise\na;14,5;1,2")["trades"][0]["contract"]["exercise"] == [1.2]


def test_windows_1252_is_the_one_code_page_assumed(read):
    trades = CLEAN["trades"].replace("spread", "écart")
    assert read(trades=trades.encode("cp1252"))["trades"][2]["id"] == "écart"
    assert read(Conventions(encoding="cp850"), trades=trades.encode("cp850"))["trades"][2]["id"] == "écart"
    with pytest.raises(FileError, match=r"line 8: The byte 0xe9 is not UTF-8.*--encoding"):
        read(trades=trades.encode() + b"\xe9")


def test_barriers_schedules_scripts_and_ignored_columns(read):
    trades = (
        "Trade ID,Desk,Asset,Exercise,Barrier,Barrier level,Script,Method,Notes\n"
        "a,EQ,DBK,0.5|2027-06-18,Down-and-out,12,,Monte Carlo,call back\n"
        'b,EQ,"DBK, ALV",,,,"Theta 1;\nV = DBK;",,\n'
    )
    first, second = read(Conventions(ignored_columns=("desk",)), trades=trades)["trades"]
    assert first["contract"]["barrier"] == {"kind": "down_out", "asset": "DBK", "level": 12}
    assert (first["contract"]["exercise"], first["method"]) == ([0.5, "2027-06-18"], {"name": "monte_carlo"})
    assert (second["assets"], second["contract"]["source"]) == (["DBK", "ALV"], "Theta 1;\nV = DBK;")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'{"market": {}, // a comment\n,}', "line 2, column 1: Not JSON"),
        (b'{"market": {"rate": 1, "rate": 2}}', "'rate' appears twice"),
        (b'{"a":' * 100_000, "nests too deeply"),
        (b"[]", "one JSON object"),
        (b"{}", "no market"),
        (b" \n", "empty"),
        (b"PK\x03\x04...", "workbook"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unusable_json(tmp_path, content, words):
    (tmp_path / "request.json").write_bytes(content)
    with pytest.raises(FileError, match=words):
        read_book(tmp_path / "request.json")


def test_json_as_notepad_saves_it(tmp_path):
    (tmp_path / "request.txt").write_bytes('{"market": {"rate": 0.1}}'.encode("utf-16"))
    body = read_book(tmp_path / "request.txt", rate="2,5%", correlation="0.3", date="18.12.2026").body
    assert body == {"market": {"rate": 0.025, "correlation": 0.3, "date": "2026-12-18"}}
