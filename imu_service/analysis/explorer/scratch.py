"""Temporary folders that outlive neither the server nor a kill of it, and that a cleaner may delete at any time."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

PREFIX = "imu-service-scratch-"
RESULT_FILE = "result.json"  # what a task leaves in its folder for the server

# A process that waits for its input to end, as it does however the server ends. A worker may still write for a moment.
_CLEANER = """
import os, shutil, sys, time
sys.stdin.read()
for _ in range(50):
    shutil.rmtree(sys.argv[1], ignore_errors=True)
    if not os.path.exists(sys.argv[1]):
        break
    time.sleep(0.1)
"""


class Scratch:
    """Any thread may call it."""

    def __init__(self) -> None:
        self._root: Path | None = None
        self._held, self._lock = ExitStack(), threading.Lock()

    def new_folder(self) -> Path:
        """Only this user can open it. Raises OSError."""
        with self._lock:
            if self._root is None or not self._root.is_dir():
                self._held.close()
                self._root = self._new_root()
            return Path(tempfile.mkdtemp(dir=self._root))

    def close(self) -> None:
        with self._lock:
            self._held.close()

    def _new_root(self) -> Path:
        Path(tempfile.gettempdir()).mkdir(mode=0o700, parents=True, exist_ok=True)
        root = Path(tempfile.mkdtemp(prefix=PREFIX))
        self._held.callback(shutil.rmtree, root, ignore_errors=True)
        with suppress(OSError):  # not every file system has locks
            _lock(root, self._held)
        cleaner = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _CLEANER, root],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # a signal to the server's group spares it
        )
        self._held.enter_context(cleaner)
        self._held.callback(cleaner.kill)
        return root


def no_room(error: OSError) -> str:
    return f"can't write to the temporary folder ({error.strerror}): free some space, or set TMPDIR"


def remove_abandoned() -> None:
    """Those whose cleaner died with its server, as in a power cut or with a container. Only a lock tells them apart."""
    with suppress(OSError):
        for root in Path(tempfile.gettempdir()).glob(f"{PREFIX}*"):
            with suppress(OSError), ExitStack() as held:
                _lock(root, held)
                shutil.rmtree(root)


def _lock(folder: Path, held: ExitStack) -> None:
    """Raises OSError if another holds it. The lock also keeps systemd from cleaning the folder."""
    if sys.platform == "win32":
        raise OSError("Windows locks no folder")
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    held.callback(os.close, descriptor)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
