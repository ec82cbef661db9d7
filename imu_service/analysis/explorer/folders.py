"""Which recordings a folder holds. Free of NumPy."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from imu_drivers.errors import InputError
from imu_drivers.formats.neighbours import neighbours_by_word
from imu_drivers.formats.source import Source

MAX_RECORDINGS = 2000  # a season of takes; each is read for the list
MAX_DEPTH = 4  # such as athlete, day, take, device
# What lies beside takes and is none. Any other file is tried, and listed with the reason if it can't be read.
_OTHER_SUFFIXES = re.compile(
    r"\.(md|rst|pdf|docx?|pptx?|html?|png|jpe?g|gif|svg|heic|mp[34]|mov|avi|mkv|wav|py|ipynb|ino|toml|ya?ml|bak)", re.I
)


def find_recordings(given: Sequence[Path]) -> list[Path]:
    """A file stands for itself, and a folder for the recordings in it. Raises InputError if there is none at all."""
    found: dict[Path, None] = {}
    for path in given:
        for recording in _walk(path, path.resolve(), MAX_DEPTH) if path.is_dir() else [path]:
            found[recording] = None
            if len(found) > MAX_RECORDINGS:
                raise InputError(f"there are over {MAX_RECORDINGS:,} recordings in {path}: name a folder inside it")
    if not found:
        raise InputError(f"there is no recording in {given[0]}: name a file, or a folder that holds some")
    return list(found)


def _walk(folder: Path, root: Path, depth: int) -> Iterator[Path]:
    if (folder / "metadata.yaml").is_file():  # a ROS 2 bag
        yield folder
        return
    try:
        entries = sorted(folder.iterdir(), key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path.name.lower()))
    except OSError:
        yield folder  # reading it gives the reason
        return
    # A link that leads out of the folder is not among what the user gave.
    entries = [
        path
        for path in entries
        if not path.name.startswith((".", "__")) and Path(os.path.realpath(path)).is_relative_to(root)
    ]
    files = [path for path in entries if path.is_file() and not _OTHER_SUFFIXES.fullmatch(path.suffix)]
    companions = _companions(files)
    yield from (path for path in files if path not in companions)
    for path in entries:
        if depth > 1 and path.is_dir() and not path.is_symlink():
            yield from _walk(path, root, depth - 1)


def _companions(files: Sequence[Path]) -> set[Path]:
    """The files that are read along with another, as Gyroscope.csv is with Orientation.csv."""
    beside: dict[Path, set[Path]] = {}
    for path in files:
        with suppress(OSError):
            beside[path] = {other.path for other in neighbours_by_word(Source.of_file(path)).values() if other.path}
    return {other for path, others in beside.items() for other in others if path not in beside.get(other, ())}
