"""Chromium, kept off the network and as light as it can be."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

WHOLE_BROWSERS = ("chromium", "chromium-browser")
SHELL = "chromium-headless-shell"  # it opens a page in half the time, but gives it no sensors
ARGUMENTS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-gpu",  # an emulated one is slow
    # The whole browser would render its address bar's menus for each new window, which takes a second.
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,SpareRendererForSitePerProcess,PaintHolding",
]


@contextmanager
def chromium(with_sensors=False):
    programs = WHOLE_BROWSERS if with_sensors else (SHELL, *WHOLE_BROWSERS)
    if not (path := next(filter(None, map(shutil.which, programs)), None)):
        pytest.skip("chromium is not on PATH (on Debian: apt-get install chromium)")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=ARGUMENTS)
