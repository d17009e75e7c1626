import os
import shutil

import pytest

PRINTED_WIDTH_PX = 703  # A4 less the margins


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium and os.environ.get("CI") != "true":
        pytest.skip("there is no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def visit(browser):
    """Opens a page as it is printed, and checks what every page must do."""
    page = browser.new_page(viewport={"width": PRINTED_WIDTH_PX, "height": 1000}, offline=True)
    faults, requests = [], []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))

    def opened(path):
        page.emulate_media(media="print")
        page.goto(path.as_uri())
        page.wait_for_function(
            "() => [...document.querySelectorAll('.chart')].every(c => "
            "c.querySelector('.trace, .hm'))"
        )
        assert faults == []
        assert requests == [path.as_uri()]
        too_wide = "all => all.filter(e => e.getBoundingClientRect().right > innerWidth + 1).length"
        assert page.locator("table, p, li, h1, .chart, .main-svg").evaluate_all(too_wide) == 0
        smallest = "all => Math.min(...all.map(e => parseFloat(getComputedStyle(e).fontSize)))"
        assert page.locator("td, th, p, li, svg text").evaluate_all(smallest) >= 10
        return page

    yield opened
    page.close()
