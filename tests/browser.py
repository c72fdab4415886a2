"""Opening reports in headless Chromium."""

import contextlib
import os
import shutil

import pytest

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
NAMES = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="module", name="browser")
def browser_fixture():
    """Import this into a test module, whose tests may then ask for `browser`."""
    path = next(filter(None, map(shutil.which, NAMES)), None)
    if path is None:
        refuse = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        refuse("there is no chromium on PATH, so reports cannot be opened")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@contextlib.contextmanager
def opened(browser, report):
    """The page with every chart drawn. Leaving the block asserts that it logged no error and asked for nothing.

    The browser's zone is one that no test's run uses, since a report must not depend on its reader's.
    """
    address, trouble = report.absolute().as_uri(), []
    with browser.new_context(
        viewport={"width": 1280, "height": 900}, timezone_id="Asia/Kathmandu"
    ) as context:
        context.set_offline(True)
        page = context.new_page()
        page.on(
            "console", lambda message: message.type in ("error", "warning") and trouble.append(message.text)
        )
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("dialog", lambda dialog: (trouble.append(f"a dialog: {dialog.message}"), dialog.dismiss()))
        page.on(
            "request", lambda request: request.url == address or trouble.append(f"asked for {request.url}")
        )
        page.goto(address)
        assert not trouble, trouble
        page.wait_for_selector("body[data-drawn]", timeout=60_000)
        yield page
    assert not trouble, trouble


def chart(page, title):
    """The chart under the heading that has this text."""
    return page.locator("figure", has=page.locator("h3", has_text=title)).locator(".chart")


def traces(page, title):
    """What plotly drew there, as {name: [{"x": [...], "y": [...]}, ...]}. A band has its lower edge first."""
    drawn = chart(page, title).evaluate(
        "chart => chart.calcdata.map(points => [points[0].trace.name, points.map(p => p.x), points.map(p => p.y)])"
    )
    found = {}
    for name, x, y in drawn:
        found.setdefault(name, []).append({"x": x, "y": y})
    return found
