"""Workbooks in and out."""

import zipfile

import openpyxl
import pytest
import xlsxwriter

from basketry.portfolio import price_portfolio
from basketry_service.cli import main
from basketry_service.files import Book, FileError, read_book
from basketry_service.files.desk_units import risks_of, rounded
from basketry_service.files.report import report_of
from tests.support.closed_forms import black_scholes
from tests.support.requests import market


def saved(path, spot):
    with xlsxwriter.Workbook(path) as workbook:
        trades, assets = workbook.add_worksheet("Trades"), workbook.add_worksheet("Market Data")
        trades.write_row("B3", ["id", "strike", "maturity", "quantity"])
        trades.write_row("B4", [7, 1.125, 46738, "1.200,5"])
        assets.write_row("A1", ["name", "spot", "Vol (%)"])
        assets.write("A2", "DBK")
        assets.write_formula("B2", "=Feed!A1", None, spot)
        assets.write("C2", 0.32, workbook.add_format({"num_format": "0%"}))
        workbook.add_worksheet("Feed").write("A1", 14.2)
    return path


def test_stored_values_are_read_whatever_the_notation_of_text_cells(tmp_path):
    book = read_book(saved(tmp_path / "book.xlsx", 14.2))
    contract = {"type": "option", "strike": 1.125, "maturity": "2027-12-17"}
    assert book.body["trades"] == [{"id": "7", "quantity": 1200.5, "contract": contract}]
    assert book.body["market"]["assets"] == [{"name": "DBK", "spot": 14.2, "volatility": 0.32}]
    assert "'Feed' is not read" in book.warnings[0]


@pytest.mark.parametrize(("stored", "words"), [("#REF!", "'#REF!' is a"), (0, "no stored value"), ("", "no stored")])
def test_a_formula_without_a_value_is_named(tmp_path, stored, words):
    with pytest.raises(FileError, match=rf"sheet Market Data, row 2, column B \(spot\): .*{words}"):
        read_book(saved(tmp_path / "book.xlsx", stored))


def test_a_formula_that_gives_empty_text_is_an_empty_cell(tmp_path):
    with zipfile.ZipFile(saved(tmp_path / "a.xlsx", "gone")) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v>gone</v>", b"<v></v>"))
    with pytest.raises(FileError, match=r"\(spot\): This cell is empty"):
        read_book(tmp_path / "b.xlsx")


def test_a_small_file_cannot_unpack_to_a_huge_one(tmp_path, monkeypatch):
    with zipfile.ZipFile(saved(tmp_path / "book.xlsx", 1), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(101_000_000))
    with pytest.raises(FileError, match="the limit is 100 MB"):
        read_book(tmp_path / "book.xlsx")
    with xlsxwriter.Workbook(tmp_path / "wide.xlsx") as workbook:
        workbook.add_worksheet().write_column("XFD1", [1] * 4)
    monkeypatch.setattr("basketry_service.files.workbook.MAX_CELLS", 50_000)
    with pytest.raises(FileError, match="50,000 cells"):
        read_book(tmp_path / "wide.xlsx")


def test_from_the_template_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [main(["template"]), main(["template", "folder"]), main(["template"])] == [0, 0, 2]
    book = read_book(tmp_path / "book.xlsx")
    assert (book.body, book.warnings) == (read_book(tmp_path / "folder").body, [])
    assert main(["price", "book.xlsx", "--greeks", "delta", "-o", "risk.xlsx"]) == 0
    report = openpyxl.load_workbook("risk.xlsx")
    whole, *parts = [row for row in report["Totals"].values if row[0] == "today"]
    assert len(parts) > 1
    assert sum(row[2] for row in parts) == pytest.approx(whole[2], abs=len(parts))
    assert {"Values", "Greeks by asset", "Greeks by trade", "Scenarios", "Events", "Failures"} < set(report.sheetnames)


def test_desk_units_match_moves_of_the_closed_form_and_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "market.csv").write_text("name,spot,vol,rate\n@A,100,20%,5%")
    (tmp_path / "trades.csv").write_text(
        "id,book,side,qty,right,strike,maturity\n=1+1,http://a.example,S,1000,C,100,1\n{=2},x,B,1,cal,100,1"
    )
    assert main(["price", ".", "--greeks", "all", "--tolerance", "1e-5", "-o", "risk.xlsx"]) == 1
    report = openpyxl.load_workbook("risk.xlsx")
    cells = [cell for sheet in report for row in sheet.rows for cell in row]
    assert {"=1+1", "{=2}"} < {cell.value for cell in cells}
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)
    assert "row 3, column E (right)" in report["Failures"]["D2"].value
    risk = {row[2]: row[5] for row in report["Greeks by trade"].values}

    def moved(name, middle, step):
        terms = {"spot": 100, "strike": 100, "rate": 0.05, "volatility": 0.2, "maturity": 1}
        return [-1000 * black_scholes(**terms | {name: middle + shift}) for shift in (-step, 0, step)]

    moves = {"delta": ("spot", 100, 1), "vega": ("volatility", 0.2, 0.01), "rho": ("rate", 0.05, 1e-4)}
    for greek, move in (moves | {"theta": ("maturity", 1, -1 / 365)}).items():
        down, _, up = moved(*move)
        assert risk[greek] == pytest.approx((up - down) / 2, rel=2e-3)
    down, middle, up = moved("spot", 100, 1)
    assert risk["gamma"] == pytest.approx(100 * (up - 2 * middle + down), rel=2e-3)
    assert risk["cash delta"] == pytest.approx(100 * risk["delta"], rel=1e-4)


def test_pairs_come_once_and_buckets_name_their_quotes():
    surface = {"times": ["1M", 1.0], "moneyness": [0.9, 1.0]}
    assets = [{"name": "A", "spot": 10, "volatility": surface}, {"name": "B", "spot": 20, "volatility": 0.2}]
    pairs = {"A": {"A": 0, "B": 3}, "B": {"A": 3, "B": 0}}
    greeks = {"correlation": pairs, "vega_buckets": {"A": [[None, 100], [200, None]], "B": 300}, "rho_buckets": [1e4]}
    risks = risks_of(greeks, {}, {"assets": assets, "rate": {"times": ["2Y"]}})
    expected = [(("A", "B"), 0.03), (("A", "1M", "100%"), 1), (("A", "1Y", "90%"), 2), (("B",), 3), (("2Y",), 1)]
    assert [(risk.of, risk.value) for risk in risks] == expected


@pytest.mark.parametrize(("value", "error", "shown"), [(2.1e-10, 1e-16, 0), (12.34567, 0.012, 12.346), (-3e-12, 0, 0)])
def test_rounding(value, error, shown):
    assert rounded(value, error).value == shown


def test_a_notes_coming_payments_and_observations_are_listed():
    dates = ["2026-12-16", "2027-03-16", "2027-09-16"]
    note = {"type": "autocallable", "initial": {"A1": 100}, "observations": dates, "payment_lag": 5, "coupon": 0.02}
    today = market(1, date="2026-12-18")
    today["assets"][0]["fixings"] = {dates[0]: 95}
    body = {"market": today, "trades": [{"id": "a", "contract": note | {"autocall": [1, 0.01, 1]}}]}
    [events] = [table for table in report_of(price_portfolio(body), Book(body)) if table.title == "Events"]
    assert [(str(row[0]), row[3], str(row[4]), row[5] and row[5].value) for row in events.rows] == [
        ("2026-12-23", "payment", "2026-12-23", None),
        (dates[1], "observation", "2027-03-23", 100),
        (dates[2], "observation", "2027-09-23", 0),
    ]
