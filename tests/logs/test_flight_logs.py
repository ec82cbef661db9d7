"""PX4 and ArduPilot logs: small ones built here, and real ones against the vendors' own readers."""

import struct

import numpy as np
import pytest
from pymavlink.DFReader import DFReader_binary
from pyulog import ULog

import imu_service
from imu_drivers.errors import InputError
from imu_drivers.formats import flight_log
from tests.support.instruments import as_sent, times, tumbling, world_with_up
from tests.support.logs import column, damaged_copies, read, warnings_of
from tests.support.notices import notices

ATTITUDE = tumbling(np.random.default_rng(1), 0.013 + times(5, 25))
IMU = tumbling(np.random.default_rng(1), times(5.1, 200))  # the same motion, at other times
IMU_ROWS = np.column_stack([np.radians(IMU.gyro_dps), IMU.accel_g * 9.80665])


def timed(track, rows):
    return [(round((100 + t) * 1e6), *row) for t, row in zip(track.t, rows, strict=True)]


def ulog(attitude=True, imu=True):
    def record(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    parts = [
        b"ULog\x01\x12\x35\x01" + bytes(8),
        record(b"F", b"vehicle_attitude:uint64_t timestamp;float[4] q;"),
        record(b"F", b"sensor_combined:uint64_t timestamp;float[3] gyro_rad;float[3] accelerometer_m_s2;"),
        record(b"A", b"\0\0\0vehicle_attitude"),
        record(b"A", b"\0\1\0sensor_combined"),
    ]
    rows = timed(ATTITUDE, as_sent(ATTITUDE.attitude, "wxyz", False, "-z")) * attitude + timed(IMU, IMU_ROWS) * imu
    parts += [record(b"D", struct.pack(f"<HQ{len(row) - 1}f", len(row) == 7, *row)) for row in sorted(rows)]
    return b"".join(parts)


def dataflash(attitude=True, imu=True, old=False):
    """Old firmware has milliseconds, and angles in hundredths of a degree."""

    def record(kind, layout, *values):
        return b"\xa3\x95" + bytes([kind]) + struct.pack(f"<{layout}", *values)

    def definition(kind, layout, *texts):
        return record(0x80, "BB4s16s64s", kind, 3 + struct.calcsize(f"<{layout}"), *(text.encode() for text in texts))

    clock, layout, letters = ("TimeMS", "IhhhH", "IcccC") if old else ("TimeUS", "Qffff", "Qffff")
    parts = [
        definition(0x80, "BB4s16s64s", "FMT", "BBnNZ", "Type,Length,Name,Format,Columns"),
        definition(1, layout, "ATT", letters, f"{clock},DesRoll,Roll,Pitch,Yaw"),
        definition(2, "QB6f", "IMU", "QBffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
    ]
    angles = (world_with_up("-z") * ATTITUDE.attitude).as_euler("ZYX", degrees=True)
    for time_us, *values in sorted(timed(ATTITUDE, angles) * attitude + timed(IMU, IMU_ROWS) * imu):
        if len(values) == 6:
            parts += [record(2, "QB6f", time_us, 0, *values), record(2, "QB6f", time_us, 1, *[9] * 6)]
        else:
            values = [7, values[2], values[1], values[0] % 360]
            row = [time_us // 1000, *(round(value * 100) for value in values)] if old else [time_us, *values]
            parts.append(record(1, layout, *row))
    return b"".join(parts)


def old_dataflash(**parts):
    return dataflash(old=True, **parts)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "log").write_bytes(content)
        return tmp_path / "log"

    return save


@pytest.mark.parametrize("build", [ulog, dataflash, old_dataflash])
def test_instruments_come_on_the_times_of_the_attitude(saved, build, monkeypatch):
    monkeypatch.setattr(flight_log, "BLOCK_ROWS", 50)
    assert list(map(len, read(saved(build())))) == [50, 50, 26]
    summary = imu_service.replay(saved(build()))
    assert (summary.convention.up, summary.convention.north, notices(summary)) == ("-z", "+x", [])
    assert summary.duration_s == pytest.approx(5)
    np.testing.assert_allclose(summary.states.vertical, ATTITUDE.accel_g, atol=1e-3)
    np.testing.assert_allclose(summary.states.accel_g, ATTITUDE.accel_g, atol=1e-3)
    np.testing.assert_allclose(summary.states.gyro_dps, ATTITUDE.gyro_dps, atol=0.05)


@pytest.mark.parametrize("build", [ulog, dataflash])
def test_either_attitude_or_instruments_will_do(saved, build):
    assert imu_service.replay(saved(build(imu=False))).last.vertical == pytest.approx(ATTITUDE.accel_g[-1], abs=1e-3)
    assert imu_service.replay(saved(build(attitude=False))).last.vertical == pytest.approx(IMU.accel_g[-1], abs=1e-2)
    with pytest.raises(InputError, match="leaves them out"):
        read(saved(build(attitude=False, imu=False)))


def test_nothing_is_interpolated_across_a_silence():
    stream = flight_log.TimeSeries(np.array([0, 100_000, 2_000_000]), np.array([[0.0], [1], [5]]))
    values = stream.at(np.array([-900_000, 50_000, 100_000, 1_000_000, 2_000_000, 3_000_000]))
    np.testing.assert_array_equal(values[:, 0], [np.nan, 0.5, 1, np.nan, 5, np.nan])


@pytest.mark.parametrize("build", [ulog, dataflash])
@pytest.mark.filterwarnings("error")
def test_damage_anywhere_is_never_a_crash_or_a_print(saved, build, capsys):
    assert {"read", "refused"} == set(damaged_copies(saved(build())))
    assert capsys.readouterr() == ("", "")


def test_lost_bytes_cost_only_the_records_that_they_touch(saved):
    content = dataflash(imu=False)
    whole = column(read(saved(content)), "euler_rad")
    blocks = read(saved(content[:1000] + content[1010:] + b"\xff" * 600))
    assert len(whole) - 2 <= len(blocks[0]) < len(whole)
    assert set(map(tuple, blocks[0].euler_rad)) < set(map(tuple, whole))
    assert "damaged" in warnings_of(blocks).pop()
    assert not warnings_of(read(saved(content[:-5])))
    assert warnings_of(read(saved(content + b"junk" * 100)))


def test_a_real_dataflash_log_agrees_with_pymavlink(test_data):
    path = test_data / "corpus/ardupilot-plane/pilot_0004.BIN"
    with DFReader_binary(str(path)) as log:
        rows = [(m.TimeUS, m.Yaw, m.Pitch, m.Roll) for m in iter(lambda: log.recv_match(type="ATT"), None)]
    blocks = read(path)
    np.testing.assert_allclose(
        np.column_stack([column(blocks, "ticks"), np.degrees(column(blocks, "euler_rad"))]), rows
    )
    assert not warnings_of(blocks)


def test_a_real_ulog_has_the_gyro_that_px4_logged_beside_its_attitude(test_data):
    path = test_data / "corpus/px4-old/sample.ulg"
    attitude = ULog(str(path), ["vehicle_attitude"]).get_dataset("vehicle_attitude").data
    rates = np.column_stack([attitude[name] for name in ("rollspeed", "pitchspeed", "yawspeed")])
    assert np.abs(rates).max() > 1
    assert np.abs(column(read(path), "gyro") - rates).mean() < 0.01


def text_log(rows):
    formats = [
        "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns",
        "FMT, 1, 23, ATT, Qfff, TimeUS,Roll,Pitch,Yaw",
        "FMT, 2, 23, ANG, Qfff, TimeUS,Roll,Pitch,Yaw",
        "MSG, 1, ArduCopter V4.6.0, ATT, 1, 2, 3",
    ]
    return "\r\n".join([*formats, *(", ".join(map(str, row)) for row in rows), "ATT, 9"]).encode()


def test_a_text_log_gives_what_the_binary_one_does(saved):
    log = DFReader_binary(str(saved(dataflash())))
    lines = []
    while (record := log.recv_msg()) is not None:  # as Mission Planner would save it
        lines.append(", ".join([record.get_type(), *(str(getattr(record, name)) for name in record.get_fieldnames())]))
    binary = read(saved(dataflash()))
    text = read(saved("\n".join(lines).encode()))
    for name in ("ticks", "euler_rad", "gyro", "accel"):
        np.testing.assert_allclose(column(text, name), column(binary, name))


@pytest.mark.parametrize(("fast_pitch", "rows"), [(0, 400 + 19), (-90, 30)])
def test_the_fast_attitude_is_used_where_it_runs_unless_it_is_another_frames(saved, fast_pitch, rows):
    slow = [("ATT", 100_000 * row + 7, 0, 0, 10 * row) for row in range(30)]
    fast = [("ANG", 1_000_000 + 2500 * row, 0, fast_pitch, 100 + row / 4) for row in range(400)]
    summary = imu_service.replay(saved(text_log(sorted(slow + fast, key=lambda row: row[1]))))
    assert (summary.samples, summary.turns) == (rows, pytest.approx(-290 / 360))


def test_px4s_time_of_sampling_outranks_that_of_sending(saved):
    log = b"ULog\x01\x12\x35\x01" + bytes(8)
    records = [(b"F", b"vehicle_attitude:uint64_t timestamp;uint64_t timestamp_sample;float[4] q;")]
    records += [(b"A", b"\0\0\0vehicle_attitude")]
    times_us = [(10**7 + 700, 10**7), (10**7 + 4100, 10**7 + 4000), (10**7 + 8300, 0)]
    records += [(b"D", struct.pack("<HQQ4f", 0, *pair, 1, 0, 0, 0)) for pair in times_us]
    blocks = read(saved(log + b"".join(struct.pack("<Hc", len(body), kind) + body for kind, body in records)))
    assert (column(blocks, "ticks") - 10**7).tolist() == [0, 4000, 8300]


def test_a_px4_log_that_is_cut_off_in_a_damaged_definition_ends(saved):
    definition = b"vehicle_attitude:uint64_t timestamp;float[4] q;"
    whole = struct.pack("<Hc", len(definition), b"F") + definition
    stated_bytes = len(whole) + 1  # stepping back by this much from the end leads to the definition again
    log = b"ULog\x01\x12\x35\x01" + bytes(8) + whole + struct.pack("<HB", stated_bytes, 0)
    with pytest.raises(InputError, match="cut short"):
        read(saved(log))
