"""JSON, Parquet, workbooks, archives, folders and sibling files."""

import gzip
import io
import json
import shutil
import zipfile
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from imu_drivers.errors import InputError
from imu_drivers.formats import source
from tests.support.cli import summaries
from tests.support.tables import ACCEL_G, GYRO_DPS, ROWS, XYZW, Q, T, assert_truth, read, read_all, table, write

CLEAN = table("time_s,qw,qx,qy,qz", T, Q)
GYRO = table("time_s,x (deg/s),y (deg/s),z (deg/s)", T, GYRO_DPS)
NESTED = [
    {"time_s": t, "imu": {"orientation": dict(zip("xyzw", q, strict=True)), "gyro_dps": gyro}}
    for t, q, gyro in zip(T.tolist(), XYZW.tolist(), GYRO_DPS.tolist(), strict=True)
]
JSON_LINES = "".join(json.dumps(record) + "\n" for record in NESTED)
DOCUMENTS = {
    "lines": JSON_LINES,
    "utf-16": JSON_LINES.encode("utf-16"),
    "other messages": '{"type": "hello", "time_s": 0}\n' + JSON_LINES + '{"type": "bye"}\n',
    "array": json.dumps(NESTED),
    "array, a record a line": "[\n" + ",\n".join(map(json.dumps, NESTED)) + "\n]",
    "indented array": json.dumps(NESTED, indent=2),
    "indented records": "\n".join(json.dumps(record, indent=1) for record in NESTED),
    "wrapped": json.dumps({"devices": [{"name": "a"}], "rate": 100, "samples": NESTED, "end": True}),
    "columns": json.dumps(
        {"time_s": T.tolist(), "q": dict(zip("wxyz", Q.T.tolist(), strict=True)), "gyro_dps": GYRO_DPS.tolist()}
    ),
}


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize("document", DOCUMENTS)
def test_json(tmp_path, document):
    got = read(write(tmp_path, DOCUMENTS[document]))
    assert_truth(got)
    np.testing.assert_allclose(got.gyro_dps, GYRO_DPS)
    assert got.rejected == {}


def test_a_json_array_of_rows(tmp_path):
    assert_truth(read(write(tmp_path, json.dumps(np.column_stack([T, Q]).tolist()))))


def test_a_long_json_array_is_read_in_pieces(tmp_path):
    records = [{"t_ns": 17 * 10**17 + row, "quat": [1, 0, 0, 0], "note": "é" * 500} for row in range(5000)]
    got = read(write(tmp_path, json.dumps(records, ensure_ascii=False)))
    assert got.ticks.tolist() == [record["t_ns"] for record in records]


def test_bad_json_lines_are_counted_or_passed_on(tmp_path):
    lines = ['{"w":1,"x":0,"y":0,"z":0}'] * 4 + ['{"w":nan,"x":0,"y":0,"z":0}', "reset", '{"w":"?"}', '{"w":1,"x":0,"y']
    got = read(write(tmp_path, "\n".join(lines)))
    assert np.isnan(got.quaternion[:, 0]).tolist() == [False] * 4 + [True]
    assert got.rejected == {"banner": 1, "unreadable": 1, "cut_off": 1}


def test_a_cut_off_json_array(tmp_path):
    got = read(write(tmp_path, json.dumps(NESTED)[:-20]))
    assert (got.rows, got.rejected) == (ROWS - 1, {"cut_off": 1})


def test_a_broken_record_in_a_json_array_is_not_taken_for_its_end(tmp_path):
    with pytest.raises(InputError, match="broken"):
        read(write(tmp_path, json.dumps(NESTED).replace('"time_s": 0.2,', '"time_s": ?,')))


@pytest.mark.parametrize("depth", [20, 100_000])
def test_deep_nesting_is_refused(tmp_path, depth):
    with pytest.raises(InputError, match="over 16 deep"):
        read(write(tmp_path, "[" * depth + "1" + "]" * depth))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet_with_structs_lists_and_dates(tmp_path, pack):
    moments = [datetime(2024, 1, 1) + timedelta(seconds=t) for t in T]
    content = io.BytesIO()
    pl.DataFrame(NESTED).with_columns(time_s=None, when_time=pl.Series(moments), photo=b"\xff").write_parquet(content)
    got = read(write(tmp_path, pack(content.getvalue()), "take [1].bin"))
    assert_truth(got)
    np.testing.assert_allclose(got.gyro_dps, GYRO_DPS)
    assert got.format == "parquet"


