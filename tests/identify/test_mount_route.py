"""POST /v1/sensors/{name}/mount, with the commands of the how-to."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from scipy.spatial.transform import Rotation

from tests.support.broker import program
from tests.support.server import serve
from tests.support.turntable import Pusher

HOW_TO = (Path(__file__).parents[2] / "docs" / "how-to" / "mounting.md").read_text(encoding="utf-8")
MOUNT = [30, -10, 90]


class Carrier:
    """An object with a sensor fixed in it at MOUNT."""

    def __init__(self, server, name="imu0"):
        self._pusher, self._pitch_deg = Pusher(server, name, self._sensor_attitude), 0

    def hold(self, nose_up_deg, turning_dps=0):
        self._pitch_deg = -nose_up_deg
        self._pusher.send([turning_dps / 100] * 100)

    def _sensor_attitude(self, yaw_deg):
        carrier, mount = Rotation.from_euler("ZYX", [[yaw_deg, self._pitch_deg, 0], MOUNT], degrees=True)
        return (carrier * mount).as_quat(scalar_first=True).tolist()


def pose(server, name, sensor="imu0"):
    return server.http.post(f"/v1/sensors/{sensor}/mount", json={"pose": name})


def test_two_poses_find_the_mount_under_an_old_mount_and_a_tare_and_it_is_kept(tmp_path):
    with serve("push", "--data", tmp_path) as server:
        server.call("PATCH", "/v1/sensors/imu0/settings", json={"mount": [50, 20, 0]})
        carrier, answers = Carrier(server), []
        for command, nose_up_deg in zip(re.findall(r"^curl (.*)", HOW_TO, re.MULTILINE), (0, 70), strict=True):
            carrier.hold(nose_up_deg, turning_dps=50)
            server.call("POST", "/v1/sensors/imu0/tare", params={"full": True})
            carrier.hold(nose_up_deg)
            args = shlex.split(command.replace("localhost:8000", server.url))
            answers.append(json.loads(subprocess.check_output([program("curl"), "-s", "--noproxy", "*", *args])))
        assert [(answer["next"], answer["mount"]) for answer in answers] == [("nose_up", None), (None, MOUNT)]
    with serve("push", "--data", tmp_path) as server:
        Carrier(server).hold(0)
        assert server.get("/v1/attitude")["vertical"] == pytest.approx([0, 0, 1], abs=1e-3)


def test_what_is_refused_says_why(tmp_path):
    (tmp_path / "a.toml").write_text('[sensors.fixed]\nmount = "0,0,90"')
    with serve("imu0=push", "fixed=push", "--config", tmp_path / "a.toml") as server:

        def refusal(name, sensor="imu0"):
            answer = pose(server, name, sensor)
            return f"{answer.status_code} {answer.json()['detail']}"

        carrier = Carrier(server)
        assert re.match("503 .*no sample", refusal("level"))
        carrier.hold(0, turning_dps=60)
        assert re.match("422 .*still moving", refusal("level"))
        carrier.hold(0)
        assert re.match("409 .*level", refusal("nose_up"))
        assert re.match("422 pose", refusal("sideways"))
        assert pose(server, "level").is_success
        carrier.hold(10)
        assert re.match("422 .*too alike", refusal("nose_up"))
        carrier.hold(90)
        assert pose(server, "nose_up").json()["mount"] == MOUNT

        carrier.hold(0)
        assert pose(server, "level").is_success
        server.call("PATCH", "/v1/sensors/imu0/settings", json={"up": "-z"})
        carrier.hold(90)
        assert re.match("409 .*level", refusal("nose_up"))

        Carrier(server, "fixed").hold(0)
        assert re.match("409 .*mount", refusal("level", "fixed"))


def test_a_sensor_with_z_down_is_level_after_a_nose_raised_past_the_vertical():
    def sensor_attitude(_):
        carrier = Rotation.from_euler("XY", [180, -nose_up_deg], degrees=True)
        return (carrier * Rotation.from_euler("ZYX", MOUNT, degrees=True)).as_quat(scalar_first=True).tolist()

    with serve("push", "--frame", "ned", "--alert", "tilt>170") as server:
        pusher = Pusher(server, pose=sensor_attitude)
        for name, nose_up_deg in (("level", 0), ("nose_up", 95)):  # noqa: B007
            pusher.rest()
            assert pose(server, name).is_success
        for nose_up_deg in (95, 10):
            pusher.rest()
            assert server.get("/v1/alerts")["alerts"][0]["value"] == pytest.approx(nose_up_deg, abs=11)
        assert server.sensor()["level_axis"] == "+z"
