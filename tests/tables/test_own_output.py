"""Our own table format, and States saved from the websocket."""

import json

import numpy as np
import pytest

from imu_drivers.errors import InputError
from imu_drivers.formats.registry import open_recording
from imu_drivers.hints import Hints
from imu_drivers.provenance import TUM_COMMENT, Provenance
from tests.support.tables import ROWS, Q, T, assert_truth, read, write

TABLE = """\
sensor,seq,segment,t,unix,qw,qx,qy,qz,up,north,yaw_deg,gyro_x_dps,gyro_y_dps,gyro_z_dps,imu_service_format
'=a,0,0,0.0,,1,0,0,0,z-,x+,0,,,,1
b,0,0,0.0,1700000000.5,0,1,0,0,y+,,0,1,2,3,1
'=a,1,1,0.25,,0,0,0,1,z-,x+,180,,,,1
b,1,0,0.5,1700000001.0,0,1,0,0,z+,,0,1,2,3,1
"""


def test_our_table_keeps_each_sensors_convention_and_segments(tmp_path):
    a, b, b_later = open_recording(write(tmp_path, TABLE), Hints()).blocks
    assert (a.sensor, a.description.up, a.description.north, a.description.processed) == ("=a", "-z", "+x", True)
    assert (a.ticks.tolist(), a.segment.tolist(), a.gyro, a.unix) == ([0, 0.25], [0, 1], None, None)
    assert (b.description.up, b.description.north, b_later.description.up) == ("+y", None, "+z")
    assert (b.gyro.tolist(), b.unix.tolist()) == ([[1, 2, 3]], [1700000000.5])


def test_a_newer_version_is_refused(tmp_path):
    with pytest.raises(InputError, match="newer imu-service"):
        read(write(tmp_path, TABLE.replace(",1\n", ",4\n")))


def test_messages_from_the_websocket(tmp_path):
    common = {"type": "state", "sensor": "imu0", "segment": 0, "unix": None, "up": "-z", "lambda": 1, "turns": 0}
    common["mag"] = [2e-5, 0, -4e-5]
    states = [
        common | {"seq": row, "t": T[row], "quaternion": dict(zip("wxyz", Q[row], strict=True)), "gyro_dps": [1, 2, 3]}
        for row in range(ROWS)
    ]
    messages = [{"type": "sensor", "name": "imu0"}, *states[:9], {"type": "spin_end", "sensor": "imu0"}, *states[9:]]
    got = read(write(tmp_path, "\n".join(map(json.dumps, messages))))
    assert_truth(got)
    np.testing.assert_array_equal(got.gyro_dps, [[1, 2, 3]] * ROWS)
    np.testing.assert_array_equal(got.mag, [common["mag"]] * ROWS)
    assert (got.description.up, got.description.processed, got.rejected) == ("-z", True, {})


def test_our_comment_above_raw_lines_is_not_our_output(tmp_path):
    got = read(write(tmp_path, f"{TUM_COMMENT}{Provenance(fused=True).to_text()}\n" + "Gyro: 0.1, 0.2, 0.3\n" * 9))
    assert (got.description.basis, got.description.fused) == (None, False)
