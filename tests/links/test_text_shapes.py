"""Every shape of line, printed for a known tumble the way its sketch computes it. SciPy is the judge."""

import json
import math
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_drivers.formats.registry import open_recording
from imu_drivers.hints import Hints
from imu_drivers.protocols.text import TextDecoder
from tests.support.decoding import Decoded, degrees_between, tumble
from tests.support.text import decode_text

COUNT = 40
DMP_BANNER = b"Initializing DMP...\r\n"
ATTITUDES, RATE_DPS = tumble(COUNT)


def sample(index, attitude):
    w, x, y, z = attitude.as_quat(canonical=True, scalar_first=True)
    yaw, pitch, roll = attitude.as_euler("ZYX", degrees=True)
    (gx, gy, gz), (ax, ay, az) = RATE_DPS, attitude.inv().apply([0, 0, 1])
    values = {name: value for name, value in locals().items() if isinstance(value, float)}
    values |= {f"r{name}": math.radians(values[name]) for name in ("yaw", "pitch", "roll", "gx", "gy", "gz")}
    values |= {f"m{name}": values[name] * 9.80665 for name in ("ax", "ay", "az")}
    return SimpleNamespace(
        n=index, ms=15230 + 10 * index, us=15_230_000 + 10_000 * index, s=15.23 + index / 100, **values
    )


def printed(shape, attitudes=ATTITUDES):
    banner = DMP_BANNER if shape in (i2cdevlib_ypr, i2cdevlib_euler) else b""
    samples = [sample(index, attitude) for index, attitude in enumerate(attitudes)]
    lines = [shape(one) if callable(shape) else shape.format(**vars(one)) for one in samples]
    return banner + "".join(f"{line}\n" for line in lines).replace("\n", "\r\n").encode()


def i2cdevlib_ypr(s):
    gravity = 2 * (s.x * s.z - s.w * s.y), 2 * (s.w * s.x + s.y * s.z), s.w**2 - s.x**2 - s.y**2 + s.z**2
    yaw = math.atan2(2 * s.x * s.y - 2 * s.w * s.z, 2 * s.w**2 + 2 * s.x**2 - 1)
    pitch, roll = math.atan2(gravity[0], math.hypot(*gravity[1:])), math.atan2(gravity[1], gravity[2])
    if gravity[2] < 0:
        pitch = math.copysign(math.pi, pitch) - pitch
    return "ypr\t{:.2f}\t{:.2f}\t{:.2f}".format(*np.degrees([yaw, pitch, roll]))


def i2cdevlib_euler(s):
    conjugate = Rotation.from_quat([-s.x, -s.y, -s.z, s.w])
    return "euler\t{:.2f}\t{:.2f}\t{:.2f}".format(*conjugate.as_euler("ZYX", degrees=True))


def bno055_registers(s, separator):
    return separator.join(f"{angle:.2f}" for angle in (-s.yaw % 360, -s.pitch, -s.roll))


Q = "{w:.4f}, {x:.4f}, {y:.4f}, {z:.4f}"
XYZW = "{x:.4f},{y:.4f},{z:.4f},{w:.4f}"
YPR = "{yaw:.2f},{pitch:.2f},{roll:.2f}"
RIJK = "r: {w:.2f} i: {x:.2f} j: {y:.2f} k: {z:.2f}"
LEVELS = "CALIBRATION: Sys=3 Gyro=3 Accel=1 Mag=2"

