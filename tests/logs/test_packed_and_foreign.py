"""Packed files, workbooks of any size, and formats that are only named."""

import csv
import gzip
import io
import sqlite3
import tracemalloc
import zipfile
from datetime import datetime
from pathlib import Path, PureWindowsPath

import fastexcel
import numpy as np
import pytest
import scipy.io
import xlsxwriter
import zstandard

import imu_service
from imu_drivers.errors import InputError
from imu_drivers.formats.archives import zip_members
from imu_drivers.formats.source import ANY_RATIO_BYTES, Source
from imu_drivers.sqlite_uri import sqlite_uri
from imu_service.cli.main import main

DEMO = Path(__file__).parents[2] / "recordings" / "demo.csv"


def unpacked(content):
    source = Source.of_bytes("a", content)
    return b"".join(source.chunks(10_000)), source.warnings


def test_zstd_in_several_frames_or_cut_off():
    text = DEMO.read_bytes() * 3
    packed = zstandard.compress(text[:5000]) + zstandard.compress(text[5000:])
    assert unpacked(packed) == (text, [])
    part, [warning] = unpacked(packed[:-9])
    assert (text.startswith(part), len(part) >= 5000, "cut off" in warning) == (True, True, True)
    with pytest.raises(InputError, match="damaged zstd"):
        unpacked(packed[:4] + b"\xff" * 99)


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress])
def test_a_file_that_unpacks_without_end_is_refused_early(pack):
    given = 0
    with pytest.raises(InputError, match="unpack it first"):
        for chunk in Source.of_bytes("a", pack(b"1,0,0,0\n" * 2**20) * 600).chunks():
            given += len(chunk)
    assert given <= ANY_RATIO_BYTES


def workbook(path, finish):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["time_s", "qw", "qx", "qy", "qz"])
        for row in range(1, 50):
            sheet.write_row(row, 0, [row / 100, 1, 0, 0, 0])
        finish(book, sheet)
    return path


def repacked(path, change):
    with (
        zipfile.ZipFile(path) as old,
        zipfile.ZipFile(path.with_stem("changed"), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            with new.open(name, "w") as part:
                part.writelines(change(old.read(name)) if "worksheets/" in name else [old.read(name)])
    return path.with_stem("changed")


@pytest.mark.parametrize("cell", ["XFD1048576", "XFD300", "XFD2"])
def test_a_cell_far_from_the_table_is_named_and_left_out(tmp_path, cell):
    summary = imu_service.replay(workbook(tmp_path / "a.xlsx", lambda book, sheet: sheet.write(cell, 1)))
    assert (summary.samples, summary.rejected) == (49, {})
    assert f"row {int(cell[3:]):,}, column 16,384" in summary.warnings[0]


def test_an_export_reads_back_in_flat_memory_however_large_its_sheet(tmp_path):
    """Comments bring the sheet to the size that 300,000 rows have, which would take a minute to write."""
    assert main(["replay", str(DEMO), "--out", str(tmp_path / "a.xlsx")]) == 0
    row_end = b"</row><!--" + np.random.default_rng(0).bytes(4000).hex().encode() * 40 + b"-->"
    large = repacked(
        tmp_path / "a.xlsx", lambda xml: (row + row_end * (b"<row" in row) for row in xml.split(b"</row>"))
    )
    source = imu_service.replay(DEMO)
    tracemalloc.start()
    again = imu_service.replay(large)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 50e6
    np.testing.assert_allclose(again.states.quaternion, source.states.quaternion, rtol=0, atol=1e-14)
    assert [spin.degrees for spin in again.spins] == pytest.approx([spin.degrees for spin in source.spins])


@pytest.mark.parametrize("options", [{}, {"constant_memory": True}, {"date_1904": True}])
def test_a_sheet_holds_what_another_reader_finds_in_it(tmp_path, options):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx", options) as book:
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        sheet.write_row("C3", ["a, b", 'say "hi"', " 手首 ", "<&>", "_x0041_"])
        sheet.write_row("C4", [-1.25, None, True, 7])
        sheet.write_datetime("C6", datetime(2026, 5, 17, 14, 30, 1, 250_000), book.add_format({"num_format": 22}))
        sheet.write_number("D6", 3.5, book.add_format({"num_format": '[Red]0.0" days"'}))
        sheet.write_formula("E6", "=1+1", None, 2)
        sheet.write_formula("F6", '="a"&"b"', None, "ab")
        sheet.write_rich_string("G6", "q", bold, "w")
    [ours] = zip_members(Source.of_file(path), path).values()
    theirs = fastexcel.read_excel(path).load_sheet(0, header_row=None, dtypes="string").to_polars()
    assert list(csv.reader(io.StringIO(ours.head.decode()))) == [[cell or "" for cell in row] for row in theirs.rows()]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda xml: [xml[:-300]], "damaged workbook"),
        (lambda xml: [xml.replace(b"<v>0</v>", b"<v>99</v>", 1)], "damaged workbook"),
        (lambda xml: [xml.replace(b'r="B7"', b'r="7B"')], "damaged workbook"),
        (lambda xml: [xml.replace(b"<v>0.1</v>", b"<v>" + b"1" * (5 << 20) + b"</v>")], "row of over 4 MiB"),
    ],
)
def test_a_damaged_sheet_gets_one_line(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        imu_service.replay(repacked(workbook(tmp_path / "a.xlsx", lambda book, sheet: None), change))


def test_a_long_text_that_many_cells_show_is_refused_before_it_fills_the_memory(tmp_path):
    path = workbook(tmp_path / "a.xlsx", lambda book, sheet: sheet.write_row(0, 5, ["long " * 6000] * 5000))
    with pytest.raises(InputError, match="unpacks to over"):
        imu_service.replay(path)


def test_a_far_cell_that_only_has_a_colour_is_harmless(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx", lambda book, sheet: sheet.write("XFD1048576", "", book.add_format({"bg_color": "red"}))
    )
    assert imu_service.replay(path).samples == 49


def saved(save):
    save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (saved(lambda file: np.save(file, np.zeros((9, 4)))), "NumPy.*savetxt"),
        (saved(lambda file: np.savez(file, q=np.zeros((9, 4)), t=np.arange(9))), "NumPy.*savetxt"),
        (saved(lambda file: scipy.io.savemat(file, {"q": np.zeros((9, 4))})), "MATLAB.*writetable"),
        (b"HIERARCHY\r\nROOT Hips\r\n{\r\n" + b"1 2 3 4 5 6\r\n" * 30, "BVH.*CSV"),
        (b"\0\0H Product:Blackbox flight data recorder by Nicholas Sherlock\nH Data version:2\n", "blackbox_decode"),
        (b"ULogEnc\x01" + bytes(99), "encrypted PX4 log: decrypt"),
    ],
    ids=["npy", "npz", "mat", "bvh", "blackbox", "ulge"],
)
def test_a_format_that_is_not_read_is_named_with_the_way_to_convert_it(tmp_path, content, named):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=named):
        imu_service.replay(tmp_path / "file")


def test_sqlite_is_given_no_host(tmp_path):
    assert sqlite_uri(PureWindowsPath(r"\\wsl$\Ubuntu\a b.db3")) == "file:////wsl%24/Ubuntu/a%20b.db3"
    assert sqlite_uri(PureWindowsPath(r"C:\bags\a.db3")) == "file:///C:/bags/a.db3"
    path = tmp_path / "a?b#c%20 手.db3"
    sqlite3.connect(f"{sqlite_uri(path)}?mode=rwc", uri=True).execute("CREATE TABLE t (x)").connection.close()
    assert path.exists()
