"""Whether a file in an output's way is an earlier output of the same command and kind, which may be replaced.

It is told by content, since files are moved and copied. Where that leaves any doubt the answer is no, which only
costs a spare copy.
"""

from __future__ import annotations

import csv
import json
from pathlib import Path

from imu_drivers.provenance import TUM_COMMENT, UNKNOWN, Provenance
from imu_service.core.calibration.corrections import FORMAT_KEY
from imu_service.export import columns
from imu_service.export.workbook import is_untouched_workbook

HEAD_BYTES = 65_536  # holds a header and a first row, with its provenance
MCAP_LIBRARY = "imu-service"
REPORT_TITLE_END = " · imu-service</title>"

_MCAP_MAGIC, _PARQUET_MAGIC, _ZIP_MAGIC = b"\x89MCAP", b"PAR1", b"PK\x03\x04"
_MCAP_HEADER_BYTES = 64
_COLUMNS = columns.EVENT_COLUMNS | {"out": columns.STATE_COLUMNS}


def is_earlier_output(path: Path, kind: str) -> bool:
    """`kind` is "out", "report", "corrections", "simulation" or a key of EVENT_COLUMNS."""
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
            if head.startswith(_ZIP_MAGIC):
                return is_untouched_workbook(file, kind)
        if head.startswith(_PARQUET_MAGIC):
            return _parquet_columns(path) == _COLUMNS.get(kind)
        if head.startswith(_MCAP_MAGIC):
            return kind == "out" and MCAP_LIBRARY.encode() in head[:_MCAP_HEADER_BYTES]
        return _is_our_text(head.decode(errors="replace"), kind)
    except (OSError, ValueError, RecursionError, csv.Error):
        return False


def _is_our_text(head: str, kind: str) -> bool:
    first, second, *_ = *head.split("\n", 2), ""
    if kind == "report":
        return first == "<!doctype html>" and REPORT_TITLE_END in second
    if kind == "corrections":
        return first == "{" and second.startswith(f'  "{FORMAT_KEY}"')
    if kind == "simulation":
        return first.startswith("time_s,qw,qx,qy,qz,") and first.endswith(",simulated")
    if kind != "out":
        return tuple(first.split(",")) == _COLUMNS[kind]
    if first.startswith("{"):
        return tuple(json.loads(first)) == _COLUMNS[kind]
    # A live recording has the same columns as an export. Its provenance tells them apart.
    if (names := tuple(first.split(","))) == _COLUMNS[kind]:
        cells = dict(zip(names, next(csv.reader([second])), strict=False))
        provenance = Provenance.from_text(cells.get("provenance", ""))
        return provenance is not UNKNOWN and not provenance.live
    return first.startswith(TUM_COMMENT)


def _parquet_columns(path: Path) -> tuple[str, ...]:
    import polars as pl

    try:
        return tuple(pl.scan_parquet(path, glob=False, hive_partitioning=False).collect_schema())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return ()
