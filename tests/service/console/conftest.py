import pytest

from tests.support.browser import chromium, page_at


# Playwright runs an event loop while it is open, which the tests of other modules must not meet.
@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, server):
    with page_at(browser, server.url) as page:
        page.get_by_label("Spot of asset 1").wait_for()
        yield page
