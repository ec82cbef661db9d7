"""What real loggers, sketches and apps write that is no plain table, and that the flag a doubt names mends it."""

import json

import numpy as np
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

from imu_drivers.errors import InputError
from imu_drivers.formats.registry import open_frame, open_recording
from imu_drivers.formats.table_files import bulk, opening, text_file
from imu_drivers.hints import Hints
from tests.support.decoding import Decoded
from tests.support.tables import (
    ACCEL_G,
    GYRO_DPS,
    ROWS,
    TRUTH,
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
NAMES = ("w", "x", "y", "z", "yaw", "pitch", "roll", "gx", "gy", "gz", "ax", "ay", "az")
SHAKEN_DPS = GYRO_DPS + 30 * np.sin(np.outer(INDEX, [1, 2, 3]))


def lines(shape, header=""):
    text = f"{header}\n" * bool(header)
    for row, numbers in enumerate(np.hstack([Q, YPR_DEG, SHAKEN_DPS, ACCEL_G])):
        cells = {name: f"{number:.6f}" for name, number in zip(NAMES, numbers, strict=True)}
        cells |= {name: ",".join(cells[f"{name}{axis}"] for axis in "xyz") for name in "ga"}
        cells["q"] = ",".join(cells[axis] for axis in "wxyz")
        text += shape.format(**cells, n=row, ms=7800 + 10 * row, s=f"{7.8 + row / 100:.3f}") + "\n"
    return text


YAML = "header:\n  stamp:\n    sec: 7\n    nanosec: {n}0000000\n  frame_id: imu\norientation:\n"
YAML += "".join(f"  {axis}: {{{axis}}}\n" for axis in "xyzw") + "orientation_covariance:\n" + "- 0.0\n" * 9 + "---"

TIMED = {
    "ESP-IDF's prefix": "I (12) boot: step 1\n" * 9
    + lines("\x1b[0;32mI ({ms}) imu: roll:{roll} pitch:{pitch} yaw:{yaw}\x1b[0m"),
    "a prefix before bare numbers": lines("I ({ms}) imu: {q}"),
    "Zephyr's prefix": lines("[00:00:0{s},000] <inf> imu: qw={w} qx={x} qy={y} qz={z}"),
    "ROS's prefix": lines("[ INFO] [170000000{s}]: Roll: {roll}, Pitch: {pitch}, Yaw: {yaw}"),
    "Python's prefix": lines("2024-01-01 12:00:0{s} - INFO - qw={w} qx={x} qy={y} qz={z}"),
    "a time on its own line": lines("Q: {q}\nTime: {ms} ms\n"),
    "a time known by its unit": lines("yaw: {yaw}\npitch: {pitch}\nroll: {roll}\nat {ms}ms"),
    "a date with a space in it": lines("2024-01-01 12:00:0{s} {w} {x} {y} {z}", "time qw qx qy qz"),
    "an interval": lines("0.01,{q}", "dt,qw,qx,qy,qz"),
    "a clock chip's columns": table(
        "hour,min,sec,ms,qw,qx,qy,qz", 0 * INDEX + 12, 0 * INDEX, *divmod(7800 + 10 * INDEX, 1000), Q
    ),
    "lost leading zeros": table(
        "time,qw,qx,qy,qz", ["10:15:{}.{}".format(*divmod(209_000 + 100 * n, 10_000)) for n in INDEX], Q
    ),
    "YAML": lines(YAML),
    "another topic's rows": lines("{s},,{q}\n{s}5,11.9,,,,", "time,volts,qw,qx,qy,qz"),
    "letters after the numbers": lines("{s},{w} W,{x} X,{y} Y,{z} Z", "t,w,x,y,z"),
    "a stamp before labels, and a stale clock": lines("2025-10-04 16:35:0{s},R={roll},P={pitch},Y={yaw},iTOW=5000ms"),
    "a stamp with dashes": lines("2024-04-27-12-15-0{s}::: Quaternion: [{w} {x} {y} {z}]"),
    "a clock for each quantity": lines("{n}.5,3,{s},{q}", "time,volts,time,qw,qx,qy,qz"),
    "a state that changes": lines("t={ms} mode=m{n} roll={roll} pitch={pitch} yaw={yaw}"),
    "a rotation vector and its accuracy": lines("{ms}\tTYPE_ROTATION_VECTOR\t{x}\t{y}\t{z}\t3"),
}
RAW = {
    "tags before the time": lines("ACC,{ms},{a}\nGYR,{ms},{g}"),
    "tags under a header": lines("{ms},accelerometer,{a}\n{ms},gyroscope,{g}", "time,sensor,x,y,z"),
    "tags in JSON": lines('{{"type":"accel","t":{ms},"values":[{a}]}}\n{{"type":"gyro","t":{ms},"values":[{g}]}}'),
    "Python's dicts": lines("{{'t': {ms}, 'accel': [{a}], 'gyro': [{g}]}}"),
    "titles": lines("Accelerometer:\nX: {ax} Y: {ay} Z: {az}\nGyroscope:\nX: {gx} Y: {gy} Z: {gz}\nmillis: {ms}"),
    "ROS's names cut short": lines("{s},{g},{a}", "t,xav,yav,zav,xla,yla,zla"),
    "the axis first": lines(
        "{ms} X-accel: {ax} g Y-accel: {ay} g Z-accel: {az} g X-gyro: {gx} Y-gyro: {gy} Z-gyro: {gz}"
    ),
    "g-force": lines("{s},{a},{g}", "Time,GForceX,GForceY,GForceZ,GyroX,GyroY,GyroZ"),
    "a magnetometer between": lines("{ms},{a},21.5,-3.2,44.1,{g}"),
}
TWO_SENSORS = {
    "an unnamed cell": lines("IMU,0x68,{s},{q}\nIMU,0x69,{s},0.6000,0.8000,0.0000,0.0000"),
    "an unnamed number": lines("1,{ms},{q}\n2,{ms},0.6000,0.8000,0.0000,0.0000"),
    "title lines": lines("Upper:\nquat: {q}\nLower:\nquat: 0.6,0.8,0.0,0.0"),
    "numbered titles": lines("Sensor 1\nquat: {q}\nSensor 2\nquat: 0.6,0.8,0.0,0.0"),
    "one line": lines("Front q0={w} qx={x} qy={y} qz={z}\tRear q0=0.6 qx=0.8 qy=0.0 qz=0.0"),
    "a list in JSON": lines('{{"imus":[{{"q":[{q}]}},{{"q":[0.6,0.8,0,0]}}]}}'),
}
TEXTS = TIMED | RAW | {f"two sensors: {name}": text for name, text in TWO_SENSORS.items()}


@pytest.mark.parametrize("name", TIMED)
def test_attitude_and_time_with_no_doubt(tmp_path, name):
    got = read(write(tmp_path, TIMED[name]))
    assert_truth(got)
    assert (got.warnings, got.rejected) == ("", {})


@pytest.mark.parametrize("name", RAW)
def test_gyro_accelerometer_and_time(tmp_path, name):
    got = read(write(tmp_path, RAW[name]))
    np.testing.assert_allclose(np.c_[got.t, got.gyro, got.accel], np.c_[T, SHAKEN_DPS, ACCEL_G], atol=2e-6)


@pytest.mark.parametrize("name", TWO_SENSORS)
def test_two_sensors_are_told_apart(tmp_path, name):
    moving, resting = read_all(write(tmp_path, TWO_SENSORS[name])).values()
    assert_truth(moving, timed=False)
    assert resting.quaternion.tolist() == [[0.6, 0.8, 0, 0]] * ROWS


def test_one_sensors_rows_after_anothers(tmp_path):
    text = table(",qw,qx,qy,qz", np.repeat(["left_foot", "right_foot"], 1200), np.tile(Q, (60, 1)))
    assert {name: got.rows for name, got in read_all(write(tmp_path, text)).items()} == {
        "left_foot": 1200,
        "right_foot": 1200,
    }


def test_a_counter_that_wraps_names_no_sensors(tmp_path):
    assert_truth(read(write(tmp_path, table("", T, INDEX % 4, Q))))


def test_a_notice_now_and_then_is_no_title(tmp_path):
    rows = lines("{yaw}:{pitch}:{roll}").splitlines()
    text = "".join(f"{row}\n" + "FIFO overflow!\n" * (at % 8 == 7) for at, row in enumerate(rows))
    assert_truth(read(write(tmp_path, text), columns={"yaw": "1", "pitch": "2", "roll": "3"}), timed=False)


def test_newest_first(tmp_path, monkeypatch):
    path = write(tmp_path, table("time,qw,qx,qy,qz", 10 * INDEX[::-1], Q[::-1]))
    assert_truth(read(path))
    monkeypatch.setattr(opening, "MAX_REVERSED_ROWS", ROWS - 1)
    with pytest.raises(InputError, match=r"newest first.*sort it"):
        read(path)


def test_appended_runs_each_have_their_own_header(tmp_path):
    text = table("time_s,qw,qx,qy,qz", T, Q) + table("qz,qy,qx,qw,time_ms,temp", Q[:, ::-1], 10 * INDEX, T)
    blocks = list(filter(len, open_recording(write(tmp_path, text), Hints()).blocks))
    np.testing.assert_allclose(np.concatenate([b.ticks * b.description.tick_s for b in blocks]), np.tile(T, 2))
    np.testing.assert_allclose(Decoded(blocks).column("quaternion"), np.tile(Q, (2, 1)), atol=1e-6)


@pytest.mark.parametrize("gyro_first", [True, False])
def test_stacked_streams(tmp_path, gyro_first):
    streams = [lines("Gyro,{ms},{g}", "Stream,Time (ms),x,y,z"), lines("Accel,{ms},{a}", "Stream,Time (ms),x,y,z")]
    got = read(write(tmp_path, "".join(streams if gyro_first else streams[::-1])))
    np.testing.assert_allclose(np.c_[got.t, got.gyro, got.accel], np.c_[T, SHAKEN_DPS, ACCEL_G], atol=2e-6)


@pytest.mark.parametrize("as_lines", [True, False])
def test_packets_of_samples(tmp_path, as_lines):
    def vectors(rows):
        return [dict(zip("xyz", row, strict=True)) for row in rows.tolist()]

    packets = [
        {"Timestamp": 10 * at, "ArrayAcc": vectors(ACCEL_G[at : at + 4]), "ArrayGyro": vectors(GYRO_DPS[at : at + 4])}
        for at in range(0, ROWS, 4)
    ]
    got = read(write(tmp_path, "\n".join(map(json.dumps, packets)) if as_lines else json.dumps({"IMU6": packets})))
    np.testing.assert_allclose(np.c_[got.t, got.gyro, got.accel], np.c_[INDEX // 4 * 0.04, GYRO_DPS, ACCEL_G])


@pytest.mark.parametrize(
    ("above", "tick_s", "to_dps", "to_g"),
    [
        ("tscale,0.0001\ngscale,0.001\nascale,0.0005", 1e-4, np.degrees(0.001), 0.0005),
        ("# gyro sensitivity: 16.4 LSB/dps\n# accel scale: 0.244 mg/LSB", 1e-3, 1 / 16.4, 0.000244),
        ("# gyro units: rad/s, accel in m/s^2", 1e-3, np.degrees(1), 1 / 9.80665),
        ("# gyro range: 2000 dps\n# accel range: 16 g", 1e-3, None, None),
    ],
)
def test_scales_above_the_header(tmp_path, above, tick_s, to_dps, to_g):
    got = read(
        write(tmp_path, table(f"{above}\nt,gx,gy,gz,ax,ay,az", 10 * INDEX, GYRO_DPS, 4000 * ACCEL_G))
    ).description
    assert (got.tick_s, got.gyro_to_dps, got.accel_to_g) == pytest.approx((tick_s, to_dps, to_g))


@pytest.mark.parametrize("header", ["time,qw,qx,qy,qz", ""])
@pytest.mark.parametrize(
    ("ticks", "tick_s"),
    [
        ([65_516, 65_526, 0, 10], 1e-3),
        ([2**32 - 20_000, 2**32 - 10_000, 0, 10_000, 20_000], 1e-6),
        ([5000, 5000, 5000, 5030, 5030, 5030], 1e-3),
        ([100_000, 100_030, 100_060, 130_000, 130_030, 130_060, 160_000], 1e-6),
    ],
)
def test_a_handful_of_wrapping_or_clumped_stamps(tmp_path, header, ticks, tick_s):
    got = read(write(tmp_path, table(header, ticks, Q[: len(ticks)])))
    assert (got.ticks.tolist(), got.description.tick_s) == (ticks, tick_s)


YPR_COLUMNS = {"yaw": "1", "pitch": "2", "roll": "3"}
MENDED = {
    "time_unit": (table("time,qw,qx,qy,qz", 500 * INDEX, Q), {"time_unit": "0.00002"}),
    "clock": (table("distance,b,qw,qx,qy,qz", 3 * INDEX, 10 * INDEX, Q), {"columns": {"t": "b"}}),
    "euler": (lines("{yaw}/{pitch}/{roll}"), {"columns": YPR_COLUMNS}),
    "columns": (table("k,qx,qy,qz", -Q), {"columns": {"w": "k", "x": "qx", "y": "qy", "z": "qz"}}),
    "unused_columns": (
        lines("{yaw},{pitch},{roll},{g}", "angleA,angleB,angleC,gx,gy,gz"),
        {"columns": YPR_COLUMNS},
    ),
}


@pytest.mark.parametrize("about", MENDED)
def test_the_flag_that_a_doubt_names_mends_the_input(tmp_path, about):
    text, hints = MENDED[about]
    path = write(tmp_path, text)
    assert f"--{next(iter(hints)).replace('_', '-')}" in read(path).doubts[about]
    mended = read(path, **hints)
    assert_truth(mended, timed=about in ("time_unit", "clock"))
    assert not mended.doubts


def test_an_interval_given_as_the_time(tmp_path):
    assert_truth(read(write(tmp_path, table("lap,qw,qx,qy,qz", 0 * INDEX + 10, Q)), columns={"t": "lap"}))


def test_a_users_own_ypr_is_read_as_printed_and_doubted(tmp_path):
    got = read(write(tmp_path, lines("ypr\t{yaw}\t{pitch}\t{roll}")))
    assert_truth(got, timed=False)
    assert "DMP" in got.doubts["euler"]


def test_angles_between_slashes(tmp_path):
    assert_truth(read(write(tmp_path, lines("{roll}/{pitch}/{yaw}"))), timed=False)


def test_an_aircrafts_angles_come_before_its_gimbals(tmp_path):
    names = "gimbal_heading(deg),gimbal_pitch(deg),gimbal_roll(deg),true_heading(deg),pitch(deg),roll(deg)"
    aircraft, _ = read_all(write(tmp_path, table(names, YPR_DEG[::-1], YPR_DEG))).values()
    assert_truth(aircraft, timed=False)
    assert aircraft.description.up == "-z"


def test_a_radios_yaw_overflows(tmp_path):
    yaw = np.linspace(0, 6.2, ROWS)
    sent = np.c_[0 * yaw, 0 * yaw, np.where(yaw > 3.2767, yaw - 6.5536, yaw)]
    text = table("Date,Time,RQly(%),Ptch(rad),Roll(rad),Yaw(rad)", ["2025-05-04"] * ROWS, T, INDEX, sent)
    turned = read(write(tmp_path, text)).rotation * Rotation.from_rotvec(np.outer(-yaw, [0, 0, 1]))
    assert turned.magnitude().max() < 1e-5


def test_stamps_that_a_spreadsheet_cut_are_named(tmp_path):
    got = read(write(tmp_path, table("timestamp,qw,qx,qy,qz", ["1.70965E+12"] * 30 + ["1.70966E+12"] * 10, Q)))
    assert (got.ticks, "'timestamp'" in got.doubts["clock"]) == (None, True)


def test_many_damaged_lines_are_a_doubt(tmp_path):
    text = "".join(f"Gyro X: 0.{'-' * (row % 2)}00313 Y: 0.001106 Z: 0.5\n" for row in INDEX)
    got = read(write(tmp_path, text))
    assert (got.rows, "0.-00313" in got.doubts["lines"]) == (ROWS // 2, True)


def test_a_frame_in_memory():
    moments = np.datetime64("2024-01-01", "us") + 10_000 * INDEX
    recording = open_frame(pl.DataFrame({"time": moments} | dict(zip("wxyz", Q.T, strict=True))), Hints())
    got = Decoded(list(recording.blocks))
    assert (got.attitudes * TRUTH.inv()).magnitude().max() < 1e-12
    np.testing.assert_allclose(np.diff(got.column("ticks")) * got.description.tick_s, 0.01)
    with pytest.raises(InputError, match="the frame has no quaternion"):
        open_frame(pl.DataFrame({"a": [1.0], "b": [2.0]}), Hints())


@pytest.mark.parametrize(
    "shape",
    [
        "{ms:>9} {w:>11} {x:>11} {y:>11} {z:>11}",
        "t={ms} q0={w} q1={x} q2={y} q3={z} gyro: {g} deg/s",
        "imu1 quat: {q}\nimu2 quat: 0.6,0.8,0.0,0.0\nTime: {ms} ms\n",
        '{{"t":{ms},"q":[{q}],"gyro":[{g}]}}',
    ],
)
def test_polars_reads_regular_stretches_as_the_decoder_does(tmp_path, monkeypatch, shape):
    rows = (lines(shape) * 6).splitlines(keepends=True)
    rows[70], rows[130], rows[200] = "", rows[130][:-9] + "\n", rows[200].replace("0.", "0. ", 1)
    path = write(tmp_path, "".join(rows))
    slowly, batches = read_all(path), []
    for name, value in (("POLARS_FROM_BYTES", 0), ("SMALLEST_POLARS_BYTES", 0), ("PIECE_BYTES", 1500)):
        monkeypatch.setattr(text_file, name, value)
    monkeypatch.setattr(bulk, "batch_of", lambda *args, real=bulk.batch_of: batches.append(real(*args)) or batches[-1])
    quickly = read_all(path)
    assert sum(len(batch.numbers) for batch in batches) > 2 * ROWS
    for sensor, expected in slowly.items():
        assert quickly[sensor].rejected == expected.rejected
        np.testing.assert_array_equal(quickly[sensor].ticks, expected.ticks)
        np.testing.assert_array_equal(quickly[sensor].quaternion, expected.quaternion)


@pytest.mark.parametrize("unwanted", ["", ",3.3"])
def test_a_long_row_does_not_make_up_for_a_short_one(tmp_path, monkeypatch, unwanted):
    header = "time,qw,qx,qy,qz" + ",volts" * bool(unwanted)
    rows = [f"{row / 100},0.6000,0.8000,0.0000,0.0000{unwanted}" for row in range(3000)]
    rows[2000], rows[2001] = rows[2000].replace(",0.6000", ""), rows[2001].replace(",", ",0.0000,", 1)
    path = write(tmp_path, "\n".join([header, *rows, ""]))
    slowly = read(path)
    monkeypatch.setattr(text_file, "POLARS_FROM_BYTES", 0)
    assert (read(path).rejected, read(path).rows) == (slowly.rejected, slowly.rows)
    assert slowly.rejected


def test_other_cells_after_the_wanted_ones_cost_no_sample(tmp_path):
    rows = lines("qw={w} qx={x} qy={y} qz={z} volts=3.3 lat=50.1").splitlines()
    rows[25] = rows[25].replace("lat=50.1", "no fix")
    assert_truth(read(write(tmp_path, "\n".join(rows) + "\n")), timed=False)


def test_a_time_index_counts_samples(tmp_path):
    got = read(write(tmp_path, table("time index,qw,qx,qy,qz", INDEX, Q)))
    assert (got.ticks.tolist(), got.description.tick_s) == (INDEX.tolist(), None)


def test_a_later_column_that_steps_back_is_no_clock(tmp_path):
    assert read(write(tmp_path, table("", Q, 0 * INDEX + 3, INDEX % 30 / 50))).ticks is None


def test_a_rotation_beside_an_accelerometer_is_a_gyro_under_a_doubt(tmp_path):
    got = read(write(tmp_path, table("Xacc,Yacc,Zacc,Xrot,Yrot,Zrot", ACCEL_G, GYRO_DPS)))
    np.testing.assert_allclose(got.gyro, GYRO_DPS)
    assert list(got.doubts) == ["gyro_columns"]


@pytest.mark.parametrize("header", ["t,ax,ay,az", ""])
def test_an_accelerometer_alone_is_named(tmp_path, header):
    with pytest.raises(InputError, match="an accelerometer but no gyro"):
        read(write(tmp_path, table(header, T, 9.81 * ACCEL_G)))


def test_sensorstreams_numbered_vectors(tmp_path):
    got = read(write(tmp_path, table("", T, 0 * INDEX + 3, 9.80665 * ACCEL_G, 0 * INDEX + 4, np.radians(GYRO_DPS))))
    np.testing.assert_allclose(np.c_[got.t, got.gyro_dps, got.accel_g], np.c_[T, GYRO_DPS, ACCEL_G], atol=1e-4)


def test_a_temperature_after_a_still_gyro_is_no_part_of_it(tmp_path):
    got = read(write(tmp_path, "0.85,-0.17,8.82,0.00,0.01,-0.01,29.74\n0.86,-0.17,8.81,0.00,0.01,0.00,29.75\n" * 9))
    assert got.gyro[0].tolist() == [0, 0.01, -0.01]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("{s},{roll},{pitch}", "t,kf_roll,kf_pitch"), "no yaw"),
        (lines("11:30:37,{roll},{pitch},{ax};{ay};{az}"), "--columns"),
    ],
)
def test_a_tilt_alone_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, text))


def test_a_notice_that_names_angles_is_no_new_header(tmp_path):
    rows = lines("{s},{q}", "t,qw,qx,qy,qz").splitlines()
    got = read(write(tmp_path, "\n".join([*rows[:20], "zeroing roll pitch yaw", *rows[20:], ""])))
    assert_truth(got)
    assert got.rejected == {"banner": 1}
