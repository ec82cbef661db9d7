"""What known exports do not say in their column names. A new vendor is one entry here."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from imu_drivers import doubts
from imu_drivers.readings import Description, Floats
from imu_drivers.tables.columns.angles import ANDROID_LEGACY
from imu_drivers.tables.columns.known import Angles, KnownLayout
from imu_drivers.tables.columns.layout import SensorColumns
from imu_drivers.tables.columns.names import labels_of
from imu_drivers.tables.columns.table import Table
from imu_drivers.tables.columns.values import unit_runs
from imu_drivers.units import DEGREES_PER_RADIAN, G_PER_M_S2

_MT_STEP = 1200  # of `SampleTimeFine`: 8 Hz in an MT's ticks; 800 Hz, which is a DOT's most, in microseconds
_CROSSFIRE_WRAP_RAD = 6.5536  # its yaw is sent in 16 signed bits of 0.0001 rad, and overflows


def _fine_step(table: Table) -> float:
    labels = labels_of(table.names)
    steps = np.diff(table.values(labels.index("sampletimefine"))) if "sampletimefine" in labels else np.empty(0)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else math.nan


def _is_pose(table: Table, width: int) -> bool:
    """A time, a position and a quaternion."""
    return len(table.names) == width and [run.columns for run in unit_runs(table, ())[0]] == [(4, 5, 6, 7)]


def _from_crossfire(angles: Floats) -> Floats:
    return angles + np.outer(angles[:, 0] < 0, (_CROSSFIRE_WRAP_RAD, 0, 0))


_ROS_IMU_NAMES = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"] + [
    name
    for field, axes in (("orientation", "xyzw"), ("angular_velocity", "xyz"), ("linear_acceleration", "xyz"))
    for name in (*(f"{field}.{axis}" for axis in axes), *(f"{field}_covariance.{index}" for index in range(9)))
]
_HYPERIMU_NAMES: dict[str | int, str] = {
    f"{chip}orientation_{axis}": name
    for chip in ("", "mpl_")
    for axis, name in zip("xyz", ("azimuth (deg)", "pitch (deg)", "roll (deg)"), strict=True)
}
_AIRCRAFT = Description(up="-z", north="+x", inverse=False)
_Z_UP = Description(up="+z", inverse=False)
_SI = replace(_Z_UP, gyro_to_dps=DEGREES_PER_RADIAN, accel_to_g=G_PER_M_S2)
_DPS_AND_G = replace(_Z_UP, gyro_to_dps=1.0, accel_to_g=1.0)
_IOS = replace(_SI, accel_sign=-1)
_IOS_ANGLES = Angles("ZXY", degrees_per_unit=DEGREES_PER_RADIAN)
_DEGREES = Angles(degrees_per_unit=1.0)
_XSENS_MT = KnownLayout("xsens-mt", "", _SI, clocks={"sampletimefine": 1e-4}, angles=_DEGREES)
_WITMOTION = KnownLayout(
    "witmotion",
    "",
    replace(_DPS_AND_G, gyro_range_dps=2000),
    clocks={"chip_?time|片上时间": None},
    angles=_DEGREES,
    prefers_euler=True,
)
_NGIMU = KnownLayout(
    "ngimu",
    "^,time,w,x,y,z,$",
    replace(_DPS_AND_G, inverse=True),
    notes=r'(?-i:Time \(s\)"?.\s*"?W)',
    claim=doubts.INVERSE_LIKE_DEVICE.claim(device="an x-io NGIMU"),
)

VENDORS = (
    replace(
        _XSENS_MT,
        header=",(packet)?counter,|,sampletimefine,",
        description=replace(_SI, up="-z"),
        notes="// *coordinate system: *ned",
    ),
    replace(
        _XSENS_MT,
        header=",(packet)?counter,|,sampletimefine,",
        notes="// *(start time|(sample|update) rate|general info)",
    ),
    replace(
        _XSENS_MT,
        header=",(packetcounter|sampletimefine),(.*,)?(sampletimecoarse|quat_q0|mat_11|roll),",
        fits=lambda table: not _fine_step(table) > _MT_STEP,
    ),
    KnownLayout(
        "xsens-dot",
        ",sampletimefine,",
        replace(_SI, gyro_to_dps=1.0),
        clocks={"sampletimefine": 1e-6},
        angles=_DEGREES,
        fits=lambda table: not _fine_step(table) < _MT_STEP,
    ),
    replace(_XSENS_MT, header=",sampletimefine,"),
    KnownLayout(
        "x-imu3", "^,timestamp,w(_element)?,x(_element)?,y(_element)?,z(_element)?,$", _DPS_AND_G, r"stamp \(us\)"
    ),
    _NGIMU,
    KnownLayout(
        "x-imu", "^,packet_number,element_1,element_2,element_3,element_4,$", replace(_DPS_AND_G, inverse=True)
    ),
    KnownLayout("x-imu", "^,packet_number,(roll,pitch,yaw,$|element_11,|gyroscope_x,)", _DPS_AND_G, angles=_DEGREES),
    replace(_WITMOTION, header="^,(time,device_?name|时间,设备名称),(.*,)?(angle_?x|角度x),", fraction_digits=3),
    replace(_WITMOTION, header=",((wz|asz),anglex|加速度x,加速度y,加速度z,角速度x),|^,address,time,"),
    KnownLayout("metawear", "^,epoch?,(time|timestamp),elapsed,", _DPS_AND_G, clocks={"epoch?": 1e-3}),
    KnownLayout("shimmer", "_timestamp(sync)?_(unix_)?cal,", Description(), clocks={".*timestamp.*_cal": 1e-3}),
    KnownLayout(
        "sensor-logger",
        "^(?=.*,time,).*,seconds_elapsed,",
        _SI,
        clocks={"seconds_elapsed": 1.0, "time": 1e-9},  # a spreadsheet ruins the nanoseconds
        unused="^(gravity|acceleration)$",  # of a watch or headphones: their sign and unit follow a setting
    ),
    KnownLayout(
        "sensorlog",
        ",loggingtime,",
        _IOS,
        clocks={"motiontimestamp_sincereboot": 1.0, "gyrotimestamp.*": 1.0},
        angles=_IOS_ANGLES,
    ),
    KnownLayout(
        "core-motion",
        "attitude.*user_?acceleration_?x,|^(?=.*gravity_?x,).*(rotation_?rate|user_?acc[a-z]*)_?x,",
        replace(_IOS, accel_to_g=1.0),
        angles=_IOS_ANGLES,
    ),
    KnownLayout("euroc", ",q_rs_w,|,w_rs_s_x,|^,time,px,py,pz,qw,qx,qy,qz,vx,", _SI, clocks={"timestamp": 1e-9}),
    KnownLayout(
        "tum",
        "^,timestamp,tx,ty,tz,qx,qy,qz,qw,",
        Description(inverse=False),
        clocks={"timestamp": 1.0},
        may_be_ours=True,
    ),
    KnownLayout(
        "opensense",
        "^,time,",
        Description(inverse=False),
        r"datatype\s*=\s*quaternion",
        clocks={"time": 1.0},
        names_quaternions=True,
    ),
    KnownLayout(
        "rostopic", ",field_header_stamp,|^,time,field_", _SI, clocks={"field_header_stamp": 1e-9, "time": 1e-9}
    ),
    KnownLayout("ros-csv", "orientation_w,.*angular_velocity_x,.*linear_acceleration_covariance", _SI),
    KnownLayout(
        "px4-csv",
        "^,timestamp,(.*,)?q_0,q_1,q_2,q_3,(.*,)?(delta_q_reset_0|quat_reset_counter),",
        replace(_SI, up="-z", north="+x"),
        clocks={"timestamp": 1e-6},
    ),
    KnownLayout(
        "lpms", ",(framenumber|clocktime,timestamp,sample),.*,linaccx,", Description(order="wxyz", accel_sign=-1)
    ),
    KnownLayout(
        "optitrack",
        "^,frame,time,",
        Description(up="+y", inverse=False),
        "^Format Version,.*Take Name,",
        claim=doubts.Y_UP_LIKE_PROGRAM.claim(program="Motive"),
    ),
    KnownLayout("airdata", ",compass_heading,pitch,roll,", _AIRCRAFT, angles=_DEGREES, unused="^gimbal$"),
    KnownLayout(
        "edgetx", "^,date,time,.*,pitch,roll,yaw,", _AIRCRAFT, r"Ptch\(rad\)", angles=Angles(convert=_from_crossfire)
    ),
    KnownLayout("hyperimu", "orientation_x", _SI, "@ HyperIMU", names=_HYPERIMU_NAMES, angles=ANDROID_LEGACY),
    KnownLayout("hyperimu", "", _SI, "@ HyperIMU"),
    KnownLayout("realsense", ",hw_timestamp,host_timestamp,", replace(_SI, up=None, inverse=None)),
    # `ros2 topic echo --csv` prints an Imu with no header: two integers, the frame's name and 37 numbers.
    KnownLayout(
        "ros-csv",
        "^,,$",
        _SI,
        fits=lambda table: len(table.names) == len(_ROS_IMU_NAMES) and bool(np.isnan(table.values(2)).all()),
        names=dict(enumerate(_ROS_IMU_NAMES)),
    ),
    KnownLayout(  # the app Sensorstream IMU+GPS puts 3 before its accelerometer, and 4 before its gyro
        "sensorstream",
        "^,,$",
        _SI,
        fits=lambda table: len(table.names) in (9, 13) and bool((table.numbers((1, 5)) == (3, 4)).all()),
        names={0: "time (s)", 2: "ax", 3: "ay", 4: "az", 6: "gx", 7: "gy", 8: "gz"},
    ),
    KnownLayout("euroc", "^,,$", Description(order="wxyz"), fits=lambda table: _is_pose(table, 17)),
    KnownLayout(
        "tum",
        "^,,$",
        Description(order="xyzw"),
        fits=lambda table: _is_pose(table, 8),
        claim=doubts.ORDER_LIKE_POSES.claim(format="TUM"),
        may_be_ours=True,
    ),
)


# Some exports keep their settings in a file beside the table. A function here declares what that file says, and gives
# the words of the sibling files that must not be read. It is given the first bytes of a neighbour, by its word.
HeadOf = Callable[[str], bytes]


def _x_imu_registers(sensor: SensorColumns, head_of: HeadOf) -> tuple[str, ...]:
    if registers := head_of("registers"):
        stream = b"InertialAndMag" if sensor.is_raw else b"Quaternion"
        code = re.search(rb",(10|[1-9]),\w*,%bDataRate" % stream, registers)
        sensor.declare(hz=2.0 ** (int(code[1]) - 1) if code else None)
    return ()


def _sensor_logger_metadata(sensor: SensorColumns, head_of: HeadOf) -> tuple[str, ...]:
    """Its accelerometer file has gravity taken out. Which way its gravity file points depends on the phone."""
    metadata = head_of("metadata").lower()
    if not (head_of("gravity") and (platform := re.search(rb"\b(ios|android)\b", metadata))):
        return ("accelerometer", "gravity")
    if platform[1] == b"ios" and not (b"standardi" in metadata and b"true" in metadata):
        sensor.declare(accel_sign=-1)
    return ("accelerometer",)


SETTINGS_FILES = {"x-imu": _x_imu_registers, "sensor-logger": _sensor_logger_metadata}  # by the layout's name
