"""What a command says on stderr: messages, and a bar that shows on a terminal once the work has taken a while."""

from __future__ import annotations

import sys
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from imu_drivers.errors import printable

if TYPE_CHECKING:
    from rich.progress import Progress

DELAY_S = 0.5


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    tell(f"warning: {message}")


class ProgressBar:
    def __init__(self) -> None:
        self._show_from = time.monotonic() + DELAY_S
        self._bar: Progress | None = None
        self._lock = threading.Lock()  # the thread that reads the file calls `update`

    def update(self, label: str, fraction: float | None) -> None:
        if not sys.stderr.isatty() or time.monotonic() < self._show_from:
            return
        with self._lock:
            self._bar = self._bar or _started_bar()
            total = None if fraction is None else 1
            self._bar.update(self._bar.task_ids[0], description=label, completed=fraction, total=total)

    def close(self) -> None:
        """Make room for other output. The next update brings the bar back."""
        with self._lock:
            if self._bar:
                with suppress(OSError):  # the terminal has been closed
                    self._bar.stop()
            self._bar = None


def _started_bar() -> Progress:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.add_task("", total=None)
    bar.start()
    return bar
