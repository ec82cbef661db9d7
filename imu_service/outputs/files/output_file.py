"""Files that appear whole or not at all."""

from __future__ import annotations

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from imu_drivers.errors import InputError


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write to a draft, which takes the file's place only if the block ends well.

    The draft's folder is the writer's to use for anything else that is temporary.
    """
    folder = _draft_folder(path, os.getpid())
    try:
        folder.mkdir(exist_ok=True)
        draft = folder / "draft"
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)  # a private file stays private
        draft.replace(path.resolve())
    except OSError as error:
        raise InputError(
            f"can't write {path} ({error.strerror or error}): free space or pick another folder"
        ) from error
    finally:
        discard_draft(path, os.getpid())


def discard_draft(path: Path, writer_pid: int) -> None:
    """Remove what a process had written towards the file."""
    shutil.rmtree(_draft_folder(path, writer_pid), ignore_errors=True)


def _draft_folder(path: Path, writer_pid: int) -> Path:
    # Beside the file, since only a rename within one file system is atomic. Hashed, since a name's length is limited.
    target = path.resolve()
    return target.with_name(f".imu-service-{writer_pid}-{hashlib.sha256(os.fsencode(target)).hexdigest()[:8]}")
