import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from imu_service import replay
from imu_service.analysis.summarize import summarize
from imu_service.core.options import AXES, Options
from imu_service.core.states import AXIS_VECTORS
from imu_service.export import write_table
from imu_service.export.columns import STATE_COLUMNS
from imu_service.export.robot_frame import z_up
from tests.support.notices import notices
from tests.support.takes import about_z, degrees_apart, states_of, turning, write_states, write_take

TABLES = [".csv", ".parquet", ".jsonl"]
UNIX = 1_797_854_400.25
FIELD_T = [2.1234567e-5, 0, 4.7654321e-5]
ODD_NAMES = ["=1+1", "+x", "-1", "@home", "'quoted", 'a,"b";c', "007", "左手 λ"]


@pytest.fixture
def rich_take(tmp_path):
    """North-east-down and tilted, with wall-clock time, gyro, accelerometer and a magnetometer in tesla."""
    tilt = Rotation.from_euler("ZYX", [20, 10, -30], degrees=True)
    t, quaternion = turning(("z", 716, 2), ("x", 360, 1), start=tilt)
    states = states_of(t, quaternion, "left wrist", up="-z", north="+x", unix=UNIX + t)
    states.gyro_dps = states.body_rate_dps
    states.accel_g = Rotation.from_quat(quaternion, scalar_first=True).inv().apply([0, 0, -1])
    states.mag = Rotation.from_quat(quaternion, scalar_first=True).inv().apply(FIELD_T)
    return write_states(tmp_path / "rich.csv", states)


def assert_same_motion(again, source):
    assert (again.samples, again.rejected, again.breaks) == (source.samples, {}, source.breaks)
    for name in ("t", "vertical", "turns", "tilt_deg"):
        assert getattr(again.states, name) == pytest.approx(getattr(source.states, name), abs=1e-5), name
    # Not all: rounding a TUM stamp can move a sample over the edge of the rate's window.
    assert np.quantile(abs(again.states.rate_dps - source.states.rate_dps), 0.995) < 0.02
    assert [spin.flags for spin in again.spins] == [spin.flags for spin in source.spins]
    for name in ("start_t", "end_t", "degrees", "vertical", "body_axis"):
        for ours, theirs in zip(again.spins, source.spins, strict=True):
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-4), name


@pytest.mark.parametrize("extension", [*TABLES, ".xlsx", ".tum", ".mcap"])
@pytest.mark.parametrize("source", ["take", "rich_take"])
def test_our_output_replays_to_the_same_result(command, request, source, extension):
    path = request.getfixturevalue(source)
    assert command(path, "--out", f"out{extension}").code == 0
    again, source = replay(f"out{extension}"), replay(path)
    assert_same_motion(again, source)
    assert again.first.unix == pytest.approx(source.first.unix, abs=1e-6)
    if extension != ".tum":
        assert (again.sensor, notices(again)) == (source.sensor, [])
        for name in ("heading_deg", "gyro_dps", "accel_g"):
            assert getattr(again.last, name) == pytest.approx(getattr(source.last, name), abs=1e-5), name
        assert again.last.mag == pytest.approx(source.last.mag, abs=1e-9 if extension == ".xlsx" else 1e-18)
    if extension in TABLES:
        assert degrees_apart(again.states.quaternion, source.states.quaternion).max() < 1e-10
        assert (again.convention.up, again.convention.north) == (source.convention.up, source.convention.north)


@pytest.mark.parametrize(
    ("file", "extension"),
    [
        ("bno055-kickflip-a/2022_09_10_18_42_05.txt", ".csv"),
        ("phyphox-gyro-spin/Raw Data_12_12.csv", ".parquet"),
        ("ros2-mcap-circles/going_in_circles1_0.mcap", ".jsonl"),
        ("ros2-mcap-circles/going_in_circles1_0.mcap", ".tum"),
        ("bno055-kickflip-a/2022_09_10_18_42_05.txt", ".mcap"),
    ],
)
def test_real_recordings_replay_to_the_same_result(command, test_data, file, extension):
    assert command(test_data / "corpus" / file, "--out", f"out{extension}").code == 0
    source = replay(test_data / "corpus" / file)
    assert source.spins
    assert_same_motion(replay(f"out{extension}"), source)


