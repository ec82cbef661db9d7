"""The same table as people, spreadsheets and dying loggers save it."""

import gzip
import re

import numpy as np
import pytest

from imu_drivers.errors import InputError
from imu_drivers.formats.table_files import text_file
from tests.support.tables import GYRO_DPS, ROWS, Q, T, assert_truth, read, read_all, rows_of, table, write

HEADER = "Time (ms),Gyro X (°/s),Gyro Y (°/s),Gyro Z (°/s),qw,qx,qy,qz"
CLEAN = table(HEADER, 12_000 + T * 1000, GYRO_DPS, Q)
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def joined(*lines):
    return "\n".join(lines) + "\n"


def quoted(text, delimiter=","):
    return joined(*(",".join(f'"{cell}"' for cell in line.split(delimiter)) for line in text.splitlines()))


VARIANTS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp437", "mac-roman")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no final newline": CLEAN.rstrip(),
    "padded with NUL": CLEAN + "\0" * 300,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas in quotes": quoted(EUROPEAN, ";"),
    "thousands": re.sub(r"(?m)^12", "12.", EUROPEAN),
    "quoted": quoted(CLEAN),
    "whole lines quoted": joined(*(f'"{line}"' for line in LINES)),
    "upper case": CLEAN.upper(),
    "minus signs": CLEAN.replace("-", "−"),
    "negatives in brackets": re.sub(r"-([\d.]+)", r"(\1)", CLEAN),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "trailing commas in rows": joined(LINES[0], *(line + "," for line in LINES[1:])),
    "empty first column": joined(*("," + line for line in LINES)),
    "title": joined("sep=,", "Gyro test 3,,,,,,,", "Offsets,1,2,3", "", *LINES),
    "comments": joined("# by me", "#" + LINES[0], *LINES[1:9], "#" + LINES[9], *LINES[9:]),
    "names in a comment": joined("# Columns: " + LINES[0], *LINES[1:]),
    "row names": joined(LINES[0], *(f'"{row}",{line}' for row, line in enumerate(LINES[1:]))),
    "a column with no name": joined(LINES[0], *(line + ",7" for line in LINES[1:])),
    "unit row": joined("Time,Gyro X,Gyro Y,Gyro Z,qw,qx,qy,qz", "ms,deg/s,deg/s,deg/s,,,,", *LINES[1:]),
    "unit row further down": joined(
        "Time,Gyro X,Gyro Y,Gyro Z,qw,qx,qy,qz", "CAL," * 7, "ms" + ",deg/sec" * 3 + ",-" * 4, *LINES[1:]
    ),
    "group row": joined("Time (ms),Gyro (deg/s),,,Quaternion,,,", ",x,y,z,w,x,y,z", *LINES[1:]),
    "empty rows": joined(*LINES[:9], "", ",,,,,,,", "  ", *LINES[9:], ""),
    "repeated header": joined(*LINES[:9], "\ufeff" + LINES[0], *LINES[9:]),
    "serial monitor": joined(*(f"12:01:02.{row // 4:03} -> {line}" for row, line in enumerate(LINES))),
    "gzip": gzip.compress(CLEAN[:900].encode()) + gzip.compress(CLEAN[900:].encode()),
}


@pytest.fixture(params=["line by line", "polars"])
def either_path(request, monkeypatch):
    if request.param == "polars":
        monkeypatch.setattr(text_file, "POLARS_FROM_BYTES", 0)
        monkeypatch.setattr(text_file, "SMALLEST_POLARS_BYTES", 0)
        monkeypatch.setattr(text_file, "PIECE_BYTES", 400)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_same_result_as_the_clean_file(tmp_path, variant, either_path):
    got = read(write(tmp_path, VARIANTS[variant]))
    assert_truth(got)
    np.testing.assert_allclose(got.gyro_dps, GYRO_DPS)
    assert (got.rejected, got.warnings) == ({}, "")


