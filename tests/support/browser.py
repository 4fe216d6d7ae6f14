"""The system's Chromium, driven by Playwright and kept to loopback."""

import contextlib
import json
import shutil

from playwright.sync_api import expect, sync_playwright

from tests.support.isolation import lacking

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_PATIENCE_MILLISECONDS = 90_000


@contextlib.contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        lacking("chromium")
    expect.set_options(timeout=_PATIENCE_MILLISECONDS)
    with sync_playwright() as driver, driver.chromium.launch(executable_path=program, args=_FLAGS) as browser:
        yield browser


@contextlib.contextmanager
def page_at(browser, url, width=1440, height=900, **options):
    """Fails if the page's script throws, breaks its security policy, or asks another site for anything."""
    faults = []
    permissions = ["clipboard-read", "clipboard-write"]
    viewport = {"width": width, "height": height}
    with browser.new_context(viewport=viewport, permissions=permissions, **options) as context:
        context.set_default_timeout(_PATIENCE_MILLISECONDS)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        own = ("http://127.0.0.1:", "blob:", "data:")
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.goto(url)
        yield page
    assert faults == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def enter_request(page, request):
    """Types a request, or any text, into the console's JSON editor."""
    press(page, "JSON")
    page.fill("#json", request if isinstance(request, str) else json.dumps(request, indent=1))


def request_on(page):
    """The request that the console's form stands for."""
    press(page, "JSON")
    request = json.loads(page.input_value("#json"))
    press(page, "Form")
    return request


def figures_in(text):
    """The numbers of a text such as "8.0012 ± 0.0008"."""
    return [float(number.replace(",", "").replace("\N{MINUS SIGN}", "-")) for number in text.split("±")]


def price_on(page):
    """Presses Price, and reads the price and its error."""
    press(page, "Price")
    expect(page.locator("#download, #headline .fault").filter(visible=True)).to_have_id("download")
    return figures_in(page.inner_text("#price-figure"))


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)


def cells_of(table):
    """The text of each row's cells, by the row's heading."""
    rows = table.locator("tbody tr").evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.innerText))")
    return {heading: cells for heading, *cells in rows}


def paste(page, text, into):
    page.evaluate("text => navigator.clipboard.writeText(text)", text)
    page.get_by_role("textbox", name=into).press("Control+V")
