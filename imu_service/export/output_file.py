"""Files that appear whole or not at all, and destroy nothing that can't be made again."""

from __future__ import annotations

import hashlib
import itertools
import multiprocessing
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from imu_drivers.errors import InputError
from imu_service.export.earlier_output import is_earlier_output


@contextmanager
def whole_file(path: Path, kind: str, warn: Callable[[str], None]) -> Iterator[BinaryIO]:
    """Write to a draft, which takes the file's place only if the block ends well.

    Anything in its way but an earlier output of this `kind` is renamed first, and `warn` is told.
    The draft's folder is the writer's to use for anything else that is temporary.
    """
    folder = _draft_folder(path)
    try:
        folder.mkdir(exist_ok=True)
        draft = folder / "draft"
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        target = path.resolve()
        if target.exists():
            shutil.copymode(target, draft)  # a private file stays private
            if target.stat().st_size and not is_earlier_output(target, kind):
                backup = _set_aside(target)
                shown = backup if path.is_symlink() else path.with_name(backup.name)
                warn(f"{path} held something else, which is now {shown}: rename it back if that was a slip")
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"can't write {path} ({error.strerror or error}): free space or pick another folder"
        ) from error
    finally:
        discard_draft(path)


def discard_draft(path: Path) -> None:
    """Remove what this command or its workers had written towards the file."""
    shutil.rmtree(_draft_folder(path), ignore_errors=True)


def _set_aside(path: Path) -> Path:
    """Rename it to NAME.bak, or NAME.bak.2 and so on."""
    for number in itertools.count(1):
        backup = path.with_name(f"{path.name}.bak" + f".{number}" * (number > 1))
        with suppress(FileExistsError):
            backup.touch(exist_ok=False)  # claims the name, since a rename would replace what bears it
            break
    try:
        return path.replace(backup)
    except OSError:
        backup.unlink()
        raise


def _draft_folder(path: Path) -> Path:
    # Beside the file, since only a rename within one file system is atomic. Hashed, since a name's length is limited.
    target, command = path.resolve(), multiprocessing.parent_process() or multiprocessing.current_process()
    return target.with_name(f".imu-service-{command.pid}-{hashlib.sha256(os.fsencode(target)).hexdigest()[:8]}")
