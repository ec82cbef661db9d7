"""Layouts that resemble others, and what tells them apart."""

import gzip
import json

import numpy as np
import pytest

from imu_drivers.errors import InputError
from tests.support.tables import ACCEL_G, GYRO_DPS, ROWS, TRUTH, XYZW, YPR_DEG, Q, T, assert_truth, read, table, write

INDEX = np.arange(ROWS)
RPY_DEG = YPR_DEG[:, ::-1]
ZEROS = np.zeros((ROWS, 9))
IDENTITY = np.tile([0.0, 0.0, 0.0, 1.0], (ROWS, 1))

ATTITUDES = {
    "a title above bare names": table(
        "// Coordinate system: ENU\nPacketCounter,SampleTimeFine,Roll,Pitch,Yaw", INDEX, 100 * INDEX, RPY_DEG
    ),
    "a DOT with an MT's names": table("PacketCounter,SampleTimeFine,Roll,Pitch,Yaw", INDEX, 10_000 * INDEX, RPY_DEG),
    "an MT with a DOT's names": table(
        "PacketCounter,SampleTimeFine,Quat_W,Quat_X,Quat_Y,Quat_Z", INDEX, 100 * INDEX, Q
    ),
    "unpadded milliseconds": table("time,qw,qx,qy,qz", [f"2025-1-2 3:4:5.{10 * row}" for row in INDEX], Q),
    "trimmed decimals": table("time,qw,qx,qy,qz", [f"03:04:0{5 + row / 100:g}" for row in INDEX], Q),
    "a slash before the time": table("time,qw,qx,qy,qz", [f"2022/08/16/12:40:09.{row:02}" for row in INDEX], Q),
    "time since start": table("qw,qx,qy,qz,Time since start in ms", Q, 10 * INDEX),
    "q0 beside qx": table("t,qx,qy,qz,q0", T, -XYZW),
    "Android's formulae": table("t,x*sin(θ/2),y*sin(θ/2),z*sin(θ/2),cos(θ/2)", T, XYZW),
    "Android's values": table("t," + ",".join(f"rotation_vector_{index}" for index in range(4)), T, XYZW),
    "Android's angles": table("t,azimuth,pitch,roll", T, TRUTH.as_euler("ZXY", degrees=True) * (-1, -1, 1)),
    "ros2 topic echo": table(
        "", [1_700_000_000] * ROWS, INDEX * 10**7, ["imu"] * ROWS, XYZW, *[ZEROS] * 3, ZEROS[:, :6]
    ),
}


@pytest.mark.parametrize("name", ATTITUDES)
def test_attitude_and_time(tmp_path, name):
    got = read(write(tmp_path, ATTITUDES[name]))
    assert_truth(got)
    assert got.description.order is not None


def test_a_file_named_as_androids_rotation_vector_has_w_last(tmp_path):
    got = read(write(tmp_path, table("", T, XYZW), "game_rv.txt"))
    assert_truth(got)
    assert "--order" in got.warnings
    assert read(write(tmp_path, table("", T, XYZW), "curve.txt")).description.order is None


@pytest.mark.parametrize(
    "names", ["orientation_x,orientation_y,orientation_z", "heading,roll,pitch", "eul_h,eul_r,eul_p"]
)
def test_a_bno055s_registers_are_known_by_their_sixteenths(tmp_path, names):
    registers = np.column_stack([-YPR_DEG[:, 0] % 360, -YPR_DEG[:, 1:]]) + 0.04
    got = read(write(tmp_path, table(f"t,{names}", T, ((16 * registers).round() / 16).round(2))))
    assert_truth(got, degrees=0.15)
    assert "bno055" in got.doubts
    assert "bno055" not in read(write(tmp_path, table(f"t,{names}", T, registers))).doubts


def test_an_xsens_set_to_ned_has_z_down(tmp_path):
    text = table("// Coordinate system: NED\nPacketCounter,Roll,Pitch,Yaw", INDEX, RPY_DEG)
    assert read(write(tmp_path, text)).description.up == "-z"


RAW = {
    "units after short names": table("t,ax_g,ay_g,az_g,gx_dps,gy_dps,gz_dps", T, ACCEL_G, GYRO_DPS),
    "body rates": table("t,ax,ay,az,p,q,r", T, ACCEL_G, GYRO_DPS),
    "types around names": table(
        "t," + ",".join(f"%float({name}{axis})" for name in ("Accel", "Gyro") for axis in "XYZ"), T, ACCEL_G, GYRO_DPS
    ),
    "temperature between": table("", T, ACCEL_G, 24.5 + T / 100, GYRO_DPS),
    "temperature after": table("", T, ACCEL_G, GYRO_DPS, 24.5 + T / 100),
    "counter and clock": table("", INDEX, T, GYRO_DPS, ACCEL_G),
    "identity for attitude": table("t,qx,qy,qz,qw,ax,ay,az,gx,gy,gz", T, IDENTITY, ACCEL_G, GYRO_DPS),
    "zeros for angles": table("t,roll,pitch,yaw,ax,ay,az,gx,gy,gz", T, ZEROS[:, :3], ACCEL_G, GYRO_DPS),
}


