import csv
import io

import pytest

from basketry.portfolio import price_portfolio
from basketry_service.files import csv_of
from tests.support.requests import market, option


def expired_book(name):
    trades = [
        {"id": name, "quantity": -2, "contract": option(strike=89.75, maturity=0)},
        {"id": "wrong", "assets": [name], "contract": option()},
    ]
    scenarios = [{"name": name, "spot_shift": 0.5}]
    return price_portfolio({"market": market(1), "trades": trades, "scenarios": scenarios, "greeks": ["delta"]})


def test_a_row_for_each_cell_with_numbers_left_as_numbers():
    rows = list(csv.DictReader(io.StringIO(csv_of(expired_book("up")))))
    assert [(row["scenario"], row["id"], row["value"], row["change"]) for row in rows] == [
        ("", "up", "-20.5", ""),
        ("", "wrong", "", ""),
        ("up", "up", "-120.5", "-100.0"),
        ("up", "wrong", "", ""),
    ]
    assert float(rows[0]["delta:A1"]) == pytest.approx(1)
    assert "Unknown name 'up'" in rows[1]["message"]


def test_a_decimal_comma_brings_semicolons():
    assert ";up;-2,0;-20,5;;10,25;" in csv_of(expired_book("up"), decimal_comma=True)


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\uff1d1+1", "a;=1+1", "a, =1+1", 'a;"=1+1'])
@pytest.mark.parametrize("decimal_comma", [False, True])
@pytest.mark.parametrize("opened_with", [",", ";"])
def test_text_never_becomes_a_formula_in_any_locale(name, decimal_comma, opened_with):
    text = csv_of(expired_book(name), decimal_comma)
    cells = [cell.strip(' "') for row in csv.reader(io.StringIO(text), delimiter=opened_with) for cell in row]
    assert any(name[-2:] in cell for cell in cells)
    assert [cell for cell in cells if cell.startswith(tuple("=+-@\uff1d")) and not cell[1].isdigit()] == []
    assert not any(cell.startswith(("=1", "\uff1d1")) for cell in cells)
