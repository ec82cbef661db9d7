"""What columns mean, by their names, their numbers and --columns."""

import numpy as np
import pytest

from imu_drivers.errors import InputError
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
    table,
    write,
)

INDEX = np.arange(ROWS)
MATRIX = TRUTH.as_matrix().reshape(-1, 9)
POSITION = np.column_stack([3 + T, 2 - T, 0.5 + T])
OTHER_Q = TRUTH.inv().as_quat(scalar_first=True)
NOISE = np.random.default_rng(0).normal(size=(ROWS, 3))


@pytest.mark.parametrize(
    ("names", "values", "order"),
    [
        ("qw,qx,qy,qz", Q, "wxyz"),
        ("QX,QY,QZ,QW", XYZW, "xyzw"),
        ("qz,qy,qw,qx", Q[:, [3, 2, 0, 1]], "wxyz"),
        ("w,x,y,z", Q, "wxyz"),
        ("X,Y,Z,cos", XYZW, "xyzw"),
        ("i, j, k, real", XYZW, "xyzw"),
        ("quatI,quatJ,quatK,quatReal", XYZW, "xyzw"),
        ("qr,qi,qj,qk", Q, "wxyz"),
        ("qx,qy,qz,w", XYZW, "xyzw"),
        ("est_quaternion_w,est_quaternion_x,est_quaternion_y,est_quaternion_z", Q, "wxyz"),
        ("pose.orientation.x,pose.orientation.y,pose.orientation.z,pose.orientation.w", XYZW, "xyzw"),
        ("Quat(w),Quat(x),Quat(y),Quat(z)", Q, "wxyz"),
        ("W Element,X Element,Y Element,Z Element", Q, "wxyz"),
        ("hand_w,hand_x,hand_y,hand_z", Q * 2**14, "wxyz"),
        ("q0,q1,q2,q3", Q, None),
        ("Q1,Q2,Q3,Q4", Q, None),
        ("q[0],q[1],q[2],q[3]", Q, None),
        ("x,y,z,qw,qx,qy,qz", np.hstack([POSITION, Q]), "wxyz"),
        ("dq_W,dq_X,dq_Y,dq_Z,Quat_W,Quat_X,Quat_Y,Quat_Z", np.hstack([OTHER_Q, Q]), "wxyz"),
        ("roll,pitch,yaw,qw,qx,qy,qz", np.hstack([POSITION, Q]), "wxyz"),
    ],
)
def test_quaternion_columns(tmp_path, names, values, order):
    got = read(write(tmp_path, table(f"time_s,{names}", T, values)))
    assert_truth(got)
    assert (got.description.order, got.description.up, got.description.inverse) == (order, None, None)
    assert not got.warnings


@pytest.mark.parametrize(
    ("names", "values", "warning"),
    [
        ("yaw_deg,pitch_deg,roll_deg", YPR_DEG, ""),
        ("Roll (°),Pitch (°),Yaw (°)", YPR_DEG[:, ::-1], ""),
        ("rollRad,pitchRad,yawRad", np.radians(YPR_DEG[:, ::-1]), ""),
        ("phi [rad],theta [rad],psi [rad]", np.radians(YPR_DEG[:, ::-1]), ""),
        ("Roll X (deg),Pitch Y (deg),Yaw Z (deg)", YPR_DEG[:, ::-1], ""),
        ("ypr_deg[0],ypr_deg[1],ypr_deg[2]", YPR_DEG, ""),
        ("DesRoll,DesPitch,DesYaw,Roll,Pitch,Yaw", np.hstack([POSITION, YPR_DEG[:, ::-1]]), ""),
        ("Ptch(rad),Roll(rad),Yaw(rad)", np.radians(YPR_DEG[:, [1, 2, 0]]), ""),
        ("true_heading (deg),pitch (deg),roll (deg)", YPR_DEG, "--up +z"),
        ("euler_x (deg),euler_y (deg),euler_z (deg)", YPR_DEG[:, ::-1], "ZYX"),
        ("heading_deg,pitch_deg,roll_deg", YPR_DEG, "--up +z"),
        ("r11,r12,r13,r21,r22,r23,r31,r32,r33", MATRIX, ""),
        (",".join(f"Mat[{r}][{c}]" for c in "012" for r in "012"), TRUTH.inv().as_matrix().reshape(-1, 9), ""),
        ("XX,XY,XZ,YX,YY,YZ,ZX,ZY,ZZ", MATRIX, ""),
        ("qx,qy,qz", TRUTH.as_quat(canonical=True)[:, :3], "has no w"),
    ],
)
def test_other_forms_of_attitude(tmp_path, names, values, warning):
    got = read(write(tmp_path, table(f"time_s,{names}", T, values)))
    assert_truth(got)
    assert warning in got.warnings if warning else not got.warnings


