"""A real Chromium on a service's page, with an ear for errors and for requests to any other host."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
NO_CHROMIUM = "there is no chromium on PATH; install Debian's package of that name"
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[*_QUIET, "--no-proxy-server"])
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def visiting(browser, url, refusals=(), **options):
    """A tab with a profile of its own. Chromium logs each failed request; `refusals` are words of expected ones."""
    faults = []

    def hear(message):
        is_expected = message.text.startswith("Failed to load") and any(each in message.text for each in refusals)
        if message.type == "error" and not is_expected:
            faults.append(message.text)

    def check(request):
        if not request.url.startswith((f"{url}/", f"blob:{url}/", "data:")):
            faults.append(f"a request went to {request.url}")

    with browser.new_context(base_url=url, **{"viewport": {"width": 1440, "height": 900}} | options) as context:
        context.set_default_timeout(60_000)  # it only bounds a hang
        context.on("console", hear)
        context.on("weberror", lambda error: faults.append(str(error.error)))
        context.on("request", check)
        yield context.new_page()
    assert not faults, faults


def drawn(page, number=0):
    """A chart, once it has been drawn."""
    (plot := page.locator(".plot").nth(number).and_(page.locator("[data-drawn]"))).wait_for()
    return plot
