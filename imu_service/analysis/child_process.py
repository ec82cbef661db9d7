"""Starts the further processes of a replay."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

CONTEXT = multiprocessing.get_context("spawn")  # a forked polars can deadlock


def start_child(work: Callable[..., None], *arguments: Any) -> tuple[BaseProcess, Connection]:
    """It runs `work(pipe, *arguments)`, and this gives the pipe's near end. Ctrl-C is the parent's to handle."""
    pipe, far_end = CONTEXT.Pipe()
    process = CONTEXT.Process(target=_run, args=(work, far_end, *arguments), daemon=True)
    with far_end, ExitStack() as undo:
        if not os.environ.get("PYTHONSAFEPATH"):  # else a user's signal.py beside the recordings would be imported
            os.environ["PYTHONSAFEPATH"] = "1"
            undo.callback(os.environ.pop, "PYTHONSAFEPATH")
        if sys.platform != "win32":  # the child inherits the mask, which covers its imports too
            resource_tracker.ensure_running()  # now, since starting it clears the mask
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        process.start()
    return process, pipe


def _run(work: Callable[..., None], *arguments: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, OSError):  # the parent has gone
        work(*arguments)