def test_small_angles_with_no_unit_are_degrees_under_a_doubt(tmp_path):
    got = read(write(tmp_path, table("yaw,pitch,roll", YPR_DEG / 100)))
    np.testing.assert_allclose(got.euler_rad / got.description.angle_to_rad, YPR_DEG / 100, atol=1e-6)
    assert (got.description.angle_to_rad, list(got.doubts)) == (np.pi / 180, ["angle_unit"])


@pytest.mark.parametrize(
    ("gyro", "per_dps", "accel", "per_g"),
    [
        ("gyro_{}_dps", 1, "accel_{}_g", 1),
        ("Gyroscope {} (rad/s)", np.pi / 180, "Acceleration {} (m/s^2)", 9.80665),
        ("g{} [°/s]", 1, "a{} [m/s²]", 9.80665),
        ("GYRO{}(DEG/S)", 1, "ACC{}(MG)", 1000),
        ("w_{} [rad s^-1]", np.pi / 180, "a_{} [m s^-2]", 9.80665),
        ("gyr_{} [mdps]", 1000, "acc_{}_mps2", 9.80665),
        ("{}gyro_rad_s", np.pi / 180, "{}acc (G)", 1),
        ("Angular velocity {}(°/s)", 1, "Acceleration {}(g)", 1),
        ("{} (deg/s)", 1, "{} (g)", 1),
    ],
)
def test_gyro_and_accelerometer_with_their_units(tmp_path, gyro, per_dps, accel, per_g):
    names = ",".join(name.format(axis) for name in (accel, gyro) for axis in "zyx")
    values = ACCEL_G[:, ::-1] * per_g, GYRO_DPS[:, ::-1] * per_dps
    got = read(write(tmp_path, table(f"time_s,{names}", T, *values)))
    np.testing.assert_allclose(got.gyro_dps, GYRO_DPS, atol=1e-4)
    np.testing.assert_allclose(got.accel_g, ACCEL_G, atol=1e-4)


def test_units_that_names_do_not_give_are_left_open(tmp_path):
    got = read(write(tmp_path, table("gx,gy,gz,ax,ay,az,mx,my,mz", GYRO_DPS, ACCEL_G, POSITION)))
    assert (got.description.gyro_to_dps, got.description.accel_to_g) == (None, None)
    np.testing.assert_allclose(
        np.hstack([got.gyro, got.accel, got.mag]), np.hstack([GYRO_DPS, ACCEL_G, POSITION]), atol=1e-6
    )


@pytest.mark.parametrize("name", ["lin_acc_{}", "Linear Acceleration {}"])
def test_linear_acceleration_counts_only_if_it_holds_gravity(tmp_path, name):
    header = "qw,qx,qy,qz," + ",".join(map(name.format, "xyz"))
    assert read(write(tmp_path, table(header, Q, NOISE))).accel is None
    np.testing.assert_allclose(read(write(tmp_path, table(header, Q, ACCEL_G))).accel, ACCEL_G, atol=1e-6)


