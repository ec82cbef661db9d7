"""A boat heeled to starboard, bow up, on 300° and turning to starboard, as sensors in different worlds report it."""

import math
from contextlib import closing

import pytest
from scipy.spatial.transform import Rotation

from imu_drivers.protocols import nmea
from tests.outputs.peers import DeltaReceiver, how_to_command
from tests.support.cli import run
from tests.support.server import serve
from tests.support.turntable import Pusher

HEADING_DEG, PITCH_DEG, ROLL_DEG, RATE_DPS = 300, 10, 25, 20

# From north-east-down and from forward-starboard-down, in which Signal K's angles are the plain Z-Y-X ones.
TO_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
Z_UP = Rotation.from_euler("x", 180, degrees=True)
Y_UP = Rotation.from_euler("x", 90, degrees=True)
SAME = Rotation.identity()
SENSORS = {  # its settings, its world, its body
    "ned": ({"frame": "ned"}, SAME, SAME),
    "enu": ({"frame": "enu"}, TO_ENU, Z_UP),
    "nwu": ({"frame": "nwu"}, Z_UP, Z_UP),
    "ned_shown_as_enu": ({"frame": "ned", "world": "enu"}, SAME, SAME),
    "enu_shown_as_ned": ({"frame": "enu", "world": "ned"}, TO_ENU, Z_UP),
    "ned_mounted_z_up": ({"frame": "ned", "mount": "0,0,180"}, SAME, SAME),
    "no_north": ({"up": "+z"}, Z_UP, Z_UP),
    "no_north_y_up": ({"up": "+y"}, Y_UP, Y_UP),
}


@pytest.fixture(scope="module")
def boat(tmp_path_factory):
    config, receiver = tmp_path_factory.mktemp("boat") / "boat.toml", DeltaReceiver()
    for name, (settings, *_) in SENSORS.items():
        with config.open("a") as file:
            print(f"[sensors.{name}]", file=file)
            file.writelines(f'{key} = "{value}"\n' for key, value in (settings | {"source": "push"}).items())
    with closing(receiver.socket), serve("--config", config, "--publish", f"signalk://{receiver.address}") as server:
        yield server, receiver


def sail(server, name):
    _, world, body = SENSORS[name]

    def pose(turned_deg):
        in_ned = Rotation.from_euler("ZYX", [HEADING_DEG - RATE_DPS + turned_deg, PITCH_DEG, ROLL_DEG], degrees=True)
        return (world * in_ned * body.inv()).as_quat(scalar_first=True).tolist()

    Pusher(server, name, pose).send([RATE_DPS / 100] * 100)


@pytest.mark.parametrize("name", SENSORS)
def test_every_world_gives_the_same_boat(boat, name):
    server, receiver = boat
    sail(server, name)
    values = receiver.values()
    assert receiver.deltas[-1]["updates"][0]["$source"] == f"imu-service.{name}"
    angles = {"roll": ROLL_DEG, "pitch": PITCH_DEG, "yaw": HEADING_DEG - 360}
    assert {key: math.degrees(angle) for key, angle in values["attitude"].items()} == pytest.approx(angles, abs=0.5)
    assert values["rateOfTurn"] == pytest.approx(math.radians(RATE_DPS), rel=0.01)
    heading = None if name.startswith("no_north") else pytest.approx(math.radians(HEADING_DEG), abs=0.01)
    assert values.get("headingMagnetic") == heading


def test_a_tared_heading_is_not_passed_off_as_a_compass():
    receiver = DeltaReceiver()
    with (
        closing(receiver.socket),
        serve("enu=push", "--frame", "enu", "--publish", f"signalk://{receiver.address}?north=true") as server,
    ):
        sail(server, "enu")
        assert "headingTrue" in receiver.values()
        server.call("POST", "/v1/sensors/enu/tare")
        Pusher(server, "enu").rest()
        assert any("headingTrue" not in receiver.values() for _ in range(2))


