"""The ways in which a user stops a command: Ctrl+C, `kill`, and closing its terminal."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NUMBERS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def on_stop_signals(handle: Callable[[int], None]) -> Iterator[None]:
    """Calls `handle` for the first signal and each Ctrl+C. A closing terminal's second must not stop the tidying."""
    before = {number: signal.getsignal(number) for number in _NUMBERS}
    is_stopping = False

    def handler(number: int, frame: object) -> None:
        nonlocal is_stopping
        if not is_stopping or number == signal.SIGINT:
            is_stopping = True
            handle(number)

    for number, earlier in before.items():
        if earlier != signal.SIG_IGN or number in (signal.SIGINT, signal.SIGTERM):  # nohup asks to outlive the terminal
            signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def exit_by_signal(number: int) -> None:
    """Leave by an exception, so that workers are stopped and drafts removed."""
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    sys.exit(128 + number)