@pytest.mark.parametrize("name", ["FreeAcc_{}", "userAcceleration{}", "gyro_bias_{}", "gyroAngle{}"])
def test_lookalikes_are_no_gyro_or_accelerometer(tmp_path, name):
    got = read(write(tmp_path, table("qw,qx,qy,qz," + ",".join(map(name.format, "xyz")), Q, ACCEL_G)))
    assert (got.gyro, got.accel) == (None, None)


def test_an_attitude_of_zeros_gives_way_to_the_gyro(tmp_path):
    got = read(write(tmp_path, table("qw,qx,qy,qz,gx,gy,gz", 0 * Q, GYRO_DPS)))
    assert (got.quaternion, got.rows) == (None, ROWS)


def test_an_attitude_that_starts_late_is_kept(tmp_path):
    quaternions = np.vstack([np.zeros((600, 4)), Q])
    got = read(write(tmp_path, table("qw,qx,qy,qz,gx,gy,gz", quaternions, quaternions[:, :3] + 1)))
    np.testing.assert_allclose(got.quaternion, quaternions, atol=1e-6)


def test_sensors_by_a_name_column(tmp_path):
    both = np.stack([Q, OTHER_Q], axis=1).reshape(-1, 4)
    times = np.column_stack([T, T + 500]).ravel()
    got = read_all(write(tmp_path, table("id,t,qw,qx,qy,qz", ["left", "right"] * ROWS, times, both)))
    assert list(got) == ["left", "right"]
    assert_truth(got["left"])
    np.testing.assert_allclose(got["right"].quaternion, OTHER_Q, atol=1e-6)


@pytest.mark.parametrize("cells", [INDEX, ["walk"] * 20 + ["run"] * 20])
def test_row_numbers_and_labels_are_no_sensors(tmp_path, cells):
    assert list(read_all(write(tmp_path, table("id,time_s,qw,qx,qy,qz", cells, T, Q)))) == [None]


@pytest.mark.parametrize(
    ("quaternion", "gyro", "sensors", "expected"),
    [
        ("{s}_q{c}", "{s}_gyro_{c}", ("left", "right"), ("left", "right")),
        ("Quat{C}_{s}", "Gyr{C}_{s}", ("IMU1", "IMU11"), ("IMU1", "IMU11")),
        ("q{s}{c}", "g{s}{c}", ("1", "2"), ("q1", "q2")),
    ],
)
def test_sensors_by_column_prefix(tmp_path, quaternion, gyro, sensors, expected):
    names = [quaternion.format(s=s, c=c, C=c.upper()) for s in sensors for c in "wxyz"]
    names += [gyro.format(s=s, c=c, C=c.upper()) for s in sensors[::-1] for c in "xyz"]
    got = read_all(write(tmp_path, table(",".join(["time_s", *names]), T, Q, OTHER_Q, -GYRO_DPS, GYRO_DPS)))
    assert tuple(got) == expected
    assert_truth(got[expected[0]])
    np.testing.assert_allclose(got[expected[0]].gyro, GYRO_DPS)
    np.testing.assert_allclose(got[expected[1]].gyro, -GYRO_DPS)


@pytest.mark.parametrize("delimiter", [",", " ", "\t", ", ", "   "])
def test_the_unnamed_run_of_unit_length(tmp_path, delimiter):
    status = np.tile([0, 3, 0], (ROWS, 1))
    got = read(write(tmp_path, table("", T, status, Q, NOISE, delimiter=delimiter)))
    assert_truth(got)
    assert (got.description.order, got.warnings) == (None, "")


def test_flags_beside_a_level_sensor_are_not_part_of_its_quaternion(tmp_path):
    level = np.tile([1.0, 0, 0, 0], (ROWS, 1))
    got = read(write(tmp_path, table("", T, 0 * INDEX, 0 * INDEX, level, 0 * INDEX)))
    np.testing.assert_array_equal(got.quaternion, level)


