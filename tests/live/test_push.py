"""Pushing by hand, and from programs that are not quite tidy."""

import json
import math
import time

import pytest
from scipy.spatial.transform import Rotation

from imu_service import replay
from tests.support.cli import until
from tests.support.instruments import times, turning
from tests.support.server import serve
from tests.support.turntable import about_z

BY_HAND = {
    "untimed": [[{"quaternion": about_z(10)}, {"quaternion": about_z(40)}]],
    "jump": [{"t": 0, "quaternion": about_z(-60)}, {"t": 0.01, "quaternion": about_z(40)}],
    "same_t": [{"t": 0.01, "quaternion": about_z(10)}, {"t": 0.01, "quaternion": about_z(40)}],
}


@pytest.fixture(scope="module")
def server():
    names = (*BY_HAND, "slow", "nan", "zeros", "worlds", "many", "手首", "raw", "mixed", "refused", "examples")
    with serve(*(f"{name}=push" for name in names)) as server:
        yield server


def push(server, name, body):
    return server.http.post(f"/v1/sensors/{name}/samples", content=json.dumps(body))


@pytest.mark.parametrize("name", BY_HAND)
def test_a_few_samples_show_before_the_source_is_stale(server, name):
    for body in BY_HAND[name]:
        push(server, name, body)
    state = until(lambda: (state := server.get("/v1/attitude", sensor=name))["seq"] == 1 and state, "the second")
    assert (state["euler_deg"]["yaw"], state["stale"]) == (pytest.approx(40), False)


def test_a_slow_sender_is_not_broken_up(server):
    for n in range(5):
        push(server, "slow", {"t": n * 0.4, "quaternion": about_z(60 * n)})
        time.sleep(0.4)
    state = server.get("/v1/attitude", sensor="slow")
    assert (state["segment"], state["turns"]) == (0, pytest.approx(240 / 360))


def test_nan_costs_only_its_own_sample(server):
    body = [{"t": n / 100, "quaternion": [math.nan if n == 1 else 1, 0, 0, 0]} for n in range(3)]
    assert push(server, "nan", body).json() == {"received": 2, "rejected": {"malformed": 1}}
    assert server.http.post("/v1/sensors/nan/samples", content="[" * 100_000).status_code == 422


def test_a_source_that_sends_only_zeros_is_told_so(server):
    push(server, "zeros", {"quaternion": [0, 0, 0, 0]})
    until(lambda: "zero_norm" in server.sensor("zeros")["message"], "the reason")


def test_up_is_checked_and_history_never_mixes_two_worlds(server):
    assert push(server, "worlds", {"quaternion": about_z(0), "up": "down"}).status_code == 422
    for rows, up in [(range(20), "-z"), (range(20, 40), "+z")]:
        push(server, "worlds", [{"t": n / 100, "quaternion": about_z(0), "up": up} for n in rows])
    history = server.get("/v1/history", sensor="worlds")
    assert (history["up"], history["seq"]) == ("+z", list(range(20, 40)))


def test_the_phone_apps_format_has_the_same_limit(server):
    values = {"qw": 1, "qx": 0, "qy": 0, "qz": 0}
    payload = [{"name": "orientation", "time": n * 10**7, "values": values} for n in range(10_001)]
    refused = push(server, "many", {"payload": payload})
    assert (refused.status_code, "10000" in refused.text, server.sensor("many")["samples"]) == (422, True, 0)
    assert push(server, "many", {"payload": payload[1:]}).json()["received"] == 10_000


def test_a_name_in_another_script_is_the_label(server):
    [name] = [sensor["name"] for sensor in server.get("/v1/sensors")["sensors"] if sensor["label"] == "手首"]
    assert name.isascii()
    assert push(server, name, {"quaternion": about_z(0)}).status_code == 200


def raw_samples(track, **extra):
    rows = zip(track.t.tolist(), track.gyro_dps.tolist(), track.accel_g.tolist(), strict=True)
    return [{"t": t, "gyro_dps": gyro, "accel_g": accel, **extra} for t, gyro, accel in rows]