# The shape, and the axis that it declares to be up.
SHAPES = {
    "webserial_3d": (f"Orientation: 1.00, 2.00, 3.00\nQuaternion: {Q}\nCalibration: 3, 3, 1, 2", "+z"),
    "webserial_3d angles": (
        lambda s: f"Orientation: {s.yaw % 360:.2f}, {-s.pitch:.2f}, {-s.roll:.2f}\nCalibration: 0, 0, 1, 0",
        "+z",
    ),
    "bunny": (lambda s: f"Orientation: {bno055_registers(s, ' ')}\nCalibration: 3 3 1 2", "+z"),
    "rawdata": (lambda s: "X: {} Y: {} Z: {}\t\t".format(*bno055_registers(s, " ").split()) + LEVELS, "+z"),
    "sensorapi": (
        lambda s: (
            "X: {}\tY: {}\tZ: {}\t".format(*bno055_registers(s, " ").split())
            + f"{'! ' * (s.n % 2)}Sys:{1 - s.n % 2} G:3 A:1 M:2"
        ),
        "+z",
    ),
    "read_all_data": (
        lambda s: (
            "Orient:\tx= {} |\ty= {} |\tz= {}\n".format(*bno055_registers(s, " ").split())
            + "Gyro:\tx= 0.10 |\ty= 0.20 |\tz= 0.30\nLinear:\tx= 0.01 |\ty= 0.02 |\tz= 0.03\n"
            + "Accl:\tx= 0.00 |\ty= 0.00 |\tz= 9.81\ntemperature: 24\nCalibration: Sys=0 Gyro=3 Accel=1 Mag=2"
        ),
        "+z",
    ),
    "rawdata quaternion": (
        "X: 1.00 Y: 2.00 Z: 3.00\t\tqW: {w:.4f} qX: {x:.4f} qY: {y:.4f} qZ: {z:.4f}\t\t" + LEVELS,
        "+z",
    ),
    "qW alone": ("qW: {w:.4f} qX: {x:.4f} qY: {y:.4f} qZ: {z:.4f}\t\tSys=3 Gyro=3 Accel=0 Mag=3", "+z"),
    "rotation_vector": (f"Game Rotation Vector - {RIJK}", "+z"),
    "more_reports": (
        f"Game Rotation Vector - r: 1.00 i: 0.00 j: 0.00 k: 0.00\nRotation Vector - {RIJK}\n"
        "Geo-Magnetic Rotation Vector - r: 0.00 i: 1.00 j: 0.00 k: 0.00\nGravity - x: 0.00 y: 0.00 z: 9.81",
        "+z",
    ),
    "quaternion_yaw_pitch_roll": ("10000\t3\t{yaw:.2f}\t{pitch:.2f}\t{roll:.2f}", "+z"),
    "calibrated_orientation": (f"Orientation: 1.00, 2.00, 3.00\nQuaternion: {Q}", "+z"),
    "AHRS angles": (lambda s: f"Orientation: {s.yaw + 180:.2f}, {s.pitch:.2f}, {s.roll:.2f}", "+z"),
    "ICM-20948 example 6": ("Q1:{x:.3f} Q2:{y:.3f} Q3:{z:.3f} Accuracy:312", "+z"),
    "ICM-20948 example 7": ("Roll:{roll:.1f} Pitch:{pitch:.1f} Yaw:{yaw:.1f}", "-z"),
    "ICM-20948 animation": ('{{"quat_w":{w:.3f}, "quat_x":{x:.3f}, "quat_y":{y:.3f}, "quat_z":{z:.3f}}}', None),
    "DMP6 quat": ("quat\t{w:.2f}\t{x:.2f}\t{y:.2f}\t{z:.2f}\nareal\t12\t-40\t7\naworld\t0\t1\t0", "+z"),
    "DMP6 ypr": (i2cdevlib_ypr, "+z"),
    "DMP6 euler": (i2cdevlib_euler, "+z"),
    "Razor": (f"#YPR={YPR}", "-z"),
    "plotter": ("w:{w:.4f},x:{x:.4f},y:{y:.4f},z:{z:.4f}", None),
    "plotter, scalar last": ("qx={x:.4f} qy={y:.4f} qz={z:.4f} qw={w:.4f}", None),
    "teleplot": (">qw:{w:.4f}\n>qx:{x:.4f}\n>qy:{y:.4f}\n>qz:{z:.4f}\n>temperature:21.5", None),
    "teleplot, scalar last": (">x:{x:.4f}\n>y:{y:.4f}\n>z:{z:.4f}\n>w:{w:.4f}", None),
    "teleplot angles": (">roll:{roll:.2f}§deg|np\n>pitch:{pitch:.2f}§deg|np\n>yaw:{yaw:.2f}§deg|np", None),
    "teleplot radians": (">yaw:{ryaw:.4f}§rad\n>pitch:{rpitch:.4f}§rad\n>roll:{rroll:.4f}§rad", None),
    "teleplot shape": (">3D|imu:S:cube:Q:{x:.4f}:{y:.4f}:{z:.4f}:{w:.4f}", None),
    "teleplot shape with more": (">3D|imu:S:cube:P:0:0:1:Q:{x:.4f}:{y:.4f}:{z:.4f}:{w:.4f}:W:2:H:1:D:3:C:red", None),
    "JSON": (lambda s: json.dumps({"w": s.w, "x": s.x, "y": s.y, "z": s.z}), None),
    "nested JSON": (
        lambda s: json.dumps(
            {"position": dict.fromkeys("xyz", 2), "orientation": {"x": s.x, "y": s.y, "z": s.z, "w": s.w}}
        ),
        None,
    ),
    "JSON angles": (
        lambda s: json.dumps({"ok": True, "pitch": s.pitch, "roll": s.roll, "yaw": s.yaw, "temp": None}),
        None,
    ),
    "integers": (
        lambda s: "m_rawQuaternion>w: {:.0f} x: {:.0f} y: {:.0f} z: {:.0f}".format(
            *np.array([s.w, s.x, s.y, s.z]) * 2**30
        ),
        None,
    ),
    "q0 to q3": ("q0={w:.4e}; q1={x:.4e}; q2={y:.4e}; q3={z:.4e};", None),
    "q0 and qx": ("q0 = {w:.4f} qx = {x:.4f} qy = {y:.4f} qz = {z:.4f}", None),
    "names, then values": ("Yaw, Pitch, Roll: {yaw:.2f}, {pitch:.2f}, {roll:.2f}\nrate = 99.50 Hz", None),
    "order in brackets": (f"Quaternion (x,y,z,w): {XYZW}", None),
    "rpy": ("RPY [deg]: {roll:+.2f} {pitch:+.2f} {yaw:+.2f}", None),
    "degree signs": ("Roll: {roll:7.2f}° | Pitch: {pitch:7.2f}° | Yaw: {yaw:7.2f}°", None),
    "angle after its name": ("Roll angle: {roll:.2f} Pitch angle: {pitch:.2f} Yaw angle: {yaw:.2f}", None),
    "radians": ("yaw_rad={ryaw:.4f} pitch_rad={rpitch:.4f} roll_rad={rroll:.4f}", None),
    "a line for each angle": ("Yaw: {yaw:.2f}\nPitch: {pitch:.2f}\nRoll: {roll:.2f}\n", None),
    "coloured log": (f"\x1b[0;32mI ({{ms}}) imu: Quaternion: {Q}\x1b[0m", None),
    "both forms in a line": (f"ypr 1.00 2.00 3.00 quat {Q}", None),
}


