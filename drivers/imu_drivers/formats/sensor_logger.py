"""Sensor Logger's JSON export: one array with each sensor's records in turn, read as the files of its zip export."""

from __future__ import annotations

import csv
import json
import re
from contextlib import ExitStack, closing
from pathlib import Path, PurePosixPath

from imu_drivers.formats.archives import Members, as_neighbours
from imu_drivers.formats.source import Source
from imu_drivers.formats.table_files.json_document import array_lines
from imu_drivers.formats.table_files.text import Text

_USED = (
    *("Orientation", "WristMotion", "Headphone"),
    *("Gyroscope", "TotalAcceleration", "Gravity", "Magnetometer", "Metadata"),
)


def is_json_export(source: Source) -> bool:
    head = Text(source).head
    is_array = source.rereadable and re.match(r"\s*\[\s*\{", head)
    return bool(is_array and re.search(r'"sensor"\s*:\s*"[A-Z]', head) and re.search(r'"seconds_elapsed"\s*:', head))


def members(source: Source, folder: Path) -> Members:
    """Writes a CSV file for each sensor into the folder, so that memory stays flat."""
    text = Text(source)
    writers: dict[str, csv.DictWriter[str]] = {}
    with ExitStack() as files, closing(array_lines(text, text.head.index("[") + 1)) as blocks:
        for line in (line for block in blocks for line in block):
            if not line.endswith("\n"):
                source.warnings.append("the file is cut off: it was read as far as it goes")
            elif isinstance(record := json.loads(line), dict) and (name := record.pop("sensor", None)) in _USED:
                if name not in writers:
                    file = files.enter_context(
                        (folder / name).open("w", encoding="utf-8", errors="replace", newline="")
                    )
                    writers[name] = csv.DictWriter(file, list(record), extrasaction="ignore")
                    writers[name].writeheader()
                writers[name].writerow(record)
    if writers.keys().isdisjoint(("Orientation", "WristMotion", "Headphone", "Gyroscope")):
        raise source.error("has no Orientation or Gyroscope records: switch them on in Sensor Logger")
    parts = {PurePosixPath(name): Source.of_file(folder / name) for name in writers}
    for name, part in parts.items():
        part.label, part.warnings = f"{source.label}/{name}", source.warnings
    return as_neighbours(parts)