def test_a_workbook_with_a_title_dates_and_a_sheet_for_each_sensor(tmp_path):
    moments = [datetime(2024, 1, 1, 23, 59, 59, 900_000) + timedelta(seconds=t) for t in T]
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"default_date_format": "hh:mm:ss.000"}) as workbook:
        workbook.add_worksheet("Notes")
        for name, header, values in (("Gyroscope", ["x", "y", "z"], GYRO_DPS), ("Attitude", list("wxyz"), Q)):
            sheet = workbook.add_worksheet(name)
            for row, cells in enumerate([["Throw 3"], [], ["Time", *header], *np.column_stack([moments, values])]):
                sheet.write_row(row, 1, cells)
    got = read(tmp_path / "a.xlsx")
    assert_truth(got)
    np.testing.assert_allclose(got.gyro, GYRO_DPS, atol=1e-6)
    assert got.format == "xlsx"


def test_an_apps_zip(tmp_path):
    files = {
        "take/Gyroscope.csv": GYRO,
        "take/Orientation.csv": CLEAN,
        "__MACOSX/._Orientation.csv": CLEAN,
        "a.jpg": "?",
    }
    got = read(write(tmp_path, zipped(files)))
    assert_truth(got)
    np.testing.assert_allclose(got.gyro_dps, GYRO_DPS)


@pytest.mark.parametrize("names", [("left/Quaternion.csv", "right/Quaternion.csv"), ("left.csv", "right.csv")])
def test_a_folder_with_several_sensors(tmp_path, names):
    for name in names:
        write(tmp_path, CLEAN, name)
    got = read_all(tmp_path)
    assert list(got) == ["left", "right"]
    assert_truth(got["right"])


def test_a_folder_s_recordings_are_all_read_whatever_their_formats(tmp_path, test_data):
    shutil.copy(test_data / "corpus/ardupilot-plane/pilot_0004.BIN", tmp_path / "flight.bin")
    write(tmp_path, CLEAN, "arm.csv")
    write(tmp_path, GYRO, "leg.csv")
    write(tmp_path, zipped({"Orientation.csv": CLEAN, "notes.txt": "wet"}), "phone.zip")
    formats = {summary["sensor"]: summary["format"] for summary in summaries(tmp_path)}
    assert formats == {"arm": "csv", "flight": "ardupilot", "leg": "csv", "phone": "csv"}


def test_a_folder_s_files_that_are_passed_over_are_named(tmp_path):
    files = {"Quaternion.csv": CLEAN, "Gyroscope.csv": GYRO, "GyroscopeUncalibrated.csv": GYRO, "notes.txt": "wet"}
    for name, content in files.items():
        write(tmp_path, content, name)
    [summary] = summaries(tmp_path)
    named = [warning.rpartition(": ")[2] for warning in summary["warnings"] if "passed over" in warning]
    assert named == ["GyroscopeUncalibrated.csv", "notes.txt"]


def test_a_damaged_file_in_a_folder_is_named_and_left_out(tmp_path):
    write(tmp_path, CLEAN, "left.csv")
    write(tmp_path, b"\x1f\x8b\x08" + bytes(range(99)), "right.csv.gz")
    got = read(tmp_path)
    assert_truth(got)
    assert "right.csv.gz is a damaged" in got.warnings


def test_errors_name_the_packed_log_and_not_its_copy(tmp_path):
    with pytest.raises(InputError, match=r"flight\.gz "):
        read(write(tmp_path, gzip.compress(b"#ROSBAG V2.0\n"), "flight.gz"))


def test_the_parts_of_a_ros2_bag_follow_one_another(tmp_path):
    write(tmp_path, "rosbag2_bagfile_information:\n", "metadata.yaml")
    for part, rows in ((9, slice(20)), (10, slice(20, None))):
        write(tmp_path, table("time_s,qw,qx,qy,qz", T[rows], Q[rows]), f"bag_{part}.csv")
    assert_truth(read(tmp_path))