def assert_tumbles(decoded, tolerance_deg=0.02, expected=ATTITUDES):
    assert len(decoded) == len(expected)
    attitudes = decoded.attitudes.inv() if decoded.description.inverse else decoded.attitudes
    assert degrees_between(attitudes, expected).max() < tolerance_deg


@pytest.mark.parametrize("name", SHAPES)
def test_each_shape_gives_its_attitude_with_no_flags(name):
    shape, up = SHAPES[name]
    decoded = decode_text(printed(shape))
    coarse = name in ("rotation_vector", "more_reports", "DMP6 quat") or name.startswith("ICM")
    assert_tumbles(decoded, 1.2 if coarse else 0.03)
    assert decoded.description.up == up
    assert (decoded.description.order is None) == (name in ("q0 to q3", "coloured log", "both forms in a line"))
    assert not decoded.rejected


def test_a_bno055_is_known_by_its_sixteenths_where_no_levels_are_printed():
    decoded = decode_text(b"X: 309.0625\tY: 29.2500\tZ: -6.3750\r\n" * 9)
    expected = Rotation.from_euler("ZYX", [-309.0625, -29.25, 6.375], degrees=True)
    assert len(decoded) == 9
    assert degrees_between(decoded.attitudes, expected).max() < 0.01
    assert not len(decode_text(b"X: 0.0123\tY: 0.2871\tZ: 9.8012\r\n" * 9))


