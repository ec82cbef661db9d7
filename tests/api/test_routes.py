"""The REST routes, on one server whose push sources each serve one test."""

import math

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from scipy.spatial.transform import Rotation

from imu_service.api import schemas
from imu_service.core.events.event import SPIN
from imu_service.live.sensor_info import SensorInfo
from tests.support.cli import run, until
from tests.support.schemas import exactly
from tests.support.server import messages, next_of, serve
from tests.support.turntable import Pusher, about_z

NAMES = ("slanted", "empty", "tared", "paged", "mixed", "phone", "counted")


def slanted(degrees):
    return Rotation.from_euler("ZX", [degrees, 30], degrees=True)


def slanted_quaternion(degrees):
    return slanted(degrees).as_quat(scalar_first=True).tolist()


@pytest.fixture(scope="module")
def server():
    with serve(*(f"{name}=push" for name in NAMES), "--frame", "enu") as server:
        pusher = Pusher(server, "slanted", slanted_quaternion)
        pusher.rest(0.01)
        pusher.turn(432)  # 1.2 s, to a yaw of 72°
        yield server


def test_attitude(server):
    state = server.get("/v1/attitude", sensor="slanted")
    exactly(schemas.Attitude, state)
    assert state["euler_deg"] == pytest.approx({"yaw": 72, "pitch": 0, "roll": 30}, abs=1e-9)
    assert [state[name] for name in ("rate_dps", "lambda", "turns", "heading_deg")] == pytest.approx(
        [360, math.pi, 1.2, 18]
    )
    between = server.get("/v1/attitude", sensor="slanted", t=0.1234)
    assert (between["t"], between["euler_deg"]["yaw"]) == pytest.approx((0.1234, 0.1234 * 360))


def test_other_forms(server):
    def form(name):
        answer = server.get("/v1/attitude", sensor="slanted", **{"as": name})
        exactly(schemas.Attitude, answer)
        return answer["as"]

    truth = slanted(72)
    w, x, y, z = slanted_quaternion(432)
    assert np.array(form("matrix")) == pytest.approx(truth.as_matrix())
    assert form("rotvec") == pytest.approx(truth.as_rotvec())
    assert np.multiply(*form("axis_angle").values()) == pytest.approx(truth.as_rotvec(degrees=True))
    assert form("euler:YZY")["angles_deg"] == pytest.approx(truth.as_euler("YZY", degrees=True))
    assert np.array(form("su2")) == pytest.approx(np.array([[[w, x], [y, z]], [[-y, z], [w, -x]]]))


@pytest.mark.parametrize("vector", ["0,2,0", "0,1e308,0", "0,5e-324,0"])
def test_vertical(server, vector):
    answer = server.get("/v1/vertical", sensor="slanted", vector=vector)
    assert (answer["vertical"], answer["elevation_deg"], answer["all"]["+M3"]) == pytest.approx((0.5, 30, 0.5))
    assert answer["all"]["-Minv1"] == pytest.approx(-slanted(72).inv().apply([0, 1, 0])[0])


def test_history(server):
    columns = server.get("/v1/history", sensor="slanted", since=0.1, until=0.4, hz=10)
    exactly(schemas.History, columns)
    assert columns["euler_deg"]["yaw"] == pytest.approx([36, 72, 108, 144])
    assert server.get("/v1/history", sensor="slanted", since=-0.025)["seq"] == [118, 119, 120]
    assert server.get("/v1/history", sensor="slanted", since=5)["quaternion"]["w"] == []


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/v1/attitude", 422),
        ("GET", "/v1/attitude?sensor=nobody", 404),
        ("GET", "/v1/attitude?sensor=empty", 503),
        ("GET", "/v1/attitude?sensor=slanted&t=9", 404),
        ("GET", "/v1/attitude?sensor=slanted&t=nan", 422),
        ("GET", "/v1/attitude?sensor=slanted&as=euler:ZZX", 422),
        ("GET", "/v1/vertical?sensor=slanted&vector=0,0,0", 422),
        ("GET", "/v1/vertical?sensor=slanted&vector=1,inf,0", 422),
        ("GET", "/v1/history?sensor=slanted&hz=0", 422),
        ("GET", "/v1/spins?sensor=nobody", 404),
        ("GET", "/v1/spins?limit=1001", 422),
        ("GET", f"/v1/spins?after={2**63}", 422),
        ("GET", "/v1/spins/999999", 404),
        ("POST", "/v1/sensors/empty/tare", 503),
        ("PATCH", "/v1/sensors/empty/playback", 409),
        ("POST", "/v1/sensors/empty/samples", 422),
    ],
)
def test_errors_are_one_line(server, method, path, status):
    answer = server.http.request(method, path, json=None if method == "GET" else {})
    assert answer.status_code == status
    assert answer.json()["detail"].isprintable()


@pytest.mark.parametrize(("path", "status"), [("/attitude", 404), ("/v1/stream", 404), ("/v1/sensors/empty/tare", 405)])
def test_a_wrong_route_points_to_the_list(server, path, status):
    answer = server.http.get(path)
    assert answer.status_code == status
    assert "/docs" in answer.json()["detail"]
    assert ("allow" in answer.headers) == (status == 405)


