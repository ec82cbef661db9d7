"""What the data folder holds, and who may read it."""

from __future__ import annotations

import stat
from contextlib import suppress
from pathlib import Path

STORE_NAME = "spins.sqlite"
LOCK_NAME = "lock"
RECORDINGS_NAME = "recordings"
CERTIFICATE_NAME = "phone.pem"

_OUR_NAMES = (STORE_NAME, f"{STORE_NAME}-wal", f"{STORE_NAME}-shm", LOCK_NAME, RECORDINGS_NAME, CERTIFICATE_NAME)


def make_private(folder: Path) -> None:
    """Makes the folder if need be, and closes what is ours in it to other users. Raises OSError.

    A folder that holds other things too is the user's own, such as with `--data .`, and stays as it is.
    """
    folder.mkdir(mode=stat.S_IRWXU, parents=True, exist_ok=True)
    entries = list(folder.iterdir())
    ours = [path for path in entries if path.name in _OUR_NAMES]
    for path in [*ours, folder] if len(ours) == len(entries) else ours:
        with suppress(OSError):  # a memory card's file system has no owners
            mode = stat.S_IMODE(path.stat().st_mode)
            if mode & stat.S_IRWXO:  # what is open to a group alone was shared on purpose
                path.chmod(mode & ~(stat.S_IRWXG | stat.S_IRWXO))