def test_raw_samples_are_fused_and_a_magnetometer_gives_north(server):
    track = turning([0, 0, 1], 90, Rotation.from_euler("ZX", [40, 25], degrees=True), times(3))
    fields = track.attitude.inv().apply([0, 2e-5, -4e-5]).tolist()
    samples = [sample | {"mag": field} for sample, field in zip(raw_samples(track), fields, strict=True)]
    samples[7]["mag"] = [math.nan] * 3
    assert push(server, "raw", samples).json() == {"received": 301, "rejected": {}}
    state = server.get("/v1/attitude", sensor="raw")
    fused = Rotation.from_quat([state["quaternion"][part] for part in "xyzw"])
    assert math.degrees((fused.inv() * track.attitude[-1]).magnitude()) < 0.5
    assert (state["heading_deg"], server.sensor("raw")["fused"]) == (pytest.approx(140, abs=0.5), True)


def test_a_recording_of_pushed_samples_gives_the_magnetometer_back(tmp_path):
    track = turning([0, 0, 1], 90, Rotation.from_euler("x", 25, degrees=True), times(1))
    fields = track.attitude.inv().apply([0, 2e-5, -4e-5]).tolist()
    samples = [sample | {"mag": field} for sample, field in zip(raw_samples(track), fields, strict=True)]
    with serve("push", "--record", "--data", tmp_path) as server:
        push(server, "imu0", samples)
        history = server.get("/v1/history")
        server.call("DELETE", "/v1/sensors/imu0/recording")
    [path] = (tmp_path / "recordings").glob("*.csv")
    states = replay(path).states
    assert states.mag.tolist() == fields == [list(row) for row in zip(*history["mag"].values(), strict=True)]
    assert states.tilt_deg.tolist() == pytest.approx(history["tilt_deg"], abs=1e-9)
    assert history["tilt_deg"] == pytest.approx([25] * 101, abs=0.1)


def test_samples_without_a_quaternion_are_skipped_while_others_have_one(server):
    samples = raw_samples(turning([0, 0, 1], 0, t=times(0.39)))
    for sample in samples[1::2]:
        sample["quaternion"] = about_z(70)
    assert push(server, "mixed", samples).json() == {"received": 20, "rejected": {"malformed": 20}}
    later = samples[0] | {"t": 0.4}
    refused = push(server, "mixed", later)
    assert (refused.status_code, "with every sample" in refused.text) == (422, True)
    assert set(server.get("/v1/history", sensor="mixed")["segment"]) == {0}

    until(lambda: push(server, "mixed", later).is_success, "raw samples are taken after a pause")
    state = until(lambda: (state := server.get("/v1/attitude", sensor="mixed"))["segment"] and state, "the break")
    assert (state["euler_deg"]["yaw"], server.sensor("mixed")["fused"]) == (pytest.approx(0), True)


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        ({"accel_g": [0, 0, 1], "mag": [1, 2, 3]}, "the body holds no quaternion and no gyro_dps"),
        ({"quaternion": [1, 0, 0], "gyro_dps": [0, 0, 0]}, "quaternion is not four"),
        ({"gyro_dps": [0, 0]}, "gyro_dps is not three"),
        ({"gyro_dps": [0, 0, 0], "accel_g": 1}, "accel_g is not three"),
        ({"gyro_dps": [0, 0, 0], "mag": {"x": 1, "y": 2}}, "mag is not three"),
    ],
)
def test_a_refusal_names_the_field(server, sample, cause):
    refused = push(server, "refused", sample)
    assert (refused.status_code, refused.json()["detail"][: len(cause)]) == (422, cause)


def test_the_schemas_examples_are_taken(server):
    body = server.get("/openapi.json")["paths"]["/v1/sensors/{name}/samples"]["post"]["requestBody"]
    examples = body["content"]["application/json"]["examples"]
    for name in ("raw", "attitude"):
        assert push(server, "examples", examples[name]["value"]).json() == {"received": 1, "rejected": {}}
