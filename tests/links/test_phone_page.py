"""The phone's page in Chromium, with emulated sensors, against the real command. The listener is on loopback only."""

import json
import re
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.links.wearer import TURN_S, UP, G, Motion
from tests.support.browser import chromium
from tests.support.cli import COMMAND, summaries, until
from tests.support.server import serve

LOOPBACK = ("--phone-host", "127.0.0.1", "--phone-port", "0")
NAMES = ("turning", "offline", "hidden", "iphone", "denied", "bare")
MAX_FEELING_STEP_S = 0.04
HOW_TO = Path(__file__).parents[2] / "docs" / "how-to" / "phone.md"

# Safari gives nothing until it was asked inside a tap, and for both events in that same tap.
IOS = """
window.asked = [];
let isTapped = false;
addEventListener("click", () => { isTapped = true; }, true);
addEventListener("click", () => { isTapped = false; });
for (const event of [DeviceOrientationEvent, DeviceMotionEvent]) {
  event.requestPermission = () => { asked.push(isTapped); return new Promise((done) => setTimeout(done, 50, "%s")); };
}
window.WebSocket = undefined;
window.locks = 0;
navigator.wakeLock.request = async () => { locks += 1; return { release: () => { locks -= 1; } }; };
"""
SET_HIDDEN = """(hidden) => {
  Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
  document.dispatchEvent(new Event("visibilitychange"));
}"""


class Phone:
    def __init__(self, context, url, script=None, has_sensors=True, accel_sign=1):
        self.context, self.page, self.motion, self.accel_sign = context, context.new_page(), Motion(), accel_sign
        self.errors, self._felt_s = [], 0.0
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.page.on("console", lambda message: "Content Security" in message.text and self.errors.append(message.text))
        self._devtools = context.new_cdp_session(self.page)
        for kind in ("relative-orientation", "gyroscope", "accelerometer", "linear-acceleration") * has_sensors:
            self._devtools.send("Emulation.setSensorOverrideEnabled", {"enabled": True, "type": kind})
        if script:
            self.page.add_init_script(script)
        self.page.goto(url)
        if has_sensors:
            self._set("linear-acceleration", "xyz", [0, 0, 0])
            self._set("accelerometer", "xyz", UP * G * accel_sign)
            self.feel()
        self.page.get_by_role("button", name="Start").click()

    def feel(self):
        now_s = time.monotonic()
        if self.motion.start_s < self._felt_s:  # where the test itself stalls, the phone waits and does not leap
            self.motion.start_s += max(0.0, now_s - self._felt_s - MAX_FEELING_STEP_S)
        felt, self._felt_s = self.motion.at(now_s), now_s
        self._set("relative-orientation", "wxyz", felt.wxyz)
        self._set("gyroscope", "xyz", np.radians(felt.gyro_dps))

    def turn(self, midway=lambda: None):
        self.motion.turn()
        for share, then in ((0.5, midway), (1.1, self.feel)):
            while time.monotonic() < self.motion.start_s + share * TURN_S:
                self.feel()
                time.sleep(0.005)
            then()

    def shows(self, words):
        expect(self.page.locator("body")).to_contain_text(words)

    def _set(self, kind, axes, values):
        reading = {"quaternion" if len(axes) == 4 else "xyz": dict(zip(axes, map(float, values), strict=True))}
        self._devtools.send("Emulation.setSensorOverrideReadings", {"type": kind, "reading": reading})


@pytest.fixture(scope="module")
def browser():
    with chromium(with_sensors=True) as browser:
        yield browser


@pytest.fixture(scope="module")
def server():
    [command] = re.findall(r"^imu-service serve (phone)$", HOW_TO.read_text(encoding="utf-8"), re.MULTILINE)
    with serve(*(f"{name}={command}" for name in NAMES), *LOOPBACK, "--token", "secret") as server:
        yield server


@pytest.fixture
def take_phone(browser):
    phones = []
    with browser.new_context(ignore_https_errors=True, viewport={"width": 390, "height": 700}) as context:

        def take_phone(url, **traits):
            phones.append(Phone(context, url, **traits))
            return phones[-1]

        yield take_phone
    assert [error for phone in phones for error in phone.errors] == []


def only_spin(server, name):
    [spin] = until(lambda: server.get("/v1/spins", sensor=name)["spins"], "the spin")
    assert spin["degrees"] == pytest.approx(720, abs=10)
    assert spin["body_axis"] == pytest.approx(UP, abs=0.02)
    assert (spin["vertical"], "cut" in spin["flags"]) == (pytest.approx(1, abs=0.01), False)


