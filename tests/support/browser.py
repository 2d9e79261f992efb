"""Headless Chromium with no network, for the tests of the reports' scripts."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

_FLAGS = [
    *("--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update"),
    *("--disable-sync", "--use-angle=swiftshader", "--enable-unsafe-swiftshader"),
]


def _chromium():
    """The browser's path. Tests skip without one, unless CALIBENCH_CHROMIUM names it."""
    named = os.environ.get("CALIBENCH_CHROMIUM")
    found = named or next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    return found or pytest.skip("Chromium is not installed")


@contextmanager
def opened(file, width=1200, height=900):
    """The page of an HTML file. On leaving, it must have logged no error and asked the network for nothing."""
    from playwright.sync_api import sync_playwright

    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=_chromium(), args=_FLAGS)
        page = browser.new_context(viewport={"width": width, "height": height}, offline=True).new_page()
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(f"a dialog: {dialog.message}"), dialog.dismiss()))
        page.on("request", lambda request: faults.append(request.url) if request.url.startswith("http") else None)
        page.goto(Path(file).resolve().as_uri())
        yield page
        browser.close()
    assert faults == []