@pytest.mark.parametrize("extension", [*TABLES, ".mcap"])
def test_names_and_breaks_survive(command, tmp_path, extension):
    t = np.arange(400) / 100
    # The break hides in an ordinary step, so only its mark can tell of it.
    blocks = [about_z(t, 200 * t + 90 * (t >= 2), sensor=name, segment=t >= 2) for name in ODD_NAMES]
    assert command(write_states(tmp_path / "in.csv", *blocks), "--out", f"out{extension}").code == 0
    again = summarize(Path(f"out{extension}"), Options())
    assert [summary.sensor for summary in again] == ODD_NAMES
    for summary in again:
        assert [(round(spin.degrees), spin.flags) for spin in summary.spins] == [(398, ("cut",))] * 2


def test_names_stay_text_in_a_spreadsheet(command, tmp_path):
    t = np.arange(200) / 100
    write_states(tmp_path / "=in.csv", *(about_z(t, 200 * t, sensor=name, up="-z", north="+x") for name in ODD_NAMES))
    command("=in.csv", "--out", "out.csv", "--spins", "spins.csv")
    for name, columns in (("out.csv", ["sensor", "up", "north"]), ("spins.csv", ["file", "sensor"])):
        with Path(name).open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        assert {row["sensor"].removeprefix("'") for row in rows} == set(ODD_NAMES)
        assert not [row[column] for row in rows for column in columns if row[column][0] in "=+-@"]


def test_the_three_tables_hold_the_same_values_as_scipy_gives(command, rich_take, monkeypatch):
    monkeypatch.setattr(write_table, "PART_ROWS", 100)
    for extension in TABLES:
        command(rich_take, "--out", f"out{extension}")
    table = pd.read_csv("out.csv")
    rows = [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]
    assert tuple(table.columns) == STATE_COLUMNS
    assert pl.read_parquet("out.parquet").to_dicts() == rows
    pd.testing.assert_frame_equal(pd.DataFrame(rows).astype(table.dtypes), table, rtol=1e-12)
    assert rows[0]["body_axis_x"] is None

    attitude = Rotation.from_quat(table[["qx", "qy", "qz", "qw"]].to_numpy(copy=True))
    angles = Rotation.from_euler("ZYX", table[["yaw_deg", "pitch_deg", "roll_deg"]].to_numpy(copy=True), degrees=True)
    assert np.degrees((attitude.inv() * angles).magnitude()).max() < 1e-5
    assert table.filter(like="vertical").to_numpy() == pytest.approx(attitude.inv().apply([0, 0, -1]), abs=1e-6)
    assert attitude.apply(table.filter(like="mag_").to_numpy(copy=True)) == pytest.approx(np.tile(FIELD_T, (600, 1)))
    assert np.cos(np.radians(table["tilt_deg"].to_numpy())) == pytest.approx(attitude.apply([0, 0, 1])[:, 2], abs=1e-6)
    assert table.filter(like="linear_accel").abs().to_numpy().max() < 1e-5
    spinning = table.iloc[200]
    assert (spinning["rate_dps"], spinning["lambda"]) == pytest.approx((358, np.radians(179)), abs=1e-3)
    assert list(spinning.filter(like="world_axis")) == pytest.approx([0, 0, 1], abs=1e-5)


@pytest.mark.parametrize("up", AXES)
def test_any_world_turns_into_east_north_up(up):
    quaternion = Rotation.random(5, rng=1).as_quat(scalar_first=True)
    before = Rotation.from_quat(quaternion, scalar_first=True).inv()
    for north in [None, *(axis for axis in AXES if axis[1] != up[1])]:
        after = Rotation.from_quat(z_up(quaternion, up, north), scalar_first=True).inv()
        assert after.apply([0, 0, 1]) == pytest.approx(before.apply(AXIS_VECTORS[up]))
        assert north is None or after.apply([0, 1, 0]) == pytest.approx(before.apply(AXIS_VECTORS[north]))