def wait_for_samples(server, name, more):
    wanted = server.sensor(name)["samples"] + more
    until(lambda: server.sensor(name)["samples"] >= wanted, "samples")


def test_the_code_is_printed_and_served_only_with_the_token(server):
    assert f"Or open {server.sensor('bare')['phone_url']}\n" in server.output
    assert "█ ▄▄▄▄▄ █" in server.output  # the top of a corner mark
    assert server.http.get("/v1/sensors/bare/phone.svg").text.startswith("<svg")
    assert server.http.get("/v1/sensors/bare/phone.svg", headers={"Authorization": ""}).status_code == 401


def test_it_sends_while_it_lies_still_and_a_double_turn_shows_on_the_phone(server, take_phone):
    phone = take_phone(server.sensor("turning")["phone_url"])
    phone.shows("Sending")
    wait_for_samples(server, "turning", 60)
    phone.turn()
    only_spin(server, "turning")
    phone.shows(re.compile(r"Last: .*7[12]\d°", re.DOTALL))
    state = server.get("/v1/attitude", sensor="turning")
    assert (state["vertical"], state["accel_g"]) == (pytest.approx(UP, abs=0.01), pytest.approx(UP, abs=0.01))
    assert (state["segment"], server.sensor("turning")["doubts"]) == (0, [])


def test_no_sample_is_lost_with_the_wifi(server, take_phone):
    phone = take_phone(server.sensor("offline")["phone_url"])
    wait_for_samples(server, "offline", 30)
    phone.turn(midway=lambda: phone.context.set_offline(True))
    phone.shows("No connection: 3 s kept")
    assert server.sensor("offline")["status"] == "stale"
    phone.context.set_offline(False)
    only_spin(server, "offline")
    wait_for_samples(server, "offline", 10)
    history = server.get("/v1/history", sensor="offline")
    assert set(history["segment"]) == {0}
    assert np.diff(history["t"]).max() < 1


def test_a_hidden_page_is_a_break_and_comes_back_by_itself(server, take_phone):
    phone = take_phone(server.sensor("hidden")["phone_url"], script=IOS % "granted")
    wait_for_samples(server, "hidden", 10)
    phone.page.evaluate(SET_HIDDEN, True)
    assert "hidden" in server.wait_for_status("disconnected", "hidden")["message"]
    assert phone.page.evaluate("locks") == 0
    phone.page.evaluate(SET_HIDDEN, False)
    assert server.wait_for_status("streaming", "hidden")["reconnects"] == 1
    assert (server.get("/v1/attitude", sensor="hidden")["segment"], phone.page.evaluate("locks")) == (1, 1)
    phone.page.get_by_role("button", name="Stop").click()
    server.wait_for_status("disconnected", "hidden")


def test_an_iphone_is_asked_inside_the_tap_and_its_accelerometer_is_turned_round(server, take_phone):
    phone = take_phone(server.sensor("iphone")["phone_url"], script=IOS % "granted", accel_sign=-1)
    wait_for_samples(server, "iphone", 20)
    assert phone.page.evaluate("asked") == [True, True]
    assert server.get("/v1/attitude", sensor="iphone")["accel_g"] == pytest.approx(UP, abs=0.01)


def test_the_page_says_why_it_sends_nothing(server, take_phone):
    take_phone(server.sensor("denied")["phone_url"], script=IOS % "denied").shows("tap Allow")
    take_phone(server.sensor("denied")["phone_url"] + "x").shows("scan the code again")
    take_phone(server.sensor("bare")["phone_url"], has_sensors=False).shows("No motion comes from this device")
    assert server.sensor("denied")["samples"] == server.sensor("bare")["samples"] == 0


@pytest.mark.parametrize("command", ["record", "identify"])
def test_without_the_service(command, take_phone, tmp_path, monkeypatch):
    for variable in ("XDG_DATA_HOME", "HOME"):
        monkeypatch.setenv(variable, str(tmp_path))
    more = [tmp_path / "take.csv", "--duration", "0.3"] if command == "record" else ["--json"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*COMMAND, command, "phone", *more, *LOOPBACK], **pipes) as process:
        try:
            take_phone(next(found[0] for line in process.stderr if (found := re.search(r"https://\S+", line))))
            output, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 0, errors
    if command == "record":
        assert summaries(tmp_path / "take.csv")[0]["last"]["vertical"] == pytest.approx(UP, abs=0.01)
    else:
        assert json.loads(output)["protocol"] == "browser"
