"""The less usual clocks and outputs of vendors' devices, in frames built here from each vendor's layout."""

import struct
from binascii import crc_hqx

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

import imu_service
from imu_drivers.protocols import hipnuc, mip, nmea, ximu3, xsens
from tests.support.decoding import decode, degrees_between, tumble

COUNT, PERIOD_S = 150, 0.025
ATTITUDES, RATE_DPS = tumble(COUNT)
TIMES_S = np.arange(COUNT) * PERIOD_S
WEEK_S = 604_800


def replayed(tmp_path, frames, **options):
    (tmp_path / "capture").write_bytes(b"".join(frames))
    return imu_service.replay(tmp_path / "capture", **options)


def vectornav_packet(header, time, attitude):
    body = bytes.fromhex(header) + time + struct.pack("<4f", *attitude.as_quat())
    return b"\xfa" + body + crc_hqx(body, 0).to_bytes(2)


def utc(t):
    minutes, ms = divmod(round((86_399 + t) * 1000) % 86_400_000, 60_000)
    return struct.pack("<6BH", 25, 1, 20, minutes // 60, minutes % 60, ms // 1000, ms % 1000)


def week_s(t):
    return (WEEK_S - 1.01 + t) % WEEK_S


# Each clock wraps a second into the capture, where it can.
CLOCKS = {
    "VectorNav TimeGps": lambda t, q: vectornav_packet("01 1200", struct.pack("<Q", round(1.3e18 + t * 1e9)), q),
    "VectorNav GpsTow": lambda t, q: vectornav_packet("12 0400 0400", struct.pack("<Q", round(week_s(t) * 1e9)), q),
    "VectorNav TimeUtc": lambda t, q: vectornav_packet("12 4000 0400", utc(t + 0.01), q),
    "VectorNav VNINS": lambda t, q: nmea.sentence(
        f"VNINS,{week_s(t):.6f},2100,0206,{','.join(map(str, q.as_euler('ZYX', degrees=True)))},0,0,0,0,0,0,0,0,0"
    ),
    "MicroStrain ticks": lambda t, q: mip.packet(
        0x80,
        {0x0A: struct.pack(">4f", *q.as_quat(scalar_first=True)), 0x0E: (round((t - 1) * 62_500) % 2**32).to_bytes(4)},
    ),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_each_clock_gives_the_time(tmp_path, clock):
    summary = replayed(tmp_path, map(CLOCKS[clock], TIMES_S, ATTITUDES))
    assert (summary.clock, summary.doubts, summary.states.t) == ("device", [], approx(TIMES_S, abs=2e-5))


def test_a_gps_clock_that_does_not_run_yet_is_no_clock():
    assert decode("vectornav", vectornav_packet("01 1200", bytes(8), ATTITUDES[0]) * 9).column("ticks") is None


def xsens_packet(row, fields):
    packed = {data_id: struct.pack(f">{len(values)}f", *values) for data_id, values in fields.items()}
    return xsens.message(0x36, {0x1060: (row * 250).to_bytes(4), **packed})


def test_xsens_increments_are_rates_even_after_a_lost_packet():
    delta_q = Rotation.from_rotvec(RATE_DPS * PERIOD_S, degrees=True).as_quat(scalar_first=True)
    fields = {0x8030: delta_q, 0x4010: [0, 0, 9.80665 * PERIOD_S]}
    decoded = decode("xsens", b"".join(xsens_packet(row, fields) for row in range(COUNT) if row != 50))
    assert (len(decoded), decoded.gyro_dps - RATE_DPS) == (COUNT - 2, approx(0, abs=0.01))
    assert decoded.accel_g - [0, 0, 1] == approx(0, abs=1e-6)


def test_xsens_high_rate_outputs_count_only_where_there_are_no_better_ones():
    fast, calibrated = {0x8040: [1, 1, 1], 0x4040: [0, 0, 5]}, {0x8020: [2, 2, 2], 0x4020: [0, 0, 9]}
    alone = decode("xsens", b"".join(xsens_packet(row, fast) for row in range(COUNT)))
    both = decode("xsens", b"".join(xsens_packet(row, fast if row % 3 else calibrated) for row in range(3 * COUNT)))
    assert (alone.column("gyro").tolist(), alone.column("accel")[0].tolist()) == ([[1] * 3] * COUNT, [0, 0, 5])
    assert (both.column("gyro").tolist(), both.column("accel")[-1].tolist()) == ([[2] * 3] * COUNT, [0, 0, 9])


def test_hipnucs_integer_packet():
    counts = [1000, -2000, 500, 0, 0, 2008, 1, 2, 3, 0, 0, 0, *np.rint(ATTITUDES[0].as_quat(scalar_first=True) * 1e4)]
    payload = b"\x92" + bytes(9) + struct.pack("<9h3i4h", *map(int, counts))
    head = b"\x5a\xa5\x30\x00"
    decoded = decode("hipnuc", (head + crc_hqx(head + payload, 0).to_bytes(2, "little") + payload) * 3)
    assert degrees_between(decoded.attitudes, ATTITUDES[0]).max() < 0.02
    assert [*decoded.gyro_dps[0], *decoded.accel_g[0]] == approx([57.3, -114.6, 28.65, 0, 0, 1], abs=0.01)


def test_a_silent_hipnuc_has_its_output_enabled_first():
    assert hipnuc.PROTOCOL.probe.startswith(b"LOG ENABLE\r\n")


@pytest.mark.parametrize(("convention", "up", "north"), [(0, "+z", "+x"), (1, "+z", "+y"), (2, "-z", "+x")])
def test_an_ximu3_card_file_states_its_world(tmp_path, convention, up, north):
    settings = b'{"ping":{"interface":"Data logger"}}\n{"ahrs_axes_convention":%d}\n' % convention
    rows = zip(TIMES_S, ATTITUDES.as_quat(scalar_first=True), strict=True)
    summary = replayed(tmp_path, [settings, *(ximu3.binary_message("Q", round(t * 1e6), q) for t, q in rows)])
    assert (summary.samples, summary.convention.up, summary.convention.north) == (COUNT, up, north)
    assert summary.doubts == []
