"""Restarts, hidden tabs, tokens, proxies, and servers that have little to say."""

import csv
import json
import re
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.spatial.transform import Rotation

from tests.dashboard.looking import Picture, download, press, wait_for_figures
from tests.dashboard.motions import Feeder, spin
from tests.support.cli import until
from tests.support.server import serve

SET_HIDDEN = """(value) => {
    Object.defineProperty(document, "hidden", { value, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"));
}"""


@pytest.mark.parametrize("expected_errors", [["net::ERR_", "WebSocket connection"]])
def test_no_spin_is_missed_or_repeated_across_restarts(page, tmp_path):
    degrees = page.locator("#spin-rows .degrees")
    with serve("push", "--data", tmp_path / "first") as server:
        page.goto(server.url)
        Feeder(server).send(spin(400))
        expect(degrees).to_have_text(["400.0°"])
    expect(page.locator("#status")).to_have_text("No server")
    expect(page.locator("#yaw")).to_have_css("filter", "grayscale(1)")

    # The same store, and then a new one, whose ids start again.
    for folder, turned, listed in [("first", 500, [500, 400]), ("second", 600, [600, 500, 400])]:
        page.context.set_offline(True)
        with serve("push", "--data", tmp_path / folder, "--port", server.port) as server:
            Feeder(server).send(spin(turned))
            page.context.set_offline(False)
            expect(degrees).to_have_text([f"{each}.0°" for each in listed])
            wait_for_figures(page, 0.1, yaw=(turned + 180) % 360 - 180)


def test_a_hidden_tab_gets_spins_but_no_states_and_is_current_on_return(dashboard, sensor):
    kinds = []
    with dashboard.expect_websocket(lambda opened: "hz=0" in opened.url) as hidden:
        dashboard.evaluate(SET_HIDDEN, True)
    hidden.value.on("framereceived", lambda text: kinds.append(json.loads(text)["type"]))
    sensor.send(spin(450))
    expect(dashboard.locator("#spin-rows tr")).to_have_count(1)
    assert "spin_end" in kinds
    assert "state" not in kinds

    dashboard.evaluate(SET_HIDDEN, False)
    wait_for_figures(dashboard, 0.1, yaw=90)
    until(
        lambda: Picture(dashboard, "#plot-rate canvas").mask("--rate").any(axis=1).mean() > 0.3, "the spin is plotted"
    )
    expect(dashboard.locator("#spin-rows tr")).to_have_count(1)


def test_the_table_keeps_the_newest_thousand_spins(dashboard, sensor):
    swings = np.abs(np.arange(9 * 1010) % 18 - 9) * 20  # 180° and back, in steps of 20°
    for part in np.array_split(swings, 10):
        sensor.send(Rotation.from_euler("z", part[:, None], degrees=True))
    sensor.send(spin(-1000, axis=(1, 0, 0)))
    expect(dashboard.locator("#spin-rows .direction").first).to_have_text("flip or roll")
    expect(dashboard.locator("#spin-count")).to_have_text("newest 1,000")
    expect(dashboard.locator("#spin-rows tr")).to_have_count(1000)


def test_the_trace_is_bounded_however_many_states_come(dashboard):
    kept = dashboard.evaluate("""async () => {
        const trace = new (await import("./static/js/plots/trace.js")).Trace();
        const still = { quaternion: { w: 1, x: 0, y: 0, z: 0 }, euler_deg: {}, vertical: [0, 0, 1], rate_dps: 0 };
        for (let seq = 0; seq <= 100_000; seq++) trace.add({ ...still, seq, segment: 0, t: seq / 1000 });
        return [trace.points.length, trace.points[0].t, trace.points.at(-1).t];
    }""")
    assert 3600 <= kept[0] <= 14_400
    assert kept[1:] == pytest.approx([40, 100], abs=0.02)


