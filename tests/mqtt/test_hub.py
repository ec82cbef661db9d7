"""What a hub serves, beside what its edge serves."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service import Corrections, replay
from imu_service.live.sensor_info import SensorInfo
from imu_service.live.sources.push import STALE_AFTER_S
from tests.mqtt.fleet import spins, wait_for_status
from tests.support.chip import BIASED, motion, samples_of
from tests.support.cli import until
from tests.support.schemas import exactly
from tests.support.server import messages, next_of, serve
from tests.support.turntable import Pusher


def without(fields, *names):
    return {name: value for name, value in fields.items() if name not in names}


def wait_for_latest(hub, edge):
    def same():
        ours, theirs = (server.http.get("/v1/attitude").json() for server in (hub, edge))
        own = ("sensor", "segment", "age_s", "stale")
        return without(ours, *own) == without(theirs, *own)

    until(same, "the hub has the edge's latest state")


def test_a_hub_serves_the_numbers_of_its_edge(fleet):
    edge = fleet.edge("sim:demo?noise=0.1")
    hub = fleet.hub()
    sensor = wait_for_status(hub, "streaming")
    exactly(SensorInfo, sensor)
    assert sensor.keys() == edge.sensor().keys()
    assert (sensor["kind"], sensor["source"], sensor["controls"]) == ("mqtt", "sim:demo?noise=0.1 on rig", [])

    spin = hub.wait_for_spins(1)[0]
    assert without(spin, "id") == without(spins(edge)[0], "id") | {"sensor": "rig.imu0"}

    until(lambda: len(hub.http.get("/v1/history").json().get("t", [])) > 70, "more than one block of history")
    ours, theirs = hub.get("/v1/history"), edge.get("/v1/history")
    rows = [theirs["seq"].index(seq) for seq in ours["seq"]]
    assert 10 < len(rows) < len(theirs["seq"])
    for name in ("t", "unix", "heading_deg", "rate_dps", "lambda", "turns"):
        assert ours[name] == pytest.approx(np.array(theirs[name])[rows], rel=1e-12)
    for name in ("quaternion", "euler_deg", "vertical"):
        for part, column in ours[name].items():
            assert column == pytest.approx(np.array(theirs[name][part])[rows], abs=1e-9)

    past = hub.get("/v1/attitude", t=ours["t"][5])
    assert past["gyro_dps"] == edge.get("/v1/attitude", t=ours["t"][5])["gyro_dps"]


def test_a_hub_has_the_magnetometer_the_tilt_and_the_linear_acceleration_of_its_edge(fleet):
    edge, hub = fleet.edge("push", "--frame", "ned", "--world", "enu"), fleet.hub("--alert", "tilt>20")
    attitude = Rotation.from_euler("ZX", [70, 30], degrees=True)
    mag, accel_g = attitude.inv().apply([[2e-5, 0, 4e-5], [0.1, 0, -1]]).tolist()
    sample = {"quaternion": attitude.as_quat(scalar_first=True).tolist(), "accel_g": accel_g, "mag": mag}
    edge.call("POST", "/v1/sensors/imu0/samples", json=[sample | {"t": row / 100} for row in range(10)])
    wait_for_latest(hub, edge)
    state, history = hub.get("/v1/attitude"), hub.get("/v1/history")
    assert (state["mag"], state["tilt_deg"]) == (mag, pytest.approx(30))
    assert state["linear_accel_g"] == pytest.approx([0, 0.1, 0])
    assert history["tilt_deg"][-1] == state["tilt_deg"] == hub.get("/v1/alerts")["alerts"][0]["value"]
    for name in ("mag", "linear_accel_g"):
        assert [history[name][axis][-1] for axis in "xyz"] == pytest.approx(state[name], abs=1e-12)

    edge.call("POST", "/v1/sensors/imu0/tare?full=true")
    wait_for_latest(hub, edge)
    assert hub.get("/v1/history")["tilt_deg"] == [pytest.approx(0, abs=1e-9)]


def test_the_stream_has_states_and_both_ends_of_a_spin(fleet):
    edge, hub = fleet.edge(), fleet.hub()
    pusher = Pusher(edge)
    pusher.rest()
    wait_for_latest(hub, edge)
    with hub.stream("sensor=rig.imu0") as stream:
        assert next_of("sensor", stream)["name"] == "rig.imu0"
        pusher.turn(360)
        start = next_of("spin_start", stream)
        pusher.rest()
        end = next_of("spin_end", stream)
        assert (start["key"], start["id"], start["sensor"]) == (end["key"], None, "rig.imu0")
        assert end == hub.get(f"/v1/spins/{end['id']}") | {"type": "spin_end"}
        pusher.rest()
        state = next(message for message in messages(stream) if message.get("t", 0) > 3.5)
        assert state.keys() - {"type"} == edge.get("/v1/attitude").keys() - {"age_s", "stale"}


def test_a_new_hub_has_a_halted_sensor_with_its_true_age_and_follows_a_tare(fleet):
    edge = fleet.edge()
    pusher = Pusher(edge)
    pusher.turn(90)
    pusher.rest()
    edge.wait_for_status("stale")
    hub = fleet.hub()
    wait_for_latest(hub, edge)
    before = hub.get("/v1/attitude")
    assert before["age_s"] > STALE_AFTER_S
    assert hub.get("/v1/vertical", vector="1,2,3") == edge.get("/v1/vertical", vector="1,2,3")

    edge.call("POST", "/v1/sensors/imu0/tare")
    wait_for_latest(hub, edge)
    assert hub.get("/v1/attitude")["segment"] > before["segment"]
    assert hub.get("/v1/history")["euler_deg"]["yaw"] == [pytest.approx(0, abs=1e-9)]


def test_controls_are_refused_and_local_sensors_keep_theirs(fleet):
    fleet.edge()
    hub = fleet.hub("push")
    wait_for_status(hub, "connecting")
    for method, control in [("POST", "tare"), ("DELETE", "tare"), ("POST", "recording"), ("POST", "samples")]:
        answer = hub.http.request(method, f"/v1/sensors/rig.imu0/{control}")
        assert (answer.status_code, "runs on another machine" in answer.text) == (409, True)
    assert hub.http.patch("/v1/sensors/rig.imu0/playback", json={"paused": True}).status_code == 409
    Pusher(hub).rest()
    assert hub.call("POST", "/v1/sensors/imu0/tare")["tare"] == "heading"


def test_prefixes_split_a_fleet_and_a_name_tells_them_apart(fleet):
    url = fleet.broker.url
    with (
        serve("push", "--publish", f"{url}/lab", "--node", "rig") as outer,
        serve("push", "--publish", f"{url}/lab/cellar", "--node", "rig") as inner,
        serve(f"{url}/lab") as one,
        serve(f"{url}/lab", f"cellar={url}/lab/cellar") as both,
    ):
        Pusher(outer).spin(360)
        Pusher(inner).spin(720)
        found = {spin["sensor"]: round(spin["degrees"]) for spin in both.wait_for_spins(2)}
        assert found == {"rig.imu0": 360, "cellar.rig.imu0": 720}
        assert [round(spin["degrees"]) for spin in one.wait_for_spins(1)] == [360]


def test_a_calibrated_edge_at_rest_has_no_linear_acceleration_on_the_hub_or_in_its_recording(fleet, tmp_path):
    errors = {"accel_offset_g": (0.04, -0.03, 0.06), "accel_scale": (1.01, 0.99, 1.02)}
    (file := tmp_path / "corrections.json").write_bytes(Corrections.of(errors).to_file())
    edge, hub = fleet.edge("push", "--corrections", file, "--mount", "30,-20,70", "--record"), fleet.hub()
    edge.call("POST", "/v1/sensors/imu0/samples", json=samples_of(BIASED.but(**errors).rows(motion(10))))
    edge.call("POST", "/v1/sensors/imu0/tare?full=true")
    wait_for_latest(hub, edge)
    for server in (edge, hub):
        latest = [part[-1] for part in server.get("/v1/history")["linear_accel_g"].values()]
        assert latest == pytest.approx(edge.get("/v1/attitude")["linear_accel_g"], abs=1e-9)
        assert np.linalg.norm(latest) < 0.03
    edge.call("DELETE", "/v1/sensors/imu0/recording")
    [recording] = (fleet.folder / "rig" / "recordings").iterdir()
    assert np.linalg.norm(replay(recording).states.linear_accel_g.mean(axis=0)) < 0.005
