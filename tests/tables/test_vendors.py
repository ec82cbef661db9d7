"""Vendors' exports: real files against their manifest, and other layouts of the same vendors."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.tables import (
    ACCEL_G,
    GYRO_DPS,
    ROWS,
    TRUTH,
    XYZW,
    YPR_DEG,
    Q,
    T,
    assert_truth,
    read,
    read_all,
    rows_of,
    table,
    write,
)

INDEX = np.arange(ROWS)
RPY_DEG = YPR_DEG[:, ::-1]
STALE_Q = np.tile(Q[0], (ROWS, 1))
UNPADDED = [f"2025-1-2 3:4:5.{10 * row}" for row in INDEX]
CLOCK = [f" 08:58:06.{10 * row:03}" for row in INDEX]

LAYOUTS = {
    "xsens-mt": table(
        "// Update Rate: 100.0Hz\nPacketCounter,SampleTimeFine,Year,Gyr_X,Gyr_Y,Gyr_Z,Roll,Pitch,Yaw",
        *(INDEX, INDEX * 100, [""] * ROWS, np.radians(GYRO_DPS), RPY_DEG),
    ).replace(",", "\t"),
    "xsens-dot": table(
        "PacketCounter,SampleTimeFine,Euler_X,Euler_Y,Euler_Z,Gyr_X,Gyr_Y,Gyr_Z,",
        *(INDEX, INDEX * 10_000, RPY_DEG, GYRO_DPS, [""] * ROWS),
        delimiter=", ",
    ),
    "witmotion app": table(
        "time,DeviceName,AsX(°/s),AsY(°/s),AsZ(°/s),AngleX(°),AngleY(°),AngleZ(°),Q0(),Q1(),Q2(),Q3()",
        *(UNPADDED, ["WT901"] * ROWS, GYRO_DPS, RPY_DEG, STALE_Q),
    ).replace(",", "\t"),
    "witmotion chip-time": table(
        "Time,Device name,Chip Time(),"
        + ",".join(f"{n} {a}({u})" for n, u in (("Angular velocity", "°/s"), ("Angle", "°")) for a in "XYZ"),
        *(
            np.repeat(CLOCK[::4], 4),
            ["WT901"] * ROWS,
            [stamp.replace(".", ":") for stamp in UNPADDED],
            GYRO_DPS,
            RPY_DEG,
        ),
    ),
    "witmotion gbk": table(
        "地址,时间(s),"
        + ",".join(f"{n}{a}({u})" for n, u in (("加速度", "g"), ("角速度", "°/s"), ("角度", "°")) for a in "XYZ"),
        *(["0x50"] * ROWS, CLOCK, ACCEL_G, GYRO_DPS, RPY_DEG),
    ).encode("gbk"),
    "shimmer": table(
        "S_1_Timestamp_Unix_CAL,"
        + ",".join([*(f"S_1_Gyro_{a}_CAL" for a in "XYZ"), *(f"S_1_Quat_Madge_9DOF_{a}_WR_CAL" for a in "WXYZ")])
        + "\nms,deg/s,deg/s,deg/s,no_units,no_units,no_units,no_units",
        *(1.5e12 + 1000 * T, GYRO_DPS, Q),
    ),
    "sensor-logger watch": table(
        "time,seconds_elapsed,rotationRateX,rotationRateY,rotationRateZ,quaternionW,quaternionX,quaternionY,quaternionZ",
        *(["1.66333E+18"] * ROWS, T, np.radians(GYRO_DPS), Q),
    ),
    "sensorlog angles": table(
        "loggingTime(txt),motionYaw(rad),motionPitch(rad),motionRoll(rad),"
        + ",".join(f"motionRotationRate{axis}(rad/s)" for axis in "XYZ"),
        *(CLOCK, TRUTH.as_euler("ZXY"), np.radians(GYRO_DPS)),
    ),
    "ros-csv": table(
        "header.stamp.secs,header.stamp.nsecs,"
        + ",".join([*(f"orientation.{a}" for a in "xyzw"), *(f"angular_velocity.{a}" for a in "xyz")])
        + ",linear_acceleration_covariance_0",
        *(0 * INDEX + 16 * 10**8, INDEX * 10**7, XYZW, np.radians(GYRO_DPS), 0 * INDEX),
    ),
    "px4-csv": table(
        "timestamp,rollspeed,pitchspeed,yawspeed,q[0],q[1],q[2],q[3],quat_reset_counter",
        *(INDEX * 10_000, np.radians(GYRO_DPS), Q, 0 * INDEX),
    ),
    "rostopic unstamped": table(
        "%time,field.header.stamp,"
        + ",".join([*(f"field.orientation.{a}" for a in "xyzw"), *(f"field.angular_velocity.{a}" for a in "xyz")]),
        *(16 * 10**17 + INDEX * 10**7, 0 * INDEX, XYZW, np.radians(GYRO_DPS)),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_that_the_corpus_lacks(tmp_path, layout):
    got = read(write(tmp_path, LAYOUTS[layout]))
    assert_truth(got)
    np.testing.assert_allclose(got.gyro_dps, GYRO_DPS, atol=1e-4)
    assert (got.format, got.warnings, got.rejected) == (layout.split()[0], "", {})


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("Roll | Phi | X (degrees), Pitch | Theta | Y (degrees), Yaw | Psi | Z (degrees)", RPY_DEG),
        (", ".join(f"Element {row}{column}" for row in "123" for column in "123"), TRUTH.as_matrix().reshape(-1, 9)),
    ],
)
def test_the_x_imus_angles_and_matrix_are_body_to_world(tmp_path, names, values):
    got = read(write(tmp_path, table(f"Packet number,{names}", 3 * INDEX, values)))
    assert_truth(got, timed=False)
    assert (got.format, got.description.inverse) == ("x-imu", False)


def test_androids_bare_files_go_by_their_names(tmp_path):
    write(tmp_path, table("# Created today", INDEX * 10**7, GYRO_DPS, delimiter=" "), "gyro.txt")
    rotation_vector = table("", INDEX * 10**7, TRUTH.as_quat(canonical=True)[:, :3], delimiter=" ")
    assert_truth(read(write(tmp_path, rotation_vector, "rv.txt")))
    np.testing.assert_allclose(read(tmp_path / "gyro.txt").gyro, GYRO_DPS)


def test_a_vendors_header_over_another_clock(tmp_path):
    header = "// Start Time: Unknown\nPacketCounter,SampleTimeFine,Quat_q0,Quat_q1,Quat_q2,Quat_q3"
    got = read(write(tmp_path, table(header, INDEX, INDEX * 16_667, Q)))
    assert (got.description.tick_s, got.description.order) == (1e-6, "wxyz")


@pytest.mark.parametrize(("names", "inverse", "flag"), [("W,X,Y,Z", True, "--no-inverse"), ("w,x,y,z", None, "")])
def test_the_ngimus_plain_header_is_never_trusted_silently(tmp_path, names, inverse, flag):
    got = read(write(tmp_path, table(f"Time (s),{names}", T, Q)))
    assert got.description.inverse is inverse
    assert flag in got.warnings if flag else not got.warnings


def test_core_motion(tmp_path):
    names = ",".join(f"{name}.{axis}" for name in ("userAcceleration", "gravity") for axis in "xyz")
    text = table(f"attitude.yaw,attitude.pitch,attitude.roll,{names}", TRUTH.as_euler("ZXY"), GYRO_DPS, -ACCEL_G)
    got = read(write(tmp_path, text))
    assert_truth(got, timed=False)
    np.testing.assert_allclose(got.accel_g * got.description.accel_sign, ACCEL_G, atol=1e-6)


def test_the_angles_of_a_real_ios_file_agree_with_its_quaternion(test_data):
    (path,) = (test_data / "corpus/sensorlog-watch-b").glob("*.csv")
    angles = read(path, columns={"yaw": "motionYaw", "pitch": "motionPitch", "roll": "motionRoll"})
    assert (angles.rotation * read(path).rotation.inv()).magnitude().max() < 1e-3


def test_opensense_with_one_sensor(tmp_path):
    text = table("DataType=Quaternion\nendheader\ntime\tpelvis", T, rows_of(Q), delimiter="\t")
    got = read(write(tmp_path, text, "a.sto"))
    assert_truth(got)
    assert got.description.order == "wxyz"


def test_real_files(test_data):
    entries = json.loads((test_data / "corpus/manifest.json").read_text(encoding="utf-8"))
    tables = [entry for entry in entries if entry["file"].endswith((".csv", ".txt", ".sto"))]
    assert len(tables) >= 20
    for entry in tables:
        want, name = entry["expected"], entry["file"]
        sensors = read_all(test_data / "corpus" / name)
        got = next(iter(sensors.values()))
        assert (got.rows, got.rejected) == (want["rows"], {}), name
        assert "streams" not in want or {sensor: one.rows for sensor, one in sensors.items()} == want["streams"], name
        assert not entry["companions"] or np.isfinite(got.gyro).mean() > 0.99, name
        if got.description.tick_s:
            assert got.t[-1] == pytest.approx(want["duration_s"], abs=0.002), name
        if "last_q_wxyz" in entry["check"]:
            stored = got.rotation[-1]
            if "xyzw" in entry["check"]["flags"] and got.description.order is None:
                stored = Rotation.from_quat(got.quaternion[-1])
            assert (stored * Rotation.from_quat(want["last_q_wxyz"], scalar_first=True).inv()).magnitude() < 1e-4, name
            assert bool(got.description.inverse) == bool(want["invert"]), name
