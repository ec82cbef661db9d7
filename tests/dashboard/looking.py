"""Uses a page as a person would: its buttons, its figures, and the pixels of its canvases."""

import base64

import numpy as np
import pytest

from tests.support.cli import until

READ_CANVAS = """async (canvas) => {
    for (let i = 0; i < 2; i++) await new Promise(requestAnimationFrame);
    const { data, height, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const reader = new FileReader();
    await new Promise((resolve) => Object.assign(reader, { onload: resolve }).readAsDataURL(new Blob([data])));
    return [height, width, reader.result.split(",")[1]];
}"""


def number(page, selector):
    """NaN for a dash."""
    text = page.locator(selector).text_content().replace("−", "-").rstrip("°")
    return float("nan") if text in ("", "–") else float(text)


def numbers(page, *ids):
    return [number(page, f"#{name}") for name in ids]


class Picture:
    """What a canvas shows now."""

    def __init__(self, page, selector):
        height, width, data = page.locator(selector).evaluate(READ_CANVAS)
        self.pixels = np.frombuffer(base64.b64decode(data), np.uint8).reshape(height, width, 4).astype(int)
        self._page = page

    def mask(self, colour_name, opacity=(200, 255), tolerance=6):
        """The pixels that have one of the theme's colours."""
        colour = self._page.evaluate("name => getComputedStyle(document.body).getPropertyValue(name)", colour_name)
        close = np.abs(self.pixels[..., :3] - list(bytes.fromhex(colour[1:]))).max(axis=2) <= tolerance
        return close & (opacity[0] <= self.pixels[..., 3]) & (self.pixels[..., 3] <= opacity[1])

    def points(self, colour_name):
        """(n, 2): right and up from the centre, in halves of the shorter side."""
        rows, columns = np.nonzero(self.mask(colour_name))
        height, width = self.pixels.shape[:2]
        return np.column_stack([columns + 0.5 - width / 2, height / 2 - rows - 0.5]) / (min(height, width) / 2)

    def direction(self, colour_name):
        """The unit vector from the centre to the far end of what has this colour."""
        points = self.points(colour_name)
        distances = np.linalg.norm(points, axis=1)
        far_end = points[distances >= np.median(distances)].mean(axis=0)
        return far_end / np.linalg.norm(far_end)


def wait_for_figures(page, tolerance, **expected):
    """Keywords are the ids of readouts, with _ for -."""
    ids = [name.replace("_", "-") for name in expected]
    wanted = pytest.approx(list(expected.values()), abs=tolerance)
    until(lambda: numbers(page, *ids) == wanted, f"the readouts show {expected}")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def look(page, viewpoint):
    press(page, viewpoint)
    return Picture(page, "#stage canvas")


def overflowing(page):
    """The parts that are too wide for the screen."""
    parts = page.locator("html, .card, .scroller")
    return parts.evaluate_all("(all) => all.filter((e) => e.scrollWidth > e.clientWidth).map((e) => e.id || e.tagName)")


def download(page, control):
    with page.expect_download() as started:
        control.click()
    return started.value.path().read_text(encoding="utf-8")
