import csv
import json
import os
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.support.browser import card, cells_of, enter_request, figures_in, page_at, press, price_on, request_on
from tests.support.calls import QUOTE, UNREACHABLE, job_when, small_server, submit, submitted, wait_until_idle
from tests.support.closed_forms import black_scholes
from tests.support.requests import market, option, request

MARKUP = "<img src=x onerror=alert(1)>"


def copied(page, language):
    press(page, f"Copy as {language}")
    expect(page.get_by_role("dialog")).to_contain_text("Copied")
    code = page.evaluate("navigator.clipboard.readText()")
    press(page, "Close")
    return code


def test_the_first_example_shows_the_services_price_greeks_and_heat_maps(page, server):
    price, error = price_on(page)
    result = server.http.post("/v1/price", json=request_on(page)).json()
    assert abs(price - result["price"]) + result["error"] <= error <= 1.2 * result["error"]
    shown = [figures_in(text)[0] for text in cells_of(card(page, "Greeks"))["DBK"]]
    delta, gamma, vega = (result["greeks"][name]["DBK"] for name in ("delta", "gamma", "vega"))
    assert shown == pytest.approx([delta, 14.2 * delta, 14.2**2 * gamma["DBK"] / 100, vega / 100], rel=1e-3)
    for title, name, scale in (("Gamma", "gamma", 281 * 176.5 / 100), ("Correlation risk", "correlation", 0.01)):
        assert cells_of(card(page, title))["SAP"][0] == ""
        [shown] = figures_in(cells_of(card(page, title))["ALV"][2])
        assert shown == pytest.approx(scale * result["greeks"][name]["ALV"]["SAP"], rel=0.01)
    colours = (
        card(page, "Gamma")
        .locator("tbody td")
        .evaluate_all("cells => cells.map(cell => getComputedStyle(cell).backgroundColor)")
    )
    assert colours[3] == colours[6] != colours[4]
    page.get_by_label("Strike").fill("101")
    expect(page.locator("#stale")).to_be_visible()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (8.031249, 0.00041, "8.03125 ± 0.00042"),
        (12345.678, 25.0, "12,346 ± 26"),
        (-0.00004, 0.02, "0.000 ± 0.021"),
        (10.450583572185565, 1e-15, "10.45058357 ± 0.00000001"),
        (0, 0, "0 ± 0"),
    ],
)
def test_a_value_is_rounded_to_match_its_error(page, value, error, text):
    shown = page.evaluate("async pair => (await import('./console/js/format.js')).rounded(...pair)", [value, error])
    assert f"{shown['value']} ± {shown['error']}" == text


def test_the_ladder_follows_the_closed_form_for_the_asset_chosen(page):
    enter_request(page, request(market(2), option(weights=[1, 0])))
    price_on(page)
    ladder = card(page, "Spot ladder")
    for moved, spot in (("A1", 90), ("A2", 100)):
        page.get_by_label("Spots to move").select_option(moved)
        expect(ladder.locator("canvas")).to_be_visible()
        price, error = figures_in(cells_of(ladder.locator(".figures"))["\N{MINUS SIGN}10%"][0])
        assert abs(price - black_scholes(spot=spot)) <= error


def test_rho_and_theta_stand_by_themselves(page):
    enter_request(page, QUOTE | {"greeks": ["rho", "theta"]})
    price_on(page)
    rho, theta = (figures_in(text.split()[1])[0] for text in page.locator(".totals > span").all_inner_texts())
    assert (rho, theta) == pytest.approx((53.232 / 10_000, -6.414 / 365), rel=1e-3)


def test_methods_side_by_side_agree(page):
    enter_request(page, QUOTE | {"tolerance": 0.05})
    price_on(page)
    press(page, "Compare")
    comparison = card(page, "Methods side by side")
    expect(comparison.get_by_role("status")).to_contain_text("methods agree")
    priced = [cells for cells in cells_of(comparison).values() if len(cells) == 3]
    assert comparison.locator(".error-bar").count() == len(priced) >= 4
    for figure, _, time in priced:
        price, error = figures_in(figure)
        assert abs(price - black_scholes()) <= error
        assert time.endswith("s")


def test_a_long_price_shows_its_estimate_closing_in_and_can_be_cancelled(page, server):
    enter_request(page, UNREACHABLE)
    press(page, "Price")
    expect(page.locator("#convergence canvas")).to_be_visible()
    expect(page.locator("#price-figure")).to_contain_text("±")
    assert page.get_by_role("progressbar").evaluate("bar => bar.position") >= 0
    press(page, "Cancel")
    expect(page.locator("#headline")).to_contain_text("Cancelled")
    assert server.http.get("/v1/jobs").json()["jobs"][0]["status"] == "cancelled"
    wait_until_idle(server)