def test_tum_has_its_eight_columns(command, take):
    command(take, "--out", "out.tum")
    t, quaternion = turning(("z", 716, 2), ("x", 360, 1))
    rows = np.loadtxt("out.tum")
    assert rows[:, :4] == pytest.approx(np.column_stack([t, np.zeros((len(t), 3))]))
    assert degrees_apart(rows[:, [7, 4, 5, 6]], quaternion).max() < 1e-6


def test_tum_says_what_it_cannot_hold(command, pair, tmp_path):
    done = command(pair, "--out", "out.tum")
    assert (done.code, "--sensor" in done.err, Path("out.tum").exists()) == (1, True, False)
    assert command(pair, "--out", "out.tum", "--sensor", "ankle").code == 0
    t = np.arange(100) / 100
    assert "breaks" in command(write_states(tmp_path / "a.csv", about_z(t, t, segment=t > 0.5)), "--out", "a.tum").err


def test_turns_that_only_the_gyro_saw_survive_or_get_a_warning(command, tmp_path):
    t = np.arange(200) / 20
    rate_dps = np.interp(t, [1, 4, 6, 9], [0, 5000, 5000, 0])
    degrees = np.append(0, np.cumsum(rate_dps[1:] + rate_dps[:-1]) / 40)
    write_states(tmp_path / "fast.csv", about_z(t, degrees, gyro_dps=np.outer(rate_dps, [0, 0, 1])))
    assert "hidden between samples" in command("fast.csv", "--out", "out.tum").err
    for name in ("out.parquet", "out.mcap"):
        command("fast.csv", "--out", name)
        assert [(round(spin.degrees), spin.flags) for spin in replay(name).spins] == [(25_000, ("aliased",))]


def read_with_mcap_ros2(path):
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        return [(channel.topic, message) for _, channel, _, message in reader.iter_decoded_messages()]


def read_with_rosbags(path):
    """By the definitions that ROS itself ships, not those in the file."""
    types = get_typestore(Stores.ROS2_JAZZY)
    with AnyReader([path]) as reader:
        for connection in reader.connections:
            assert reader.typestore.hash_rihs01(connection.msgtype) == types.hash_rihs01(connection.msgtype)
        return [(link.topic, types.deserialize_cdr(data, link.msgtype)) for link, _, data in reader.messages()]


@pytest.mark.parametrize("read", [read_with_mcap_ros2, read_with_rosbags])
def test_ros_libraries_read_the_mcap_in_east_north_up(command, rich_take, read):
    summary = command(rich_take, "--json", "--out", "out.mcap").lines[0]
    messages = read(Path("out.mcap"))
    assert [json.loads(spin.data) for topic, spin in messages if topic == "/left_wrist/spins"] == summary["spins"]
    assert [json.loads(each.data) for topic, each in messages if topic == "/left_wrist/tricks"] == summary["tricks"]
    imus = [imu for topic, imu in messages if topic == "/left_wrist/imu"]
    transforms = [transform for topic, tf in messages if topic == "/tf" for transform in tf.transforms]
    for imu, tf in zip(imus, transforms, strict=True):
        assert (tf.header.frame_id, tf.child_frame_id) == ("world", imu.header.frame_id)
        assert (tf.header.stamp.sec, tf.header.stamp.nanosec) == (imu.header.stamp.sec, imu.header.stamp.nanosec)
        assert [getattr(tf.transform.rotation, part) for part in "xyzw"] == [
            getattr(imu.orientation, part) for part in "xyzw"
        ]
    assert len(imus) == summary["samples"]

    def vectors(part, names="xyz"):
        return np.array([[getattr(getattr(imu, part), name) for name in names] for imu in imus])

    source = replay(rich_take).states
    attitude = Rotation.from_quat(vectors("orientation", "xyzw"))
    north, east, down = Rotation.from_quat(source.quaternion, scalar_first=True).apply([1, 0, 0]).T
    assert attitude.apply([1, 0, 0]) == pytest.approx(np.column_stack([east, north, -down]))
    assert attitude.apply(vectors("linear_acceleration")) == pytest.approx(np.tile([0, 0, 9.80665], (600, 1)), abs=1e-4)
    fields = [each.vector for topic, each in messages if topic == "/left_wrist/mag"]
    in_world = attitude.apply([[field.x, field.y, field.z] for field in fields])
    assert in_world == pytest.approx(np.tile([0, FIELD_T[0], -FIELD_T[2]], (600, 1)))
    assert attitude[200].apply(vectors("angular_velocity")[200]) == pytest.approx([0, 0, -np.radians(358)], abs=1e-5)
    assert (imus[1].header.stamp.sec, imus[1].header.stamp.nanosec) == (int(UNIX), 260_000_000)