def test_the_how_to_passes_the_schema():
    receiver = DeltaReceiver()
    args = [arg.replace("localhost:4123", receiver.address) for arg in how_to_command("signalk://")]
    with closing(receiver.socket), serve(*args, "--frame", "enu", "--speed", 5):
        last = [receiver.values() for _ in range(5)][-1]
    checked = receiver.checked_by_the_schema()
    assert checked["errors"] == []
    assert {path: leaf["value"] for path, leaf in checked["vessel"]["navigation"].items()} == last
    assert last.keys() == {"attitude", "rateOfTurn", "headingMagnetic"}

    receiver.deltas[-1]["updates"][0]["values"][0]["value"]["roll"] = "level"
    assert receiver.checked_by_the_schema()["errors"] != []


INSTRUMENTS = {  # its sentences and settings; the heading's path, and the angles that it measures
    "gyro": (["HEHDT,40.0,T"], {}, "headingTrue", {}),
    "compass": (["HCHDG,43.0,3.0,W,11.0,W"], {}, "headingMagnetic", {}),
    "plotter": (["IIHDM,40,M", "IIXDR,A,25,D,HEEL,A,-12,D,TRIM"], {}, "headingMagnetic", {"roll": 25, "pitch": -12}),
    "heel": (["IIHDM,40,M", "IIXDR,A,25,D,HEEL"], {}, "headingMagnetic", {"roll": 25}),
    "antennas": (["GNHPR,,40,-12,0,4,16,0.00,0999"], {}, "headingTrue", {"pitch": -12}),
    "antennas_abeam": (["GNHPR,,130,-12,0,4,16,0.00,0999"], {"mount": "90,0,0"}, "headingTrue", {}),
}


def test_nmea_instruments_are_published_with_their_own_north_and_only_what_they_measure(tmp_path):
    config, receiver, heard = [], DeltaReceiver(), {}
    for name, (bodies, settings, *_) in INSTRUMENTS.items():
        (tmp_path / name).write_bytes(b"".join(map(nmea.sentence, bodies)) * 600)
        table = settings | {"source": tmp_path / name, "hz": 10}
        config += [f"[sensors.{name}]", *(f"{key} = '{value}'" for key, value in table.items())]
    assert run("replay", tmp_path / "gyro", "--hz", 10, "--out", tmp_path / "export.csv").returncode == 0
    (tmp_path / "boat.toml").write_text("\n".join([*config, f"[sensors.export]\nsource = '{tmp_path / 'export.csv'}'"]))
    expected = INSTRUMENTS | {"export": INSTRUMENTS["gyro"]}
    with (
        closing(receiver.socket),
        serve("--config", tmp_path / "boat.toml", "--publish", f"signalk://{receiver.address}"),
    ):
        while len(heard) < len(expected):
            values = receiver.values()
            heard[receiver.deltas[-1]["updates"][0]["$source"].removeprefix("imu-service.")] = values
    for name, (*_, path, angles) in expected.items():
        values = heard[name]
        assert (values.keys(), math.degrees(values[path])) == ({"attitude", "rateOfTurn", path}, pytest.approx(40)), (
            name
        )
        degrees = {angle: math.degrees(value) for angle, value in values["attitude"].items()}
        assert degrees == pytest.approx(angles | {"yaw": 40}), name
    assert receiver.checked_by_the_schema()["errors"] == []


def test_a_gyro_alone_is_not_published_as_level(tmp_path):
    rows = "".join(f"{row / 50},0,0,{20 + row % 3}\n" for row in range(3000))
    (tmp_path / "gyro.csv").write_text(f"time_s,gx_dps,gy_dps,gz_dps\n{rows}")
    receiver = DeltaReceiver()
    with closing(receiver.socket), serve(tmp_path / "gyro.csv", "--publish", f"signalk://{receiver.address}"):
        assert receiver.values()["attitude"].keys() == {"yaw"}
