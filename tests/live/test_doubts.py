"""A live sensor is judged from its samples so far, and what it said under a wrong guess is marked afterwards."""

import itertools

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from imu_service.core.events.event import StoredSpin
from imu_service.live.sensor_info import SensorInfo
from tests.support.cli import run, until
from tests.support.schemas import exactly
from tests.support.server import messages, serve
from tests.support.turntable import Pusher


def push(server, first_t, rotations, **vectors):
    samples = [
        {
            "t": first_t + row / 100,
            "quaternion": quaternion,
            **{name: each[row].tolist() for name, each in vectors.items()},
        }
        for row, quaternion in enumerate(rotations.as_quat(scalar_first=True).tolist())
    ]
    server.call("POST", "/v1/sensors/imu0/samples", json=samples)


def test_evidence_that_overturns_a_guess_is_announced_and_flags_what_was_stored():
    """The world has y up. Until the accelerometer tells, +z is assumed, and a level turn reads as a flip."""
    turn = Rotation.from_rotvec(np.outer(np.interp(range(400), [50, 150], [0, 360]), [0, 1, 0]), degrees=True)
    t = np.arange(3000) / 100
    sway = Rotation.from_rotvec(np.sin(np.outer(t, [1.1, 0.7, 1.7])) * [30, 40, 30], degrees=True)
    with serve("push") as server, server.stream("hz=0") as stream:
        push(server, 0, turn)
        server.call("PATCH", "/v1/sensors/imu0/settings", json={"min_rate": 20})
        assert [doubt["about"] for doubt in server.sensor()["doubts"]] == ["up"]
        assert [spin["flags"] for spin in server.get("/v1/spins")["spins"]] == [[]]

        push(server, 4, sway, accel_g=sway.inv().apply([0, 1, 0]))
        rest = Rotation.concatenate([sway[-1] * Rotation.identity(100), turn * sway[-1]])
        push(server, 34, rest, accel_g=rest.inv().apply([0, 1, 0]))
        announced = next(itertools.dropwhile(lambda message: not message.get("checked"), messages(stream)))
        exactly(SensorInfo, {name: value for name, value in announced.items() if name != "type"})
        assert (announced["convention"]["up"], announced["checked"], announced["doubts"]) == ("+y", ["gravity"], [])
        assert len(announced["warnings"]) == 1
        for kind in ("spins", "tricks"):
            events = server.get(f"/v1/{kind}")[kind]
            assert [(round(each["vertical"]), each["flags"]) for each in events] == [(0, ["doubtful"]), (1, [])]


def test_a_contradiction_flags_what_was_stored_under_the_same_options():
    """The gyro, which reads three times too much, turns up only after the second spin."""
    turn = Rotation.from_rotvec(np.outer(np.interp(range(400), [50, 150], [0, 360]), [0, 0, 1]), degrees=True)
    t = np.arange(3001) / 100
    sway = Rotation.from_rotvec(np.sin(np.outer(t, [1.1, 0.7, 1.7])) * [30, 40, 30], degrees=True)
    with serve("push") as server:
        push(server, 0, turn)
        server.call("PATCH", "/v1/sensors/imu0/settings", json={"gyro_unit": "deg/s"})
        push(server, 4, turn)
        push(server, 8, sway[:-1], gyro_dps=(sway[:-1].inv() * sway[1:]).as_rotvec(degrees=True) * 300)
        until(lambda: server.get("/v1/spins")["spins"][1]["flags"] == ["doubtful"], "the flag")
        assert server.get("/v1/spins")["spins"][0]["flags"] == []
        doubts = until(lambda: server.get("/v1/spins")["spins"][1]["trust"]["doubts"][1:], "the reason")
        assert [doubt["contradicted"] for doubt in doubts] == [True]


def test_a_stored_event_keeps_the_doubts_under_which_it_was_measured(tmp_path):
    with serve("push", "--data", tmp_path) as server:
        pusher = Pusher(server)
        pusher.spin(360)
        pusher.turn(720)
        server.call("PATCH", "/v1/sensors/imu0/settings", json={"up": "-z"})
        pusher.spin(540)
        spins = server.get("/v1/spins")["spins"]
    exactly(StoredSpin, spins[0])
    trusts = [(spin["trust"], spin["flags"]) for spin in spins]
    assert [(trust["basis"], [doubt["about"] for doubt in trust["doubts"]], flags) for trust, flags in trusts] == [
        ("assumed", ["up"], ["doubtful"]),
        ("assumed", ["up"], ["cut", "doubtful"]),
        ("given", [], []),
    ]
    assert run("spins", "--data", tmp_path).stdout.count("from above?") == 2
    run("spins", "--data", tmp_path, "--out", tmp_path / "spins.csv")
    table = pd.read_csv(tmp_path / "spins.csv")
    assert (list(table.basis), list(table.doubtful == "none")) == (
        ["assumed", "assumed", "given"],
        [False, False, True],
    )
