"""The console as a trader uses it: slips, pastes, notes, markets and books."""

import openpyxl
import pytest
from playwright.sync_api import expect

from basketry_service.files.workbook_output import workbook_of
from tests.support.browser import card, cells_of, enter_request, figures_in, paste, press, price_on, request_on
from tests.support.calls import QUOTE
from tests.support.closed_forms import black_scholes

MARKUP = "<img src=x>"


def go_to(page, view):
    page.get_by_role("link", name=view, exact=True).click()


def solve(page, key, price):
    page.locator(f'[data-solves="{key}"]').click()
    page.get_by_label("Price to reach").fill(price)
    page.keyboard.press("Enter")


@pytest.fixture
def call(page):
    enter_request(page, QUOTE)
    press(page, "Form")
    return page


def test_a_decimal_in_a_percent_field_is_asked_about_and_messages_speak_percent(call):
    volatility = call.get_by_label("Volatility % of asset 1")
    volatility.fill("0,21")
    call.get_by_label("Interest rate %").fill("0.05")
    press(call, "Price")
    expect(volatility).to_have_accessible_description("This field is in percent. Which is meant by 0,21? 21% or 0,21%")
    expect(call.locator("#price-figure")).to_have_count(0)
    press(call, "21%")
    press(call, "0.05%")
    price, error = price_on(call)
    assert abs(price - black_scholes(volatility=0.21, rate=0.0005)) <= error
    volatility.fill("600")
    press(call, "Price")
    expect(volatility).to_have_accessible_description("This is beyond the limit of 500%.")


def test_worst_of_compares_performances_and_follows_the_spots(page):
    basket = request_on(page)["contract"]
    page.locator('[data-key="contract.on"]').select_option("min")
    page.get_by_label("Spot of asset 2").fill("")
    page.keyboard.type("12,5")
    expect(page.locator("#comparison")).to_contain_text("Compares performances")
    assert request_on(page)["contract"]["weights"] == pytest.approx([100 / 281, 8, 100 / 176.5])
    page.get_by_label("Weight of asset 1").fill("1")
    expect(page.locator("#comparison")).to_contain_text("Compares weight")
    page.locator('[data-key="contract.on"]').select_option("basket")
    assert request_on(page)["contract"] == basket | {"on": "basket"}


def test_work_survives_a_reload_and_a_change_of_type_and_local_notations_are_read(page):
    expect(page.get_by_role("group", name="Greeks")).to_be_in_viewport(ratio=1)
    page.get_by_label("Strike").fill("1.099,5")
    page.get_by_label("Valuation date").fill("18.12.2026")
    page.get_by_label("Maturity").fill("18/06/27")
    page.get_by_label("Averaged over").fill("3m; 1-Apr-2027")
    before = request_on(page)
    terms = [before["contract"][name] for name in ("strike", "maturity", "average")]
    assert [before["market"]["date"], *terms] == ["2026-12-18", 1099.5, "2027-06-18", ["3m", "2027-04-01"]]
    page.get_by_label("Type").select_option("autocallable")
    page.reload()
    page.get_by_label("Type").select_option("option")
    assert request_on(page) == before


def test_a_pasted_block_fills_the_asset_table(call):
    paste(call, "Ticker\tVol\tSpot\nDAX Index\t18,5\t24.100\nBMW\t30%\t88,2\n", "Name of asset 1")
    expect(call.get_by_label("Spot of asset 2")).to_have_value("88.2")
    assets = [(each["name"], each["spot"], each["volatility"]) for each in request_on(call)["market"]["assets"]]
    assert assets == [("DAX Index", 24100, 0.185), ("BMW", 88.2, 0.3)]
    paste(call, "1\t2\n#N/A\t3", "Spot of asset 1")
    expect(call.locator("#form .fault")).to_contain_text("#N/A")
    assert request_on(call)["market"]["assets"][0]["spot"] == 24100


def test_an_implied_volatility_is_solved_for_into_its_field(call):
    solve(call, "market.assets.0.volatility", f"{black_scholes(volatility=0.3):.6f}")
    value, error = figures_in(call.inner_text("#solution").replace("%", ""))
    assert abs(value - 30) <= error + 1e-5 < 0.05
    assert request_on(call)["market"]["assets"][0]["volatility"] == pytest.approx(0.3, abs=5e-4)
    solve(call, "market.assets.0.volatility", "150")
    expect(call.locator("#headline")).to_contain_text("to 500%, the prices within reach")


