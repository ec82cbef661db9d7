"""The one way to run work in another process: a Pebble pool that leaves nothing behind. Free of NumPy.

`replay` uses it for speed. The explorer and uploads use it so that no file can stall, swell or crash the server.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any, TypeVar

import pebble

from imu_drivers.errors import InputError

# The limits of a task on an upload. Windows has only that of time.
TIME_LIMIT_S = 120
MAX_MEMORY_BYTES = 2 << 30
MAX_FILE_BYTES = 2 << 30  # an archive may be unpacked

POOL_CHECK_S = 0.1  # often enough for a progress bar
pebble.CONSTS.sleep_unit = 0.02  # a pool takes this long to close, which every long replay waits for

_SPAWN = multiprocessing.get_context("spawn")  # a forked polars can deadlock
_shared: Any = None  # in a worker

T = TypeVar("T")


class Stopped(InputError):
    """The task was given up, through no fault of the file."""


class OverLimit(InputError):
    """An upload takes more than the service will give it."""


class WorkerDied(InputError):
    """Most likely for want of memory. Only the task that it had is lost."""


class Workers:
    """Processes that start with the first task, and take tasks in order. Any thread may call it.

    With `limited`, as for uploads, each task gets a new process with little time and memory. `shared` is an array of
    so many floats, which tasks reach through `shared_floats()`.
    """

    def __init__(self, count: int = 1, *, limited: bool = False, shared_floats: int = 0) -> None:
        self.shared: Any = _SPAWN.RawArray("d", shared_floats) if shared_floats else None
        self._count, self._limited = count, limited
        self._pool: pebble.ProcessPool | None = None
        self._unfinished: dict[Future[Any], pebble.ProcessPool] = {}
        self._closed = False
        self._lock = threading.Lock()

    def submit(self, work: Callable[..., T], *arguments: Any) -> Future[T]:
        """To cancel the future is to kill its worker. Read it with `result_of`."""
        with self._lock, _holding_back_ctrl_c():
            if self._closed:
                raise _stopping()
            if self._pool is None or not self._pool.active:  # Pebble gives up on a pool whose idle worker is killed
                self._new_pool()
            assert self._pool
            try:
                future = self._pool.schedule(work, arguments, timeout=TIME_LIMIT_S if self._limited else None)
            except RuntimeError as error:  # it has given up just now
                return _failed(BrokenProcessPool(error))
            self._unfinished[future] = self._pool
        future.add_done_callback(self._unfinished.pop)
        return future

    def result_of(self, future: Future[T], meanwhile: Callable[[], None] = lambda: None) -> T:
        """Waits for it, calling `meanwhile`. Raises what the work raised, or Stopped, OverLimit or WorkerDied."""
        try:
            self._wait_for(future, meanwhile)
            return future.result()
        except CancelledError:
            raise _stopping() if self._closed else Stopped("the reading was given up: open the file again") from None
        except TimeoutError:
            raise OverLimit(f"it took over {TIME_LIMIT_S} s: use `imu-service replay` or `imu-service view`") from None
        except (pebble.ProcessExpired, BrokenProcessPool) as error:
            code = getattr(error, "exitcode", "unknown")
            if code == -signal.SIGTERM and self._limited:  # systemd and Docker signal all of a service at once
                raise _stopping() from None
            raise WorkerDied(f"a worker process died (exit code {code})") from None

    def cancel_all(self) -> None:
        for future in self._unfinished.copy():
            future.cancel()

    def close(self) -> None:
        """Gives up the tasks under way, and refuses later ones."""
        with self._lock:
            self._closed = True
            self.cancel_all()
            self._stop_pool()

    def _wait_for(self, future: Future[Any], meanwhile: Callable[[], None]) -> None:
        """A pool that gives up never answers the tasks that were still in its queue."""
        while (pool := self._unfinished.get(future)) and not wait([future], POOL_CHECK_S).done:
            if not (pool.active or future.done()):
                future.cancel()
                raise BrokenProcessPool
            meanwhile()

    def _new_pool(self) -> None:
        self._stop_pool()
        os.environ["PYTHONSAFEPATH"] = "1"  # else a user's signal.py beside the recordings would be imported
        self._pool = pebble.ProcessPool(self._count, int(self._limited), _prepare, (self._limited, self.shared), _SPAWN)

    def _stop_pool(self) -> None:
        if self._pool:
            self._pool.stop()  # type: ignore[no-untyped-call]
            self._pool.join()


def shared_floats() -> Any:
    """For a task: the array that its Workers has as `shared`."""
    return _shared


def _failed(error: Exception) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_exception(error)
    return future


def _stopping() -> Stopped:
    return Stopped("the service is stopping: send the file again when it is back")


@contextmanager
def _holding_back_ctrl_c() -> Iterator[None]:
    """Ctrl+C is the parent's to handle. Workers inherit this mask, so it covers their imports too."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # first, since starting it clears the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _prepare(limited: bool, shared: Any) -> None:
    """The first thing that a worker does."""
    global _shared
    _shared = shared
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # Pebble's handler would have to wait for a call into a library
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), 1)  # some readers' libraries print
        if limited:
            os.dup2(nowhere.fileno(), 2)
    if limited:
        _limit_this_process()


def _end_with_parent() -> None:
    """Even if it is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _limit_this_process() -> None:
    for name in [name for name in os.environ if name.startswith("IMU_SERVICE_")]:  # they may hold secrets
        del os.environ[name]
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "POLARS_MAX_THREADS": "2"}  # each thread takes memory
    if sys.platform != "win32":
        import resource

        os.nice(10)
        for limit, value in (
            (resource.RLIMIT_DATA, MAX_MEMORY_BYTES),
            (resource.RLIMIT_FSIZE, MAX_FILE_BYTES),
            (resource.RLIMIT_CPU, 2 * TIME_LIMIT_S),  # ends even a loop that keeps `_end_with_parent` from running
            (resource.RLIMIT_CORE, 0),
        ):
            with suppress(ValueError, OSError):  # a tighter limit holds already
                resource.setrlimit(limit, (value, value))
