"""A copy of a data folder that is whole even while a service writes to it, and is a data folder itself."""

from __future__ import annotations

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from imu_drivers.errors import InputError
from imu_service.export.state_csv import csv_header
from imu_service.live.data_folder import CERTIFICATE_NAME, RECORDINGS_NAME, STORE_NAME
from imu_service.live.store.database import StoreError, open_read_only

MAX_ROW_BYTES = 1 << 20  # a row that is still being written is sought this far from a recording's end


class Backup(NamedTuple):
    has_store: bool
    recordings: int


def back_up(data: Path, target: Path, with_recordings: bool) -> Backup:
    """`target` appears whole or not at all. Raises InputError."""
    try:
        if not any((data / name).exists() for name in (STORE_NAME, *[RECORDINGS_NAME] * with_recordings)):
            raise InputError(f"there is no store in {data}: give --data the folder that `serve` names at its start")
        if os.path.lexists(target):
            raise InputError(f"{target} exists, and a backup replaces nothing: name a new folder")
        if target.resolve().is_relative_to((data / RECORDINGS_NAME).resolve()):
            raise InputError(f"{target} lies among the recordings: name a folder elsewhere")
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".imu-service-backup-", dir=target.parent) as scratch:
            draft = Path(scratch, "draft")
            backup = _copy(data, draft, with_recordings)
            draft.rename(target)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"can't back up {data} to {target} ({cause}): check the permissions and free space") from None
    return backup


def _copy(data: Path, draft: Path, with_recordings: bool) -> Backup:
    draft.mkdir(mode=0o700)
    if has_store := (data / STORE_NAME).exists():
        _copy_store(data, draft / STORE_NAME)
    _copy_file(data / CERTIFICATE_NAME, draft / CERTIFICATE_NAME)
    recordings = 0
    if with_recordings and (data / RECORDINGS_NAME).exists():
        (draft / RECORDINGS_NAME).mkdir(mode=0o700)
        for path in filter(Path.is_file, sorted((data / RECORDINGS_NAME).iterdir())):
            recordings += _copy_file(path, draft / RECORDINGS_NAME / path.name)
    return Backup(has_store, recordings)


def _copy_store(data: Path, copy: Path) -> None:
    """As it is at one instant, with the newest events, which are only in the log beside it."""
    copy.touch(mode=0o600)
    try:
        with (
            closing(open_read_only(data)) as store,
            store.transaction() as source,
            closing(sqlite3.connect(copy)) as target,
        ):
            source.backup(target)
            target.execute("PRAGMA journal_mode = DELETE")  # so that it stays one file
            [check] = target.execute("PRAGMA quick_check(1)").fetchone()
    except StoreError as error:
        raise InputError(f"can't copy {data / STORE_NAME} ({error.__cause__}): check both disks") from None
    if check != "ok":
        raise InputError(f"{data / STORE_NAME} is damaged ({check.splitlines()[-1]}): keep your earlier backups")


def _copy_file(path: Path, copy: Path) -> bool:
    """False if it is not there, as when the quota has just deleted it."""
    try:
        source = path.open("rb")
    except FileNotFoundError:
        return False
    copy.touch(mode=0o600)
    with source, copy.open("r+b") as target:
        target.write(start_of_file := source.read(len(csv_header())))
        shutil.copyfileobj(source, target)
        if start_of_file == csv_header():  # a recording, which may be in the middle of a row
            start = target.seek(max(0, target.tell() - MAX_ROW_BYTES))
            target.truncate(start + target.read().rfind(b"\n") + 1)
        target.flush()
        os.fsync(target.fileno())
        status = os.fstat(source.fileno())
    os.utime(copy, ns=(status.st_atime_ns, status.st_mtime_ns))  # the quota deletes by age
    return True