def test_jobs_and_workers_are_listed_and_a_job_can_be_cancelled_or_opened(page, server):
    finished = job_when(server, submit(server, QUOTE), "done")
    with submitted(server, UNREACHABLE) as running:
        page.get_by_role("link", name="Jobs and workers").click()
        expect(card(page, "Workers").locator("tbody tr")).to_have_count(2)
        row = card(page, "Jobs").get_by_role("row", name=running[-32:][:8])
        row.get_by_role("button", name="Cancel").press("Enter")
        expect(row).to_contain_text("Cancelled")
    card(page, "Jobs").get_by_role("row", name=finished["id"][:8]).get_by_role("button", name="Open").click()
    assert figures_in(page.inner_text("#price-figure"))[0] == pytest.approx(black_scholes(), abs=0.01)
    dashboard = server.http.get("/v1/cluster").json()["dashboard"]
    expect(page.get_by_role("link", name="Dask dashboard")).to_have_attribute("href", dashboard)
    wait_until_idle(server)


def test_the_copied_curl_and_python_run(page):
    page.get_by_label("Name of asset 1").fill('L\'Oréal "null" $HOME')
    price, error = price_on(page)
    options = {"capture_output": True, "check": True, "text": True, "env": os.environ | {"no_proxy": "*"}}
    by_curl = json.loads(subprocess.run(["sh", "-c", copied(page, "curl")], **options).stdout)
    by_python = subprocess.run([sys.executable, "-c", copied(page, "Python")], **options).stdout
    assert float(by_python.split()[0]) == by_curl["price"] == pytest.approx(price, abs=error)
    assert 'L\'Oréal "null" $HOME' in by_curl["greeks"]["delta"]


def test_names_stay_text_on_the_page_and_in_the_csv(page, server):
    page.get_by_label("Name of asset 1").fill(MARKUP)
    page.get_by_label("Name of asset 2").fill("=1+1")
    price_on(page)
    assert MARKUP in cells_of(card(page, "Greeks"))
    expect(page.locator("main img")).to_have_count(0)
    with page.expect_download() as download:
        press(page, "Download CSV")
    rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    values = {(row["measure"], row["asset"], row["other_asset"]): float(row["value"]) for row in rows}
    result = server.http.post("/v1/price", json=request_on(page)).json()
    assert values["price", "", ""] == result["price"]
    assert values["gamma", "'=1+1", MARKUP] == result["greeks"]["gamma"]["=1+1"][MARKUP]


def test_the_keyboard_alone_edits_and_prices(page):
    strike = page.get_by_label("Strike")
    for _ in range(60):
        if strike.evaluate("node => node === document.activeElement"):
            break
        page.keyboard.press("Tab")
    page.keyboard.type("1000")
    page.keyboard.press("Enter")
    price, error = figures_in(page.inner_text("#price-figure"))
    exercised_today = 1000 - (0.12 * 281 + 2.3 * 14.2 + 0.19 * 176.5)
    assert abs(price - exercised_today) <= error


def test_a_narrow_window_needs_no_sideways_scrolling(page):
    page.set_viewport_size({"width": 360, "height": 700})
    price_on(page)
    expect(page.locator("#price-figure")).to_be_in_viewport()
    expect(card(page, "Spot ladder").locator("canvas")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_console_asks_for_a_key_and_leaves_it_out_of_copied_code(browser, tmp_path):
    with (
        small_server(tmp_path, environment={"BASKETRY_API_KEYS": "sesame"}) as locked,
        page_at(browser, locked.url) as page,
    ):
        page.get_by_role("textbox", name="API key").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.locator("#key-hint")).to_have_text("That key was not accepted.")
        page.get_by_role("textbox", name="API key").fill("sesame")
        page.keyboard.press("Enter")
        page.get_by_label("Spot of asset 3").wait_for()
        assert price_on(page)[0] > 0
        code = copied(page, "curl")
        assert "$BASKETRY_API_KEY" in code
        assert "sesame" not in code


def test_the_api_page_runs_its_example(browser, server):
    with page_at(browser, f"{server.url}/docs#/Pricing/price") as page:
        press(page, "Execute")
        expect(page.locator(".live-responses-table")).to_contain_text('"converged": true')