def test_the_rvc_example_is_known_by_its_heading():
    angles = ATTITUDES.as_euler("ZXY", degrees=True)
    lines = [f"Yaw: {-yaw:.2f}\tPitch: {pitch:.2f}\tRoll: {roll:.2f}\r\n" for yaw, pitch, roll in angles]
    framed = (
        f"\r\n---\r\nPrincipal Axes:\r\n---\r\n{line}Acceleration\r\nX: 0.10\tY: 0.20\tZ: 9.80\r\n" for line in lines
    )
    assert_tumbles(decode_text("".join(framed).encode()))
    assert decode_text("".join(lines).encode()).description.euler_sequence == "ZYX"


def test_a_time_and_three_angles_are_no_quaternion():
    timed = decode_text(printed("euler,{ms}," + YPR))
    assert_tumbles(timed)
    assert timed.description.tick_s == 1e-3
    assert_tumbles(decode_text(printed("orientation: " + Q)))


@pytest.mark.parametrize("name", SHAPES)
def test_cuts_change_nothing(name):
    data = printed(SHAPES[name][0], ATTITUDES[:10])
    whole = decode_text(data)
    for piece in (1, 7):
        decode_text(data, piece).assert_same_as(whole)


@pytest.mark.parametrize("name", SHAPES)
def test_a_start_anywhere_gives_no_wrong_sample(name):
    data = printed(SHAPES[name][0], ATTITUDES[:10])
    whole = attitude_rows(decode_text(data))
    banner = DMP_BANNER if data.startswith(DMP_BANNER) else b""
    # Until the sensor has moved, nothing tells which value ends a quaternion that is sent in pieces.
    first = 3 if name in ("teleplot", "teleplot, scalar last") else 0
    for start in (start for start in (1, 2, 3, 4, 6, 9, 14, 22, 35) if start < len(data) // 10):
        rows = attitude_rows(decode_text(banner + data[len(banner) + start :]))
        assert len(rows) >= 8, start
        assert all(row in whole for row in rows[first:]), start


def attitude_rows(decoded):
    return [
        row
        for block in decoded.blocks
        if len(block)
        for row in (block.euler_rad if block.quaternion is None else block.quaternion).tolist()
    ]


@pytest.mark.parametrize("name", SHAPES)
def test_a_saved_log_gives_what_the_port_gave(name, tmp_path):
    shape, up = SHAPES[name]
    (tmp_path / "log.txt").write_bytes(printed(shape))
    decoded = Decoded(list(open_recording(tmp_path / "log.txt", Hints()).blocks))
    assert_tumbles(decoded, 1.2)
    assert decoded.description.up == up


def test_i2cdevlib_angles_are_undone_upside_down_too():
    attitudes = Rotation.random(200, rng=1)
    decoded = decode_text(printed(i2cdevlib_ypr, attitudes))
    angles = decoded.column("euler_rad")
    known = np.isfinite(angles).all(axis=1)
    assert known.sum() > 195
    assert degrees_between(Rotation.from_euler("ZYX", angles[known]), attitudes[known]).max() < 1


BARE = {
    "commas": Q.replace(" ", ""),
    "tabs, with a time and a status": "{ms}\t0\t{w:.4f}\t{x:.4f}\t{y:.4f}\t{z:.4f}\t25.50",
    "after a word": f"DATA,{{ms}},{Q}",
    "counts": lambda s: " ".join(f"{value * 16384:.0f}" for value in (s.w, s.x, s.y, s.z)),
    "free-form labels": "one:{w:.4f} two:{x:.4f} three:{y:.4f} four:{z:.4f}",
    "JSON array": f'{{{{"quaternion": [{Q}]}}}}',
    "q1 to q4": "q1:{w:.4f} q2:{x:.4f} q3:{y:.4f} q4:{z:.4f}",
    "q": f"q: {Q}",
}


@pytest.mark.parametrize("name", BARE)
def test_numbers_without_names_declare_no_order(name):
    decoded = decode_text(printed(BARE[name]))
    assert_tumbles(decoded)
    assert decoded.description.order is None


@pytest.mark.parametrize("comma", ["", ","])
def test_sparkfun_order_is_known_only_from_its_banner(comma):
    lines = printed("{x:.2f},{y:.2f},{z:.2f},{w:.2f},0.05" + comma)
    announced = decode_text(b"BNO080 Read Example\r\nOutput in form i, j, k, real, accuracy\r\n" + lines)
    assert_tumbles(announced, 1.2)
    assert (announced.description.up, announced.warnings) == ("+z", [])
    unannounced = decode_text(lines)
    assert "SparkFun" in unannounced.warnings[0]
    np.testing.assert_allclose(unannounced.column("quaternion"), ATTITUDES.as_quat(canonical=True), atol=0.006)


@pytest.mark.parametrize(
    "header",
    [
        "time_ms,qx,qy,qz,qw,gx_dps,gy_dps,gz_dps",
        "# Time (ms);X;Y;Z;W;Gyro X (deg/s);Gyro Y (deg/s);Gyro Z (deg/s)",
        "millis quatI quatJ quatK quatReal gyrX[dps] gyrY[dps] gyrZ[dps]",
    ],
)
def test_a_header_sent_at_boot_names_the_columns(header):
    decoded = decode_text(f"booting\n{header}\nready\n".encode() + printed(f"{{ms}},{XYZW},{{gx}},{{gy}},{{gz}}"))
    assert_tumbles(decoded)
    assert (decoded.description.order, decoded.description.tick_s, decoded.warnings) == ("xyzw", 1e-3, [])
    np.testing.assert_allclose(decoded.gyro_dps - RATE_DPS, 0)


@pytest.mark.parametrize(
    "shape",
    [
        f"millis={{ms}} quat={Q}",
        f"time: {{s:.3f}} sec, quat: {Q}",
        '{{"time_us":{us},"w":{w},"x":{x},"y":{y},"z":{z}}}',
        ">qw:{ms}:{w}\n>qx:{ms}:{x}\n>qy:{ms}:{y}\n>qz:{ms}:{z}",
        "10000\t3\t{yaw:.2f}\t{pitch:.2f}\t{roll:.2f}",
        lambda s: f"12:01:{s.s:06.3f} -> Quaternion: {s.w}, {s.x}, {s.y}, {s.z}",
        lambda s: f"[2025-03-04 12:01:{s.s:06.3f}] {s.w},{s.x},{s.y},{s.z}",
        f"12:01:02.345 -> t_us:{{us}} quat: {Q}",
        f"t:{{ms}} quat: {Q}",
        f"{{us}},{Q}",
        f"{{s:.2f}} Quaternion: {Q}",
    ],
)
def test_time_stamps_give_the_clock(shape):
    decoded = decode_text(printed(shape))
    assert_tumbles(decoded)
    np.testing.assert_allclose(np.diff(decoded.column("ticks")) * decoded.description.tick_s, 0.01)
    assert not decoded.warnings


def test_a_given_time_unit_outranks_the_guess():
    decoded = decode_text(printed(f"{{ms}},{Q}"), hints=Hints(time_unit="us"))
    assert (decoded.description.tick_s, decoded.warnings) == (1e-6, [])


def test_epoch_stamps_are_dates_and_a_count_is_no_time():
    dated = decode_text(printed(lambda s: f"{1_750_000_000_000 + s.ms},{s.w},{s.x},{s.y},{s.z}")).description
    assert (dated.tick_s, dated.unix_origin_s) == (1e-3, 0)
    counted = decode_text(printed(f"{{n}},{Q}"))
    assert counted.description.tick_s is None
    assert counted.column("ticks").tolist() == list(range(COUNT))


def test_a_temperature_labelled_t_is_no_clock():
    assert decode_text(printed(f"T: 25.50 quat: {Q}")).column("ticks") is None


def test_teleplot_sends_several_points_in_a_line():
    samples = [sample(index, attitude) for index, attitude in enumerate(ATTITUDES)]
    lines = [
        f">q{name}:" + ";".join(f"{one.ms}:{getattr(one, name):.5f}" for one in samples[start : start + 4])
        for start in range(0, COUNT, 4)
        for name in "wxyz"
    ]
    decoded = decode_text("\n".join([*lines, ""]).encode())
    assert_tumbles(decoded)
    assert decoded.column("ticks").tolist() == [one.ms for one in samples]


@pytest.mark.parametrize(
    "shape",
    [
        f"quat: {Q} gyro (rad/s): {{rgx}} {{rgy}} {{rgz}} accel (m/s^2): {{max}} {{may}} {{maz}}",
        "Accel X: {max} Y: {may} Z: {maz} m/s^2\nLinear Accel X: 0 Y: 0 Z: 0 m/s^2\n"
        f"Gyro X: {{gx}} Y: {{gy}} Z: {{gz}} deg/s\nQuaternion: {Q}",
        f"ax={{ax}} g ay={{ay}} g az={{az}} g gx={{gx}} dps gy={{gy}} dps gz={{gz}} dps ypr={YPR}",
        lambda s: (
            f"#YPRAG={s.yaw:.2f},{s.pitch:.2f},{s.roll:.2f},"
            f"{256 * s.ax:.2f},{256 * s.ay:.2f},{256 * s.az:.2f},{s.rgx:.5f},{s.rgy:.5f},{s.rgz:.5f}"
        ),
    ],
)
def test_gyro_and_accelerometer_come_in_their_labelled_units(shape):
    decoded = decode_text(printed(shape))
    assert_tumbles(decoded)
    np.testing.assert_allclose(decoded.gyro_dps - RATE_DPS, 0, atol=1e-3)
    np.testing.assert_allclose(ATTITUDES.apply(decoded.accel_g) - (0, 0, 1), 0, atol=1e-3)
    assert decoded.description.accel_sign == (-1 if callable(shape) else 1)


@pytest.mark.parametrize(
    "shape",
    [
        "ax:{ax:.3f} ay:{ay:.3f} az:{az:.3f} gx:{gx:.2f} gy:{gy:.2f} gz:{gz:.2f}",
        "{ax:.3f},{ay:.3f},{az:.3f},{gx:.2f},{gy:.2f},{gz:.2f}",
        "{ms}\t{gx:.2f}\t{gy:.2f}\t{gz:.2f}\t{max:.2f}\t{may:.2f}\t{maz:.2f}",
        "Acceleration X: {max:.2f}, Y: {may:.2f}, Z: {maz:.2f} m/s^2\n"
        "Rotation X: {gx:.2f}, Y: {gy:.2f}, Z: {gz:.2f} deg/s\nTemperature: 25.00 degC\n",
        '{{"acc":[{ax},{ay},{az}],"gyro":[{gx},{gy},{gz}]}}',
        ">ax:{ax}\n>ay:{ay}\n>az:{az}\n>gyro_x:{gx}\n>gyro_y:{gy}\n>gyro_z:{gz}",
    ],
)
def test_raw_lines_give_gyro_and_accelerometer(shape):
    decoded = decode_text(printed(shape))
    assert decoded.column("quaternion") is decoded.column("euler_rad") is None
    np.testing.assert_allclose(decoded.column("gyro"), np.tile(RATE_DPS, (COUNT, 1)))
    up = ATTITUDES.apply(decoded.column("accel"))
    np.testing.assert_allclose(up / up[:, 2:] - (0, 0, 1), 0, atol=2e-3)


def test_a_resting_accelerometer_is_no_quaternion():
    decoded = decode_text(b"0.01,-0.02,1.00,0.01,0.00,-0.01\n" * 10)
    assert decoded.column("quaternion") is None
    assert decoded.column("accel").tolist() == [[0.01, -0.02, 1]] * 10
    assert "--columns" in decoded.warnings[0]


@pytest.mark.parametrize("one_g", [16400, 4100])
def test_raw_counts_are_passed_on_with_no_scale(one_g):
    decoded = decode_text(b"a/g:\t120\t-80\t%d\t1311\t0\t-262\n" % one_g * 10)
    assert (decoded.column("gyro").tolist(), decoded.description.gyro_to_dps) == ([[1311, 0, -262]] * 10, None)


@pytest.mark.parametrize(
    ("shape", "columns"),
    [
        (YPR, {"yaw": "1", "pitch": "2", "roll": "3"}),
        ("{rroll} {rpitch} {ryaw}", {"yaw_rad": "3", "pitch": "2", "roll": "1"}),
        (f"Calibration: 3, 3, 1, 2\nQuaternion: {XYZW}", {"qx": "1", "qy": "2", "qz": "3", "qw": "4"}),
        ("{x:.5f},{y:.5f},{z:.5f}", {"x": "1", "y": "2", "z": "3"}),
        ("Tip={pitch} Turn={yaw} Lean={roll}", {"yaw": "turn", "pitch": "Tip", "roll": "Lean"}),
        (">lean:{roll}\n>tip:{pitch}\n>other:3\n>turn:{yaw}", {"yaw": "turn", "pitch": "tip", "roll": "lean"}),
    ],
)
def test_columns_say_what_the_line_does_not(shape, columns):
    decoded = decode_text(printed(shape), hints=Hints(columns=columns))
    assert_tumbles(decoded)
    assert decoded.description.order is not None
    assert not decoded.warnings


def test_columns_can_name_a_header_and_an_unknown_role_is_told():
    data, columns = b"A,B,C\n" + printed("{roll},{pitch},{yaw}"), {"yaw": "C", "pitch": "B", "roll": "A"}
    assert_tumbles(decode_text(data, hints=Hints(columns=columns)))
    assert "'spin'" in str(decode_text(data, hints=Hints(columns=columns | {"spin": "1"})).decoder.refusal)


@pytest.mark.parametrize(
    "shape", [f"id:2 quat: 1.0, 0.0, 0.0, 0.0\nid:1 quat: {Q}", f"imu2 quat: 1.0, 0.0, 0.0, 0.0\nimu1 quat: {Q}"]
)
def test_two_sensors_are_told_apart(shape):
    blocks = decode_text(printed(shape)).blocks
    assert_tumbles(Decoded([block for block in blocks if block.sensor.endswith("1")]))
    assert Decoded([block for block in blocks if block.sensor.endswith("2")]).column("quaternion")[:, 0].sum() == COUNT


@pytest.mark.parametrize("shape", [f"Euler: {YPR}", f'{{{{"orientation": [{YPR}]}}}}'])
def test_the_order_of_unnamed_angles_is_told_as_a_guess(shape):
    decoded = decode_text(printed(shape))
    assert_tumbles(decoded)
    assert "--columns" in decoded.warnings[0]


def test_an_id_that_counts_samples_is_no_sensor():
    assert_tumbles(decode_text(printed(f"id:{{n}} quat: {Q}")))


def test_the_arduino_how_to_prints_a_line_that_needs_no_guess():
    page = (Path(__file__).parents[2] / "docs/how-to/arduino.md").read_text(encoding="utf-8")
    [shown] = re.findall(r"```text\n(.*)\n```", page)
    assert re.findall(r'" ?(\w+:) ?"', page) == re.findall(r"\w+:", shown)
    decoded = decode_text("".join(shown.replace("152", str(152 + n)) + "\r\n" for n in range(9)).encode())
    assert (decoded.description.tick_s, decoded.warnings) == (1e-6, [])
    assert (decoded.accel_g[-1].tolist(), decoded.gyro_dps[-1].tolist()) == ([0.012, -0.004, 1.003], [0.061, -0.122, 0])


@pytest.mark.parametrize("line", ["手首 qw: 1.0 qx: 0.0 qy: 0.0 qz: 0.0", "yaw=1.5 pitch=2.5 roll=3.5 a=9.8 m/s²"])
def test_a_port_starts_as_soon_on_lines_that_are_not_ascii(line):
    decoder = TextDecoder(Hints())
    assert sum(len(block) for _ in range(8) for block in decoder.feed(f"{line}\n".encode())) == 8