@pytest.mark.parametrize("name", RAW)
def test_gyro_and_accelerometer(tmp_path, name):
    got = read(write(tmp_path, RAW[name]))
    assert (got.quaternion, got.euler_rad) == (None, None)
    np.testing.assert_allclose(np.column_stack([got.t, got.gyro, got.accel]), np.c_[T, GYRO_DPS, ACCEL_G], atol=1e-6)


def test_a_sensor_that_lies_upside_down_keeps_its_quaternion(tmp_path):
    got = read(write(tmp_path, table("t,qw,qx,qy,qz,gx,gy,gz", T, np.roll(IDENTITY, 2, axis=1), ZEROS[:, :3])))
    assert got.quaternion[0].tolist() == [0, 1, 0, 0]


def test_counts_are_passed_on_with_no_scale(tmp_path):
    counts = (np.hstack([ACCEL_G * 16384, GYRO_DPS * 131.072])).round().astype(int)
    got = read(write(tmp_path, table("t,AcX,AcY,AcZ,GyX,GyY,GyZ", T, counts)))
    np.testing.assert_array_equal(np.hstack([got.accel, got.gyro]), counts)
    assert (got.description.gyro_to_dps, got.description.accel_to_g) == (None, None)


def test_apples_gravity_is_never_taken_to_point_up(tmp_path):
    names = "qw,qx,qy,qz," + ",".join(f"{name}{axis}" for name in ("rotationRate", "gravity") for axis in "XYZ")
    columns = Q, np.radians(GYRO_DPS), -9.81 * ACCEL_G
    assert read(write(tmp_path, table(f"t,{names}", T, *columns))).description.accel_sign == -1
    assert read(write(tmp_path, table(f"time,seconds_elapsed,{names}", INDEX, T, *columns))).accel is None


def test_an_x_imus_raw_rate_comes_from_its_registers(tmp_path):
    write(tmp_path, "69,69,9,NaN,InertialAndMagDataRate\n70,70,8,NaN,QuaternionDataRate\n", "1_Registers.csv")
    header = "Packet number," + ",".join(f"Gyroscope {axis} (deg/s)" for axis in "XYZ")
    assert read(write(tmp_path, table(header, 3 * INDEX, GYRO_DPS), "1_CalInertialAndMag.csv")).description.hz == 256


def records(sensor, names, values):
    return [
        {"sensor": sensor, "time": str(1_700_000_000 * 10**9 + row * 10**7), "seconds_elapsed": str(T[row])}
        | dict(zip(names, map(str, values[row]), strict=True))
        for row in range(ROWS)
    ]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_sensor_loggers_json_is_read_like_its_zip(tmp_path, pack):
    export = [
        *records("Accelerometer", "xyz", ZEROS[:, :3]) * 100,  # longer than what a layout is worked out from
        *records("Gravity", "xyz", -9.80665 * ACCEL_G),
        *records("Gyroscope", "xyz", np.radians(GYRO_DPS)),
        *records("Orientation", ["qx", "qy", "qz", "qw"], XYZW),
        {"sensor": "Metadata", "version": "2", "platform": "ios"},
    ]
    got = read(write(tmp_path, pack(json.dumps(export, indent=1).encode()), "export.json"))
    assert_truth(got)
    assert (got.format, got.rejected, got.description.accel_sign) == ("sensor-logger", {}, -1)
    np.testing.assert_allclose(np.hstack([got.gyro_dps, -got.accel_g]), np.hstack([GYRO_DPS, ACCEL_G]), atol=1e-6)


def test_sensor_loggers_json_cut_off_or_without_motion(tmp_path):
    got = read(write(tmp_path, json.dumps(records("Orientation", ["qx", "qy", "qz", "qw"], XYZW))[:-30], "cut.json"))
    assert (got.rows, "cut off" in got.warnings) == (ROWS - 1, True)
    with pytest.raises(InputError, match=r"still\.json has no Orientation or Gyroscope"):
        read(write(tmp_path, json.dumps(records("Accelerometer", "xyz", ACCEL_G)), "still.json"))
