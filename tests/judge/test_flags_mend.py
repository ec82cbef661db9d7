"""For each kind of doubt that names a flag: a file that is read wrongly under it, and rightly with that flag."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service import replay
from imu_service.core.options import flag_name
from tests.support.instruments import as_sent, times, turning
from tests.support.judging import off_deg

HZ = 50
TRACK = turning([0, 0, 1], 120, Rotation.from_euler("ZYX", [40, 20, -30], degrees=True), times(6, HZ))
ANGLES = TRACK.attitude.as_euler("ZYX", degrees=True)
T, Q, GYRO, ACCEL = "time_s", "qw,qx,qy,qz", "gx_dps,gy_dps,gz_dps", "ax_g,ay_g,az_g"


def sent(order="wxyz", inverse=False, up="+z"):
    return as_sent(TRACK.attitude, order, inverse, up)


CASES = {
    "up": ({T: TRACK.t, Q: sent(up="-z")}, {"up": "-z"}),
    "order": ({T: TRACK.t, "q0,q1,q2,q3": sent("xyzw")}, {"order": "xyzw"}),
    "euler": ({T: TRACK.t, "yaw,pitch,roll": ANGLES * (-1, 1, 1), ACCEL: TRACK.accel_g}, {"euler": "-ZYX"}),
    "angle_unit": (
        {T: TRACK.t, "yaw,pitch,roll": (10 * np.unwrap(ANGLES, period=360, axis=0)).round()},
        {"angle_unit": "ddeg"},
    ),
    "gyro_unit": ({T: TRACK.t, "gx,gy,gz": (TRACK.gyro_dps * 50).round(), ACCEL: TRACK.accel_g}, {"gyro_unit": 0.02}),
    "gravity": ({T: TRACK.t, GYRO: TRACK.gyro_dps, "ax,ay,az": TRACK.accel_g * 3}, {"accel_unit": "1/3"}),
    "clock": ({Q: sent()}, {"hz": HZ}),
}


def is_right(summary):
    return (
        off_deg(summary.states.vertical, TRACK.accel_g) < 1
        and summary.states.turns[-1] == pytest.approx(2, abs=0.01)
        and summary.states.t[-1] == pytest.approx(6)
    )


def written(path, columns):
    np.savetxt(path, np.column_stack(list(columns.values())), "%.6f", ",", header=",".join(columns), comments="")
    return path


@pytest.mark.parametrize("about", CASES)
def test_the_flag_that_a_doubt_names_mends_the_input(about, tmp_path):
    columns, remedy = CASES[about]
    path = written(tmp_path / "take.csv", columns)
    unsure, mended = replay(path), replay(path, **remedy)
    assert {doubt.about: doubt.flag for doubt in unsure.doubts}[about] == flag_name(*remedy)
    assert (is_right(unsure), is_right(mended)) == (False, True)
    assert [doubt.about for doubt in mended.doubts] in ([], ["up"] * (about != "up"))


def test_a_flag_confirms_counts_that_no_usual_chip_has(tmp_path):
    path = written(
        tmp_path / "take.csv", {T: TRACK.t, GYRO: TRACK.gyro_dps, "ax,ay,az": (TRACK.accel_g * 3000).round()}
    )
    assert [doubt.flag for doubt in replay(path).doubts] == ["--accel-unit"]
    mended = replay(path, accel_unit="1/3000")
    assert (mended.doubts, is_right(mended)) == ([], True)
