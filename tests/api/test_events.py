"""Tricks beside spins, on the stream and by REST; filters; and one sensor as another sees it."""

import itertools
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from imu_service.core.events.event import StoredTrick
from tests.support.cli import until
from tests.support.schemas import exactly
from tests.support.server import messages, next_of, serve
from tests.support.turntable import Pusher, about_z

CONFIG = """
[sensors.enu]
frame = "enu"
[sensors.ned]
frame = "ned"
[sensors."手首"]
min_degrees = 100
"""


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    (folder / "imu.toml").write_text(CONFIG, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def server(data):
    degrees = np.interp(
        np.arange(1600) / 100, [1, 3, 5, 5.5, 8, 9, 11, 12.5], [0, 720, 720, 900, 900, 1260, 1260, 1800]
    )
    rows = [",".join(map(str, (1.8e9 + index / 100, *about_z(each)))) for index, each in enumerate(degrees)]
    (data / "take.csv").write_text("\n".join(["t,qw,qx,qy,qz", *rows]))
    sources = [f"{name}=push" for name in ("a", "enu", "ned", "plain", "slow", "fast", "手首")]
    with serve(
        *sources,
        *(f"{name}={data / 'take.csv'}" for name in "bc"),
        "--speed",
        100,
        "--data",
        data,
        "--config",
        data / "imu.toml",
    ) as server:
        yield server


def jump(pusher, *degrees):
    for each in degrees:
        pusher.rest(1)
        pusher.turn(each)
        pusher.rest(2)


def test_a_client_can_choose_its_events_and_resume_them(server):
    pusher = Pusher(server, "a")
    with server.stream("sensor=a&hz=0&events=spin") as old, server.stream("sensor=a&hz=0&events=trick") as new:
        jump(pusher, 360, 540, 720)
        heard = list(itertools.islice((message for message in messages(new) if message["type"] != "sensor"), 3))
        kinds = (message["type"] for message in messages(old) if message["type"] != "sensor")
        assert list(itertools.islice(kinds, 6)) == ["spin_start", "spin_end"] * 3
    page = server.get("/v1/tricks", sensor="a", limit=2)
    tricks = page["tricks"] + server.get("/v1/tricks", sensor="a", after=page["next"])["tricks"]
    assert [{"type": "trick", **trick} for trick in tricks] == heard
    assert [trick["degrees"] for trick in tricks] == approx([360, 540, 720], abs=10)
    assert server.get(f"/v1/tricks/{tricks[1]['id']}") == tricks[1]
    exactly(StoredTrick, tricks[1])
    assert "imu_tricks_total 0" not in server.http.get("/metrics").text

    with server.stream(f"sensor=a&hz=0&events=spin,trick&after_trick={tricks[0]['id']}") as resumed:
        jump(pusher, 180)
        assert [next_of("trick", resumed)["degrees"] for _ in range(3)] == approx([540, 720, 180], abs=10)


@pytest.mark.parametrize(("kind", "sensor"), [("spins", "b"), ("tricks", "c")])
def test_filters_by_time_and_size_and_a_damaged_row(server, data, kind, sensor):
    def found(query):
        events = server.get(f"/v1/{kind}?sensor={sensor}&{query}")[kind]
        return [round(event["degrees"] / 180) * 180 for event in events]

    server.wait_for_status("ended", sensor)
    events = server.get(f"/v1/{kind}", sensor=sensor)[kind]
    between = events[1]["start_unix"] + 0.5
    in_utc, in_tokyo = (
        datetime.fromtimestamp(between, zone).isoformat() for zone in (UTC, timezone(timedelta(hours=9)))
    )
    for instant in (between, in_utc.replace("+00:00", "Z"), in_tokyo, datetime.fromtimestamp(between).isoformat()):
        assert (found(f"until={instant}"), found(f"since={instant}")) == ([720, 180], [360, 540])
    assert (found("min_degrees=500"), found(f"min_degrees=300&last=1&until={between}")) == ([720, 540], [720])
    assert server.get(f"/v1/{kind}", sensor=sensor, min_degrees=500, limit=1)["next"] == events[0]["id"]
    for query in ("since=noon", "until=nan", "min_degrees=-1"):
        assert server.http.get(f"/v1/{kind}?{query}").status_code == 422

    with closing(sqlite3.connect(data / "spins.sqlite")) as database, database:
        database.execute(f"UPDATE {kind} SET {kind[:-1]} = 'torn' WHERE id = ?", (events[1]["id"],))
    assert found("") == [720, 360, 540]
    assert server.http.get(f"/v1/{kind}/{events[1]['id']}").status_code == 404
    assert "damaged" in server.output


def test_a_name_in_another_script_is_the_label_and_finds_its_options(server):
    [sensor] = [sensor for sensor in server.get("/v1/sensors")["sensors"] if sensor["label"] != sensor["name"]]
    assert (sensor["label"], sensor["name"].isascii(), sensor["locked"]) == ("手首", True, ["min_degrees"])


def test_relative_attitude_across_worlds(server):
    ned_to_enu = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    thigh, knee = Rotation.random(rng=1), Rotation.from_euler("ZYX", [10, -50, 20], degrees=True)
    poses = {"enu": thigh * knee, "ned": ned_to_enu.inv() * thigh, "plain": thigh}
    assert server.http.get("/v1/relative?sensor=enu&to=ned").status_code == 503
    for name, pose in poses.items():
        Pusher(server, name, lambda _, pose=pose: pose.as_quat(scalar_first=True)).rest()
    for other, shared_north in [("ned", True), ("plain", False)]:
        relative = server.get("/v1/relative", sensor="enu", to=other)
        assert list(relative["euler_deg"].values()) == approx([10, -50, 20])
        assert list(relative["quaternion"].values()) == approx(knee.as_quat(canonical=True, scalar_first=True))
        assert np.multiply(relative["axis"], relative["angle_deg"]) == approx(knee.as_rotvec(degrees=True))
        assert relative["shared_north"] is shared_north
    itself = server.get("/v1/relative", sensor="enu", to="enu")
    assert (itself["angle_deg"], itself["axis"]) == (approx(0, abs=1e-9), None)
    assert server.http.get("/v1/relative?sensor=enu&to=nobody").status_code == 404


def test_relative_attitude_is_of_one_instant_until_a_sensor_stops(server):
    Pusher(server, "slow").send([0.1] * 300)
    Pusher(server, "fast").send([0.1] * 900)
    relative = server.get("/v1/relative", sensor="fast", to="slow")
    slow, fast = (server.get("/v1/attitude", sensor=name) for name in ("slow", "fast"))
    then_deg = fast["euler_deg"]["yaw"] - 10 * (fast["unix"] - slow["unix"])
    assert (relative["skew_s"], relative["angle_deg"]) == (0, approx(then_deg - slow["euler_deg"]["yaw"], abs=1e-3))
    until(lambda: server.get("/v1/relative", sensor="fast", to="slow")["skew_s"] > 0, "the skew shows")
