from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.dashboard.motions import Feeder
from tests.support.browser import chromium
from tests.support.server import serve

SENSORS = [f"imu{number}" for number in range(200)]
# With no GPU, sixty frames a second would take a whole core.
FEWER_FRAMES = """
    requestAnimationFrame = (paint) => setTimeout(() => paint(performance.now()), 80);
    cancelAnimationFrame = (request) => clearTimeout(request);
"""

expect.set_options(timeout=30_000)  # generous: these are no speed tests


@pytest.fixture(scope="package")
def browser():
    """One for all of these tests. It stops with them, since Playwright keeps an event loop running on this thread."""
    with chromium() as browser:
        yield browser


@pytest.fixture
def expected_errors():
    """Parts of the console errors that a test brings about on purpose, such as a refused connection."""
    return []


@pytest.fixture
def page(browser, expected_errors):
    """Any other console error fails the test, and so does a request to another host."""
    errors, addresses = [], []
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.add_init_script(FEWER_FRAMES)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(f"uncaught: {error.stack}"))
        page.on("request", lambda request: addresses.append(request.url))
        page.on("websocket", lambda socket: addresses.append(socket.url))
        yield page
    assert [error for error in errors if not any(part in error for part in expected_errors)] == []
    assert {urlsplit(address.removeprefix("blob:")).hostname for address in addresses} == {"127.0.0.1"}


@pytest.fixture(scope="package")
def server():
    """One with many `push` sensors, so that each test can have a new one."""
    with serve(*["push"] * len(SENSORS), "--frame", "enu") as running:
        running.unused = iter(SENSORS[1:])
        yield running


@pytest.fixture
def sensor(server):
    return Feeder(server, next(server.unused))


@pytest.fixture
def dashboard(page, server, sensor):
    """The page, listening to `sensor`."""
    with page.expect_websocket() as opened:
        page.goto(f"{server.url}/?sensor={sensor.name}")
    assert f"sensor={sensor.name}&" in opened.value.url
    return page