def test_a_tare_zeroes_and_can_be_undone_and_is_no_motion(server):
    def shown():
        state = server.get("/v1/attitude", sensor="tared")
        return [*state["euler_deg"].values(), (state["heading_deg"] + 1) % 360 - 1, state["turns"]]

    pusher = Pusher(server, "tared", slanted_quaternion)
    pusher.spin(530)
    with server.stream("sensor=tared&hz=all") as stream:
        assert server.call("POST", "/v1/sensors/tared/tare")["tare"] == "heading"
        assert shown() == pytest.approx([0, 0, 30, 0, 0], abs=1e-9)
        pusher.rest(0.1)
        exactly(SensorInfo, server.call("POST", "/v1/sensors/tared/tare?full=true"))
        pusher.rest(0.1)
        assert shown() == pytest.approx([0, 0, 0, 0, 0], abs=1e-9)
        assert {next_of("state", stream)["rate_dps"] for _ in range(20)} == {0}
        pusher.spin(270)
        assert shown() == pytest.approx([-90, 0, 0, 90, 0.75], abs=1e-9)
        assert next_of("spin_end", stream)["body_axis"] == pytest.approx([0, 0, 1], abs=1e-9)
        assert np.abs(np.diff(server.get("/v1/history", sensor="tared")["turns"])).max() < 0.011
        server.call("DELETE", "/v1/sensors/tared/tare")
        assert next(message for message in messages(stream) if message["type"] == "sensor" and not message["tare"])
    assert shown() == pytest.approx([80, 0, 30, 10, 800 / 360], abs=1e-9)
    assert len(server.get("/v1/spins", sensor="tared")["spins"]) == 2


def test_pages_of_spins(server):
    Pusher(server, "paged").spin(times=5)
    first = server.get("/v1/spins", sensor="paged", limit=3)
    second = server.get("/v1/spins", sensor="paged", limit=2, after=first["next"])
    exactly(schemas.page_of(SPIN), first)
    assert [round(spin["start_t"] / 2) for spin in first["spins"] + second["spins"]] == [0, 1, 2, 3, 4]
    assert second["next"] is None
    assert server.get("/v1/spins", sensor="paged", last=2) == second
    assert server.get(f"/v1/spins/{first['next']}") == first["spins"][-1]


def test_bad_pushed_samples_are_counted_and_skipped(server):
    good = {"quaternion": {"w": 1, "x": 0, "y": 0, "z": 0}, "gyro_dps": [0, 0, 0], "accel_g": [0, 0, 1]}
    bad = [{"t": 0.01, "quaternion": [1, 0]}, "text", {"t": 0.03, "quaternion": [0, 0, 0, 0]}, {"t": "soon", **good}]
    body = {"samples": [{"t": 0, **good}, *bad, {"t": 0.05, **good}, {"t": 0.06, **good}]}
    assert server.call("POST", "/v1/sensors/mixed/samples", json=body) == {"received": 4, "rejected": {"malformed": 3}}
    server.call("POST", "/v1/sensors/mixed/samples", json={"t": 0.07, **good})
    in_milliseconds = server.http.post("/v1/sensors/mixed/samples", json={"t": 1.7e12, **good})
    assert (in_milliseconds.status_code, "--time-unit" in in_milliseconds.text) == (422, True)
    sensor = server.sensor("mixed")
    assert (sensor["samples"], sensor["rejected"]) == (4, {"malformed": 3, "zero_norm": 1})
    assert server.get("/v1/attitude", sensor="mixed")["accel_g"] == [0, 0, 1]


def test_the_sensor_logger_app(server):
    def send(rows, names=("orientation", "gyroscope", "gravity")):
        def values(name, row):
            if name == "orientation":
                return dict(zip(("qw", "qx", "qy", "qz"), about_z(3.6 * row), strict=True), yaw=0, pitch=0, roll=0)
            return {"z": math.tau, "y": 0, "x": 0}

        entry = lambda name, row: {"name": name, "time": 17 * 10**17 + row * 10**7, "values": values(name, row)}  # noqa: E731
        body = {"messageId": 0, "sessionId": "s", "payload": [entry(name, row) for row in rows for name in names]}
        return server.call("POST", "/v1/sensors/phone/samples", json=body)

    assert send(range(5), names=["gravity"])["received"] == 0
    until(lambda: "Orientation" in server.sensor("phone")["message"], "advice")
    send(range(50))
    send(range(55, 101))
    assert send(range(50, 55)) == {"received": 0, "rejected": {"out_of_order": 5}}
    state = server.get("/v1/attitude", sensor="phone")
    assert [state["t"], state["turns"], state["gyro_dps"][2]] == pytest.approx([1, 1, 360], rel=1e-4)
    assert state["unix"] == pytest.approx(17e8 + 1, abs=1e-3)


def test_a_monitor_may_ask_for_the_head_alone(server):
    assert server.http.head("/healthz").status_code == 200


def test_metrics_and_offline_docs(server):
    Pusher(server, "counted").rest(0.25)
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    values = {(sample.name, *sample.labels.values()): sample.value for each in families for sample in each.samples}
    assert (values["imu_samples_total", "counted"], values["imu_streaming", "empty"]) == (25, 0)
    page = server.http.get("/docs").text
    assert "://" not in page
    assert server.http.get("/static-offline-docs/swagger-ui-bundle.js").status_code == 200


def test_the_health_check_and_the_metrics_give_the_version(server):
    version = run("--version").stdout.split()[-1]
    assert server.get("/healthz") == {"status": "ok", "version": version}
    assert f'imu_build_info{{version="{version}"}} 1.0' in server.http.get("/metrics").text