def test_a_note_is_typed_in_and_solved_for_its_coupon(call, server):
    call.get_by_label("Type").select_option("autocallable")
    terms = {"Valuation date": "2026-12-18", "Every": "6M", "Calendar": "XETR", "Autocall %": "100; 95; none; 90"}
    for label, text in (terms | {"Tolerance": "0,05"}).items():
        call.get_by_label(label).fill(text)
    solve(call, "contract.coupon", "99")
    expect(call.locator("#solution")).to_be_visible()
    schedule, note = cells_of(card(call, "Schedule")), request_on(call)
    result = server.http.post("/v1/price", json=note).json()
    assert (note["contract"]["autocall"], result["price"]) == ([1, 0.95, None, 0.9], pytest.approx(99, abs=0.1))
    assert list(schedule) == ["2027-06-18", "2027-12-20", "2028-06-19", "2028-12-18"]
    chances = [float(cells[4].rstrip("%")) / 100 for cells in schedule.values()]
    assert chances == pytest.approx(result["statistics"]["call_probability"], abs=1e-3)


def test_a_pasted_market_is_fitted_with_its_misses_marked(call):
    go_to(call, "Market")
    paste(call, "Ex-date\tAmount\n10.05.2027\t1,5\n08.05.2028\t2%", "Dividends")
    expect(call.locator("#fit")).to_contain_text("valuation date")
    go_to(call, "Pricing")
    call.get_by_label("Valuation date").fill("2026-12-18")
    go_to(call, "Market")
    paste(call, "\t90%\t95%\t100%\t105%\n6M\t22\t21\t22,5\t19,5\n1Y\t22\t\t21\t20,5", "Implied volatilities")
    expect(card(call, "Quotes against the fit").locator(".badly").filter(has_text="22.50")).to_have_count(1)
    paste(call, "13/11/2026\t98\n01/12/2026\t99.5", "Fixings")
    paste(call, "2027-05-10\tsoon\n2028-05-10\t1", "Dividends")
    expect(call.locator("#sheets .fault")).to_contain_text("soon")
    go_to(call, "Pricing")
    [asset] = request_on(call)["market"]["assets"]
    assert asset["dividends"] == [{"time": "2027-05-10", "amount": 1.5}, {"time": "2028-05-08", "fraction": 0.02}]
    assert asset["fixings"] == {"2026-11-13": 98, "2026-12-01": 99.5}
    assert asset["volatility"]["moneyness"] == [0.9, 0.95, 1, 1.05]
    assert asset["volatility"]["values"][1] == [0.22, None, 0.21, 0.205]


def test_a_workbook_is_priced_sorted_stressed_and_reported(page, tmp_path):
    options = [[MARKUP, 10, "call", 100, 1], ["put", -3, "put", 90, 1]]
    notes = [["far", "1Y", "50%", None], ["near", "1Y", "90%", "1D"]]
    sheets = [
        ("trades", ["id", "quantity", "right", "strike", "maturity"], options),
        ("notes", ["id", "observations", "knock_in", "strike_date"], notes),
        ("market", ["name", "spot", "volatility", "rate"], [["A", 100, "20%", "5%"]]),
    ]
    (path := tmp_path / "book.xlsx").write_bytes(workbook_of(sheets))
    go_to(page, "Book")
    page.set_input_files("#book-file", path)
    expect(page.locator("#book-value, #book-state .fault")).to_have_id("book-value")
    page.reload()
    press(page, "Value")
    trades = cells_of(card(page, "Trades"))
    assert list(trades) == ["put", "near", "far", MARKUP]
    assert figures_in(trades[MARKUP][3])[0] == pytest.approx(10 * black_scholes(), abs=0.1)
    expect(page.locator("main img")).to_have_count(0)
    barriers = cells_of(card(page, "Notes nearest their barriers"))
    assert [(name, cells[1][1:]) for name, cells in barriers.items()] == [("near", "10.0%"), ("far", "50.0%")]
    grid = card(page, "Spot and volatility grid")
    grid.get_by_role("button", name="Draw").click()
    expect(grid.locator("table")).to_be_visible()
    moves = [figures_in(text)[0] for text in cells_of(grid)["Vol 0"]]
    assert moves == sorted(moves)
    assert moves[2] == pytest.approx(0, abs=0.1)
    with page.expect_download() as download:
        press(page, "Download report")
    download.value.save_as(tmp_path / "risk.xlsx")
    assert openpyxl.load_workbook(tmp_path / "risk.xlsx")["Values"]["A2"].value == MARKUP