def test_bad_rows_are_counted_or_passed_on(tmp_path, either_path):
    lines = LINES.copy()
    lines[5] = lines[5][20:]  # its start was lost
    lines[6] = lines[6][:19] + lines[6]  # and here is about as much too many
    lines[20] = "FIFO overflow!"
    lines[25] = lines[25].replace(",0.", ",x.", 1)
    lines[30] = "1" * 70_000
    got = read(write(tmp_path, joined(*lines)))
    assert got.rejected == {"unreadable": 2, "banner": 1, "too_long": 1}
    kept = np.delete(np.arange(ROWS), [4, 5, 19, 29])
    np.testing.assert_allclose(got.t, T[kept])
    assert np.isnan(got.quaternion).any(axis=1).tolist() == (kept == 24).tolist()


@pytest.mark.parametrize("number", ["{:.6f}", "{!r}", "{:.4e}", "{:.3g}"])
@pytest.mark.parametrize("time_last", [False, True])
def test_a_cut_off_last_line_never_becomes_a_wrong_sample(tmp_path, number, time_last):
    cells = [[number.format(float(value)) for value in row] for row in Q[:12] * [1, 1, 1, 0.01]]
    times = 123_000 + 10 * np.arange(12)
    text = table("qw,qx,qy,qz,millis", cells, times) if time_last else table("millis,qw,qx,qy,qz", times, cells)
    whole = read(write(tmp_path, text))
    for end in range(text.rindex("\n", 0, -1) + 2, len(text)):
        got = read(write(tmp_path, text[:end]))
        assert got.rows + got.rejected.get("cut_off", 0) == 12
        np.testing.assert_allclose(got.quaternion, whole.quaternion[: got.rows], atol=1e-6, rtol=0)
        np.testing.assert_array_equal(got.ticks, whole.ticks[: got.rows])
    assert got.rows == 12


def test_the_header_is_found_above_a_long_warm_up(tmp_path):
    got = read(
        write(tmp_path, joined(LINES[0], *["waiting for the sensor"] * 100, *LINES[1:], "#VALUE!,1,1,1,1,0,0,0"))
    )
    assert_truth(got)
    assert (got.description.order, got.rejected) == ("wxyz", {"bad_time": 1})


def test_a_typed_file_with_no_final_newline(tmp_path):
    assert read(write(tmp_path, "t,w,x,y,z\n0,1,0,0,0\n0.1,0.707,0,0,0.707\n0.2,0,0,0,1")).rows == 3


@pytest.mark.parametrize(("name", "encoding"), [("Zoë", "cp1252"), ("Левая нога спортсмена", "cp1251")])
def test_sensor_names_in_legacy_code_pages(tmp_path, name, encoding):
    assert list(read_all(write(tmp_path, table("sensor,qw,qx,qy,qz", [name] * ROWS, Q).encode(encoding)))) == [name]


def test_noise_at_the_start_of_a_capture_does_not_spoil_its_utf_8(tmp_path):
    text = table("sensor,qw,qx,qy,qz", ["Zoë"] * ROWS, Q)
    assert list(read_all(write(tmp_path, b"\xe3\x9c\xff\xb2rl\n" + text.encode()))) == ["Zoë"]


def test_the_serial_monitors_time_serves_where_there_is_no_other(tmp_path):
    lines = [f"23:59:59.{600 + 10 * row} -> {line}" for row, line in enumerate(rows_of(Q))]
    assert_truth(read(write(tmp_path, joined("23:59:58.000 -> Booting", *lines))))


@pytest.mark.parametrize("cell", ['"[{}]"', "({})"])
def test_a_quaternion_printed_as_a_list(tmp_path, cell):
    assert_truth(
        read(write(tmp_path, table("time_s,quat", T, [cell.format(row) for row in rows_of(Q, delimiter=", ")])))
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER + "\n", "no rows"),
        ("Dear diary,\nnothing turned today.\n", "no known format"),
        (b"BZh91AY&SY", "unpack it"),
        (joined(LINES[0], *(line.replace(".", ",") for line in LINES[1:])), "decimal mark"),
        (joined(*[",".join(["1.5"] * 50_000)] * 3), "over 2,000 columns"),
        (joined(*["1.5," * 2500] * 3), "over 2,000 columns"),
        (gzip.compress(CLEAN.encode())[:40] + b"\xff" * 400, "damaged gzip"),
    ],
    ids=range(8),
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"log\.csv .*{message}"):
        read(write(tmp_path, content))


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"nowhere\.csv.*check the path"):
        read(tmp_path / "nowhere.csv")
