"""Makes docs/dashboard.png and docs/explorer.png from the simulator. Needs the `test` extra, and chromium on PATH."""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

DOCS = Path(__file__).parents[1] / "docs"
COMMAND = [sys.executable, "-m", "imu_service"]
FILL_MS = 20_000  # by then the plots are full, and the table has rows
SETTLE_MS = 1000


@contextmanager
def served(folder: str, *arguments: str) -> Iterator[str]:
    """Runs a command that serves pages, and gives its address."""
    with subprocess.Popen(
        [*COMMAND, *arguments, "--port", "0"], cwd=folder, stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            assert server.stdout
            yield server.stdout.readline().split()[-1]
        finally:
            server.terminate()


def shoot_dashboard(page: Page, folder: str) -> None:
    with served(folder, "serve", "--data", "data") as url:
        page.emulate_media(color_scheme="dark")
        page.goto(url)
        page.wait_for_timeout(FILL_MS)
        page.locator("#counter.spinning:has-text('tilted') #counter-turns", has_text="1.").wait_for(timeout=90_000)
        page.screenshot(path=DOCS / "dashboard.png")
        page.goto("about:blank")


def shoot_explorer(page: Page, folder: str) -> None:
    subprocess.run(
        [*COMMAND, "simulate", "somersault", "--duration", "30", "--out", "flips.csv"], cwd=folder, check=True
    )
    with served(folder, "view", "flips.csv", "--no-browser") as url:
        page.emulate_media(color_scheme="light")
        page.goto(url)
        page.locator("#spin-rows tr:has(.trick)").first.click()
        page.keyboard.press(" ")
        page.click("#charts", position={"x": 505, "y": 60})
        page.mouse.move(0, 0)
        page.wait_for_timeout(SETTLE_MS)
        page.screenshot(path=DOCS / "explorer.png")


def main() -> None:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        sys.exit("chromium is not on PATH (on Debian: apt-get install chromium)")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        # Without coloured edges on text, the pictures are sharper when scaled, and half the size.
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-lcd-text"])
        page = browser.new_page(viewport={"width": 1440, "height": 880})
        shoot_dashboard(page, folder)
        shoot_explorer(page, folder)


if __name__ == "__main__":
    main()