def test_runs_that_fit_equally_give_a_warning(tmp_path):
    assert "fit too" in read(write(tmp_path, "0,1,0,0,0\n" * 5)).warnings


def test_boot_messages_are_no_header_unless_they_name_the_columns(tmp_path):
    assert read(write(tmp_path, table("ets Jun 8 2016", Q))).warnings == ""
    got = read(write(tmp_path, table("Sensor found\nOutput in form i, j, k, real, accuracy", XYZW, T)))
    assert_truth(got, timed=False)


def test_unnamed_tum_is_xyzw(tmp_path):
    got = read(write(tmp_path, table("", T + 1.3e9, POSITION, XYZW, delimiter=" ")))
    assert_truth(got)
    assert (got.format, got.description.unix_origin_s) == ("tum", 0)


@pytest.mark.parametrize("gyro_first", [True, False])
def test_unnamed_raw_sensors_at_rest(tmp_path, gyro_first):
    gyro, accel = 0.002 * NOISE[::-1], [0, 0, 1] + 0.003 * NOISE
    got = read(write(tmp_path, table("", INDEX * 10, *((gyro, accel) if gyro_first else (accel, gyro)))))
    assert got.quaternion is None
    np.testing.assert_allclose(np.hstack([got.gyro, got.accel]), np.hstack([gyro, accel]), atol=1e-6)
    assert "--columns" in got.warnings


def test_columns_by_name_and_number(tmp_path):
    path = write(tmp_path, table("a,Uhr (ms),b,c,d,e,f,g,h", INDEX, T * 1000, Q[:, ::-1], GYRO_DPS))
    got = read(path, columns={"t": "uhr", "w": "E", "x": "5", "y": "c", "z": "3", "gx": "f", "gy": "g", "gz": "h"})
    assert_truth(got)
    np.testing.assert_allclose(got.gyro, GYRO_DPS)
    assert not got.warnings


@pytest.mark.parametrize(
    ("line", "names"), [("A: {} B: {} C: {}", "ABC"), ("A:{},B:{},C:{}", "ABC"), ("angles\t{}\t{}\t{}", "123")]
)
def test_columns_reach_labelled_lines(tmp_path, line, names):
    path = write(tmp_path, "".join(line.format(*row.round(4)) + "\n" for row in YPR_DEG))
    got = read(path, columns=dict(zip(("yaw", "pitch", "roll"), names, strict=True)))
    assert_truth(got, timed=False)
    assert got.format == "text"


def test_columns_count_every_cell_of_a_table(tmp_path):
    path = write(tmp_path, table("", ["left"] * ROWS, T, Q))
    assert_truth(read_all(path, columns=dict(zip(("sensor", *"twxyz"), "123456", strict=True)))["left"])


def test_columns_can_give_the_unit_of_angles(tmp_path):
    path = write(tmp_path, table("", YPR_DEG / 100))
    got = read(path, columns={"yaw_deg": "1", "pitch_deg": "2", "roll_deg": "3"})
    np.testing.assert_allclose(np.degrees(got.euler_rad), YPR_DEG / 100, atol=1e-6)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"spin": "1"}, "the roles are"),
        ({"t": "tim_s"}, "did you mean 'time_s'"),
        ({"t": "9"}, "from 1 to 5"),
        ({"w": "2", "x": "3"}, "needs y, z"),
        ({"t": "2", "w": "2", "x": "3", "y": "4", "z": "5"}, "two roles"),
    ],
)
def test_wrong_columns(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, table("time_s,qw,qx,qy,qz", T, Q)), columns=columns)


@pytest.mark.parametrize("header", ["t,x,y,z", "t,lat,lon,alt", "t,ax,ay,az", ""])
def test_a_table_with_no_attitude_is_refused(tmp_path, header):
    with pytest.raises(InputError, match="--columns"):
        read(write(tmp_path, table(header, T, POSITION)))
