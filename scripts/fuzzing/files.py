"""Targets for the file readers, through the whole of a replay. A file is read or refused, with no other error."""

from __future__ import annotations

import gzip
import io
import json
import os
import struct
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from fuzzing.target import Target
from imu_drivers.errors import InputError
from imu_service.analysis.summarize import summarize
from imu_service.core.options import Options

ROOT = Path(__file__).parents[2]
MAX_TEXT_BYTES, MAX_BINARY_BYTES = 4000, 40_000
_FOLDER = Path(tempfile.mkdtemp(prefix="imu-fuzz-input-"))
_SHEET = "xl/worksheets/sheet1.xml"


def replay_bytes(data: bytes) -> None:
    (path := _FOLDER / "input").write_bytes(data)
    with suppress(InputError):
        for summary in summarize(path, Options()):
            json.dumps(summary.to_json(), allow_nan=False)


def _workbook(sheet: bytes | None = None) -> bytes:
    """Mutation hardly gets past a zip file's checksums, so the sheet is packed after it."""
    import xlsxwriter

    with xlsxwriter.Workbook(plain := io.BytesIO(), {"in_memory": True}) as book:
        rows = book.add_worksheet()
        for row, cells in enumerate([["time_s", "qw", "qx", "qy", "qz"], *([n / 100, 1, 0, 0, 0] for n in range(6))]):
            rows.write_row(row, 0, cells)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, sheet if name == _SHEET and sheet is not None else old.read(name))
    return packed.getvalue()


def _samples(wanted: Callable[[bytes], bool], max_bytes: int) -> list[bytes]:
    """The start of each recording in the project, and in the folder that IMU_TEST_DATA names."""
    folders = [ROOT / "recordings", ROOT / "tests" / "compatibility"]
    folders += [Path(shared)] if (shared := os.environ.get("IMU_TEST_DATA")) else []
    paths = (path for folder in folders for path in sorted(folder.rglob("*")) if path.is_file())
    starts = (path.read_bytes()[:max_bytes] for path in paths if path.suffix not in (".py", ".pyc", ".md"))
    return list(filter(wanted, starts))


def _is_text(data: bytes) -> bool:
    return b"\0" not in data


def _binary_seeds() -> list[bytes]:
    table = (ROOT / "recordings" / "demo.csv").read_bytes()[:MAX_TEXT_BYTES]
    ulog = b"ULog\x01\x12\x35\x01" + bytes(8)
    records = [(b"F", b"vehicle_attitude:uint64_t timestamp;float[4] q;"), (b"A", b"\0\0\0vehicle_attitude")]
    records += [(b"D", struct.pack("<HQ4f", 0, n * 4000, 1, 0, 0, 0)) for n in range(9)]
    ulog += b"".join(struct.pack("<Hc", len(body), kind) + body for kind, body in records)
    return [gzip.compress(table), _workbook(), ulog, *_samples(lambda data: not _is_text(data), MAX_BINARY_BYTES)]


def targets() -> dict[str, Target]:
    def sheet_seeds() -> list[bytes]:
        return [zipfile.ZipFile(io.BytesIO(_workbook())).read(_SHEET)]

    return {
        "text-files": Target(replay_bytes, partial(_samples, _is_text, MAX_TEXT_BYTES), MAX_TEXT_BYTES),
        "binary-files": Target(replay_bytes, _binary_seeds, MAX_BINARY_BYTES),
        "workbooks": Target(lambda sheet: replay_bytes(_workbook(sheet)), sheet_seeds, MAX_TEXT_BYTES),
    }