@pytest.mark.parametrize("expected_errors", [["401"]])
def test_it_asks_for_the_token_and_uses_it_everywhere(page):
    with serve("sim:turntable", "--token", "open+sesame&1", "--record") as server:
        page.goto(server.url)
        for token in ("wrong", "open+sesame&1"):
            expect(page.locator("#token-problem")).to_have_text("" if token == "wrong" else re.compile("refused"))
            page.fill("#token", token)
            press(page, "Connect")
        wait_for_figures(page, 1, rate=200)
        page.reload()
        wait_for_figures(page, 1, rate=200)
        press(page, "Recordings")
        assert download(page, page.locator("#recordings a")).startswith("sensor,seq,")

        page.evaluate("sessionStorage.clear()")
        page.goto(f"{server.url}/?token=open%2Bsesame%261")
        wait_for_figures(page, 1, rate=200)
        assert page.url == f"{server.url}/"
        page.locator("#demo").get_by_role("link", name="playground").click()
        expect(page.locator("#m00")).not_to_be_empty()
        page.close()


@contextmanager
def proxy_with_prefix(port):
    """Gives the address of a proxy that takes /imu off each path, and passes websockets on."""

    def pump(source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data.replace(b"GET /imu/", b"GET /"))
            sink.shutdown(socket.SHUT_WR)

    def relay(client, *_):
        with socket.create_connection(("127.0.0.1", port)) as upstream:
            threading.Thread(target=pump, args=(client, upstream), daemon=True).start()
            pump(upstream, client)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), relay) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_address[1]}/imu/"
        finally:
            proxy.shutdown()


def test_it_stays_under_the_prefix_of_a_proxy(page, server, sensor):
    paths = []
    for event in ("request", "websocket"):
        page.on(event, lambda sent: paths.append(urlsplit(sent.url).path))
    with proxy_with_prefix(server.port) as url:
        page.goto(f"{url}?sensor={sensor.name}")
        sensor.send(spin(450))
        wait_for_figures(page, 0.1, yaw=90)
        page.get_by_role("link", name="Playground").click()
        expect(page.locator("#m00")).not_to_be_empty()
        page.close()
    assert "/imu/v1/stream" in paths
    assert [path for path in paths if not path.startswith("/imu/")] == []


def test_no_sensor_yet_and_then_a_bare_one_whose_texts_stay_text(page, server, sensor):
    """A hub passes on whatever an edge calls a sensor."""
    sensor.send(spin(360))
    name, markup = '=1+1,"<i>"', "<img src=x>"
    nothing = dict.fromkeys(["protocol", "baud", "hz", "tare", "playback", "recording"])
    bare = server.sensor(sensor.name) | nothing | {"name": name, "controls": [], "source": markup, "warnings": [markup]}
    bare |= {"kind": "mqtt", "label": name}
    [stored] = server.get("/v1/spins", sensor=sensor.name)["spins"]
    spins = [stored | {"sensor": name, "start_unix": None, "flags": ["cut", markup]}]
    state = server.get("/v1/attitude", sensor=sensor.name)
    state |= {"unix": None, "heading_deg": None, "calibration": {markup: 3}}
    history = server.get("/v1/history", sensor=sensor.name)
    answers = {"sensors": {"sensors": []}, "spins": {"spins": spins}, "attitude": state, "history": history}
    answers |= {"tricks": {"tricks": []}, "alerts": {"alerts": []}}
    page.route("**/v1/*", lambda route: route.fulfill(json=answers[urlsplit(route.request.url).path[4:]]))
    page.route_web_socket(re.compile("/v1/stream"), lambda stream: stream.send(json.dumps({"type": "sensor"} | bare)))

    page.goto(server.url)
    expect(page.locator("#status")).to_have_text("No sensor")
    expect(page.locator("#notices")).to_contain_text("Plug one in")

    answers["sensors"] = {"sensors": [bare]}
    expect(page.locator("#sensor")).to_have_text(name)
    for selector in ("#source", "#notices", "#spin-rows .flags", "#calibration"):
        expect(page.locator(selector)).to_contain_text(markup)
    expect(page.locator("#heading")).to_have_text("–")
    expect(page.locator("#toolbar button:visible")).to_have_text(["Open a file…"])
    assert not re.search("null|undefined|NaN", page.inner_text("main"))
    [row] = csv.DictReader(download(page, page.locator("#spins-csv")).splitlines())
    assert (row["sensor"], row["start_unix"]) == (f"'{name}", "")