def test_a_cut_off_gzip_file_is_read_as_far_as_it_goes(tmp_path):
    got = read(write(tmp_path, gzip.compress(CLEAN.encode())[:-150]))
    assert 20 < got.rows < ROWS
    assert_truth(got, slice(got.rows))
    assert "cut off" in got.warnings


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})])
def test_unpacking_has_a_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(source, "ANY_RATIO_BYTES", 1 << 20)
    with pytest.raises(InputError, match="200 times its size"):
        read(write(tmp_path, pack(b"qw,qx,qy,qz\n" + b"1,0,0,0\n" * 300_000)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": CLEAN})[:-30], "damaged or unusual zip"),
        (zipped({"a.txt": "hello", "b.txt": "there"}), "no file with an attitude"),
        (zipped({"a.zip": zipped({"a.csv": CLEAN})}), "no file with an attitude"),
        (zipped({"xl/workbook.xml": "<"}), "damaged workbook"),
        (b"PAR1" + bytes(100), "unfinished Parquet"),
    ],
    ids=range(5),
)
def test_unusable_containers(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, content))


def test_siblings_are_interpolated_and_unknown_in_their_gaps(tmp_path):
    times = np.concatenate([np.arange(-0.013, 0.1, 0.004), np.arange(0.205, 0.5, 0.004)])
    gyro = GYRO_DPS[0] + np.outer(times, [10, -20, 30])
    write(tmp_path, table("time_s,x (rad/s),y (rad/s),z (rad/s)", times, np.radians(gyro)), "a_Gyroscope_250.0Hz.csv")
    write(tmp_path, table("time_s,z,y,x", T, ACCEL_G[:, ::-1]), "a_Accelerometer_100.0Hz.csv")
    write(tmp_path, GYRO, "b_Gyroscope_250.0Hz.csv")
    got = read(write(tmp_path, CLEAN, "a_Quaternion_100.0Hz.csv"))
    expected = np.where(((T > 0.099) & (T < 0.205))[:, None], np.nan, GYRO_DPS)
    np.testing.assert_allclose(got.gyro_dps, expected, atol=1e-4)
    np.testing.assert_allclose(got.accel, ACCEL_G, atol=1e-6)


def test_a_long_sibling_is_followed_across_blocks(tmp_path):
    ticks = 17 * 10**17 + np.arange(400_000) * 10**6
    pl.DataFrame({"t_ns": ticks, "gx": ticks % 10**12 / 1e6, "gy": 0, "gz": 0}).write_csv(tmp_path / "gyro.csv")
    pl.DataFrame({"t_ns": ticks[:-1:2] + 500_000, "qw": 1, "qx": 0, "qy": 0, "qz": 0}).write_csv(tmp_path / "quat.csv")
    np.testing.assert_allclose(read(tmp_path / "quat.csv").gyro[:, 0], np.arange(0.5, 399_999, 2))


@pytest.mark.parametrize("sibling", [b"", b"\x1f\x8b\x08" + bytes(range(99)), GYRO.replace("time_s", "time_ms")])
def test_an_unusable_sibling_never_fails_the_file(tmp_path, sibling):
    write(tmp_path, sibling, "Gyroscope.csv")
    got = read(write(tmp_path, CLEAN, "Orientation.csv"))
    assert_truth(got)
    assert got.gyro is None


@pytest.mark.parametrize(
    ("metadata", "sign"),
    [("platform\nios\n", -1), ("platform\nandroid\n", 1), ("platform,standardisation\nios,true\n", 1), ("", None)],
)
def test_sensor_loggers_gravity_points_as_its_metadata_says(tmp_path, metadata, sign):
    write(tmp_path, metadata, "Metadata.csv")
    for name in ("Gravity.csv", "Accelerometer.csv"):
        write(tmp_path, table("time,seconds_elapsed,x,y,z", T * 1e9, T, ACCEL_G * 9.8), name)
    got = read(write(tmp_path, table("time,seconds_elapsed,qw,qx,qy,qz", T * 1e9, T, Q), "Orientation.csv"))
    assert (None if got.accel is None else got.description.accel_sign) == sign


def test_the_x_imus_rate_comes_from_its_registers(tmp_path):
    write(tmp_path, "70,69,9,NaN,InertialAndMagneticDataRate\n71,70,8,NaN,QuaternionDataRate\n", "1_Registers.csv")
    text = table("Packet number,Element 1, Element 2, Element 3, Element 4", 3 * np.arange(ROWS), Q)
    got = read(write(tmp_path, text, "1_Quaternion.csv"))
    assert (got.description.hz, got.description.inverse, got.ticks) == (128, True, None)
