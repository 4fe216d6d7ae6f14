import pytest
from playwright.sync_api import expect

from tests.support.browser import enter_request, paste, press, price_on, request_on
from tests.support.closed_forms import black_scholes
from tests.support.requests import market, option, request

MATRIX = [[1, 0.1, 0.2], [0.1, 1, -0.3], [0.2, -0.3, 1]]


def selection_in(control):
    return control.evaluate("node => node.value.slice(node.selectionStart, node.selectionEnd)")


def test_a_form_filled_in_by_hand_gives_the_closed_form(page):
    page.select_option("#examples", label="A plain call on one asset")
    for label, text in {
        "Spot of asset 1": "105",
        "Volatility % of asset 1": "25%",
        "Yield % of asset 1": "1.5",
        "Interest rate %": "4",
        "Valuation date": "2027-01-01",
        "Maturity": "2027-05-27",
        "Strike": "98",
    }.items():
        page.get_by_label(label).fill(text)
    page.get_by_label("Call or put").select_option("put")
    price, error = price_on(page)
    assert abs(price - black_scholes(105, 98, 0.25, 0.04, 146 / 365, 0.015, "put")) <= error <= 0.011


def test_every_example_survives_the_form_and_can_be_picked_again_after_an_edit(page, server):
    for example in server.http.get("/v1/examples").json():
        page.get_by_label("Spot of asset 1").fill("1")
        expect(page.locator("#examples")).to_have_value("own")
        page.select_option("#examples", label=example["title"])
        assert request_on(page) == example["request"]


def test_adding_and_removing_assets_keeps_weights_and_correlations_with_their_assets(page):
    press(page, "Remove asset 2")
    press(page, "Add an asset")
    page.get_by_label("Name of asset 3").fill("BMW")
    page.get_by_label("Weight of asset 3").fill("-1")
    page.get_by_label("Correlation of BMW and ALV").fill("0,3")
    press(page, "Price")
    expect(page.get_by_label("Correlation of SAP and BMW")).to_have_accessible_description("Fill this in.")
    page.keyboard.type("0.2")
    edited = request_on(page)
    assert edited["contract"]["weights"] == [0.12, 0.19, -1]
    assert edited["market"]["correlation"] == [[1, 0.45, 0.3], [0.45, 1, 0.2], [0.3, 0.2, 1]]


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("1\t0.1\t0.2\r\n0.1\t1\t-0.3\r\n0.2\t-0.3\t1\r\n", id="plain"),
        pytest.param("1\t\t\n0,1\t1\t\n0,2\t-0,3\t1\n", id="lower triangle with decimal commas"),
        pytest.param("100%\t10%\t20%\n\t100%\t-30%\n\t\t100%", id="upper triangle in percent"),
        pytest.param("\tsap\tALV\tDBK\nSAP\t1\t0.2\t-0.3\nALV\t0.2\t1\t0.1\nDBK\t-0.3\t0.1\t1", id="named, reordered"),
        pytest.param("0.1\t0.2\n1\t-0.3", id="a block at the cursor"),
    ],
)
def test_the_grid_takes_a_paste_from_excel(page, text):
    paste(page, text, "Correlation of ALV and DBK")
    expect(page.get_by_label("Correlation of SAP and DBK")).to_have_value("-0.3")
    assert request_on(page)["market"]["correlation"] == MATRIX


@pytest.mark.parametrize(
    ("text", "words"),
    [("1\t0\t0\t0\n0\t1\t0\t0", "do not fit"), ("ALV\tBMW\n1\t0.5\n0.5\t1", "BMW"), ("1\t0\n0\t#N/A", "#N/A")],
)
def test_a_paste_that_cannot_be_placed_is_explained_and_changes_nothing(page, text, words):
    before = request_on(page)
    paste(page, text, "Correlation of ALV and DBK")
    expect(page.get_by_role("group", name="Correlation", exact=True).get_by_role("alert")).to_contain_text(words)
    assert request_on(page) == before


def test_refusals_stand_beside_their_fields_until_the_next_edit(page):
    spot, strike = page.get_by_label("Spot of asset 2"), page.get_by_label("Strike")
    spot.fill("-3")
    strike.fill("1,000")
    press(page, "Price")
    expect(spot).to_be_focused()
    expect(spot).to_have_attribute("aria-invalid", "true")
    expect(strike).to_have_accessible_description(
        "Type a number such as 1000.5 or 1000,5. In 1,000 the comma could be either mark."
    )
    spot.fill("14")
    expect(page.locator("#request .fault")).to_have_count(0)


def test_an_impossible_correlation_is_refused_at_the_grid(page):
    page.get_by_label("Same for all pairs").fill("-0.9")
    press(page, "Price")
    expect(page.get_by_role("group", name="Correlation", exact=True).get_by_role("alert")).to_contain_text("eigenvalue")


def test_a_script_is_edited_in_the_form_and_its_fault_selected(page):
    page.get_by_label("Type").select_option("script")
    script = page.get_by_role("textbox", name="Script")
    script.fill("Theta 1;\nV = max(BMW - 100, 0);")
    press(page, "Price")
    expect(script).to_have_attribute("aria-invalid", "true")
    assert selection_in(script) == "BMW"
    script.fill("Theta 1;\nV = max(SAP - 180, 0);")
    price, error = price_on(page)
    assert abs(price - black_scholes(176.5, 180, 0.26, 0.03, 1, 0.01)) <= error


def test_a_refusal_in_the_json_selects_the_field(page):
    enter_request(page, request(market(3, spot=[100, -1, 100]), option()))
    press(page, "Price")
    expect(page.locator("#json-pane .fault")).to_contain_text("market.assets.1.spot")
    start = page.locator("#json").evaluate("node => node.selectionStart")
    assert page.input_value("#json")[start:].startswith('"spot": -1')


def test_broken_json_is_explained_and_kept(page):
    enter_request(page, '{"market":\n oops}')
    for button in ("Price", "Form"):
        press(page, button)
        expect(page.locator("#json-pane .fault")).to_contain_text("JSON")
    expect(page.locator("#json")).to_have_value('{"market":\n oops}')


def test_the_form_keeps_what_it_cannot_show(page):
    curve = {"type": "curve", "times": [1, 2], "values": [0.2, 0.25]}
    original = request(market(2, volatility=[curve, 0.3], day_count="ACT/360"), option(), time_limit=5)
    enter_request(page, original)
    press(page, "Form")
    expect(page.locator("#form")).to_contain_text("time_limit, day_count")
    page.get_by_label("Strike").fill("90")
    assert request_on(page) == original | {"contract": option(strike=90)}
