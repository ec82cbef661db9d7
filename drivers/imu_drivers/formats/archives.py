"""The files in a folder or a zip file, and the sheets of a workbook, each as a Source."""

from __future__ import annotations

import itertools
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from imu_drivers.errors import InputError
from imu_drivers.formats.source import NameTest, Source
from imu_drivers.formats.workbook import sheets

MAX_MEMBERS = 2_000  # a session of 50 devices has a few hundred files
MAX_FOLDER_DEPTH = 3  # an export, its sessions, their devices

Members = dict[PurePosixPath, Source]  # by their path within


def folder_members(folder: Path, label: str) -> Members:
    found = (path for depth in range(MAX_FOLDER_DEPTH) for path in folder.glob("*/" * depth + "*"))
    inner = (PurePosixPath(path.relative_to(folder).as_posix()) for path in found if path.is_file())
    paths = list(itertools.islice(filter(_is_visible, inner), MAX_MEMBERS + 1))
    if len(paths) > MAX_MEMBERS:
        raise InputError(f"{label} holds over {MAX_MEMBERS:,} files: name the recording itself")
    return as_neighbours({path: Source.of_file(folder / path, str(Path(label, path))) for path in paths})


def zip_members(source: Source, path: Path) -> Members:
    with _zip_errors(source), zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        if len(entries) > MAX_MEMBERS:
            raise source.error(f"holds over {MAX_MEMBERS:,} files: unpack it, and name the recording itself")
        if any(entry.flag_bits & 1 for entry in entries):
            raise source.error("needs a password: unpack it first")
        source.check_unpacked(sum(entry.file_size for entry in entries), source.size)
        if "xl/workbook.xml" in archive.namelist():
            found = sheets(source, archive, path)
            return as_neighbours({PurePosixPath(f"{name}.csv"): sheet for name, sheet in found.items()})
    members = {}
    for entry in entries:
        inner = PurePosixPath(entry.filename.replace("\\", "/"))
        if _is_visible(inner):
            members[inner] = Source(
                f"{source.label}/{inner}", partial(_open_member, source, path, entry), entry.file_size
            )
    return as_neighbours(members)


def _is_visible(path: PurePosixPath) -> bool:
    return not any(part.startswith((".", "__MACOSX")) for part in path.parts)


def as_neighbours(members: Members) -> Members:
    """In natural order, so that part 10 follows part 9."""
    folders: defaultdict[PurePosixPath, list[Source]] = defaultdict(list)
    for path, member in members.items():
        folders[path.parent].append(member)
        member.neighbours = partial(_named, folders[path.parent])
    return dict(sorted(members.items(), key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(20), str(item[0]))))


def _named(sources: list[Source], wanted: NameTest) -> list[Source]:
    return [source for source in sources if wanted(source.name)]


@contextmanager
def _zip_errors(source: Source) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError):
        raise source.error("is a damaged or unusual zip file: copy it again, or unpack it first") from None


@contextmanager
def _open_member(source: Source, path: Path, entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with _zip_errors(source), zipfile.ZipFile(path) as archive, archive.open(entry) as member:
        yield member