def test_mcap_marks_a_missing_accelerometer_as_ros_asks(command, take):
    command(take, "--out", "out.mcap")
    imu = [imu for topic, imu in read_with_mcap_ros2(Path("out.mcap")) if topic == "/imu0/imu"][200]
    assert (imu.linear_acceleration_covariance[0], imu.orientation_covariance[0]) == (-1, 0)
    assert imu.angular_velocity.z == pytest.approx(np.radians(358))


@pytest.mark.parametrize("extension", [*TABLES, ".xlsx", ".mcap"])
def test_a_slow_magnetometer_keeps_its_rows(command, tmp_path, extension):
    t = np.arange(300) / 100
    mag = np.where((np.arange(300) % 10 == 7)[:, None], np.outer(t, [1, 2, 3]), np.nan)
    command(write_states(tmp_path / "in.csv", about_z(t, t, mag=mag)), "--out", f"out{extension}")
    again = replay(f"out{extension}").states
    np.testing.assert_allclose(again.mag, mag)
    assert (again.gyro_dps, again.accel_g, again.linear_accel_g) == (None, None, None)


@pytest.fixture
def righted(tmp_path):
    """A device whose z points down, in a mount that has z up. It starts 120° from level, and ends 170° from it."""
    t = np.arange(600) / 100
    lean_deg = np.interp(t, [1, 3, 5], [120, 0, 170])
    carrier = Rotation.from_euler("x", (180 + lean_deg)[:, None], degrees=True)
    sensor = carrier * Rotation.from_euler("x", 180, degrees=True)
    # Until it has come near level, the nearer of its two level axes stands in.
    tilt_deg = np.where(t < 3, np.minimum(lean_deg, 180 - lean_deg), lean_deg)
    return write_take(tmp_path / "righted.csv", t, sensor.as_quat(scalar_first=True)), t, tilt_deg


@pytest.mark.parametrize("extension", [*TABLES, ".xlsx", ".mcap"])
@pytest.mark.parametrize("more", [(), ("--from", 0.5, "--to", 5.5), ("--resample", 40)], ids=["all", "part", "even"])
def test_the_tilt_of_a_mounted_sensor_survives(command, righted, extension, more):
    path, t, tilt_deg = righted
    assert command(path, "--frame", "ned", "--mount", "0,0,180", *more, "--out", f"out{extension}").code == 0
    again = replay(f"out{extension}").states
    assert again.tilt_deg == pytest.approx(np.interp(again.t, t, tilt_deg), abs=1e-6)


def test_a_part_and_resampling_keep_the_magnetometer(command, rich_take):
    command(rich_take, "--from", 1.5, "--to", 2.5, "--resample", 70, "--out", "out.csv")
    states = replay("out.csv").states
    in_world = Rotation.from_quat(states.quaternion, scalar_first=True).apply(states.mag)
    assert in_world == pytest.approx(np.tile(FIELD_T, (71, 1)), abs=1e-7)


def test_a_frame_of_states_replays_with_its_own_readings(rich_take):
    states = replay(rich_take).states
    again = replay(states.to_pandas(), frame="ned").states
    for name in ("accel_g", "mag", "tilt_deg", "linear_accel_g"):
        np.testing.assert_allclose(getattr(again, name), getattr(states, name), atol=1e-9, err_msg=name)
