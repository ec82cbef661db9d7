"""Packed files, workbooks that would fill the memory, and formats that are only named."""

import gzip
import io
import sqlite3
import zipfile
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
import scipy.io
import xlsxwriter
import zstandard

import imu_service
from imu_drivers.errors import InputError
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


@pytest.mark.parametrize("cell", ["Z1000000", "XFD1048576", "XFD300"])
def test_a_stray_cell_is_named_before_it_can_fill_the_memory(tmp_path, cell):
    path = workbook(tmp_path / "a.xlsx", lambda book, sheet: sheet.write(cell, 1))
    with zipfile.ZipFile(path) as honest, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as lying:
        for name in honest.namelist():
            lying.writestr(name, honest.read(name).replace(f'ref="A1:{cell}"'.encode(), b'ref="A1:E50"'))
    for each in (path, tmp_path / "b.xlsx"):
        with pytest.raises(InputError, match=r"stray cell far from its table, at row [\d,]+, column [\d,]+: delete"):
            imu_service.replay(each)


def test_an_export_reads_back_however_large_its_sheet(tmp_path):
    """Comments bring the sheet to 320 MB, since that many real rows would take a minute to write."""
    assert main(["replay", str(DEMO), "--out", str(tmp_path / "a.xlsx")]) == 0
    row_end = b"</row>" + b"<!--%s-->" % np.random.default_rng(0).bytes(500).hex().encode() * 400
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as small,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as large,
    ):
        for name in small.namelist():
            large.writestr(name, small.read(name).replace(b"</row>", row_end))
        assert large.getinfo("xl/worksheets/sheet1.xml").file_size > 300e6
    again, source = imu_service.replay(tmp_path / "b.xlsx"), imu_service.replay(DEMO)
    np.testing.assert_allclose(again.states.quaternion, source.states.quaternion, atol=1e-8)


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
