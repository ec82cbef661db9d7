"""Reads the blocks of a recording's sensors, each under its own options, while the last block is worked on."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Callable, Generator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from queue import SimpleQueue

from imu_drivers.errors import InputError
from imu_drivers.formats.recording import Recording
from imu_drivers.hints import Hints
from imu_drivers.readings import Readings
from imu_service.core.sensor_tables import READING_OPTIONS

MAX_SENSORS = 256  # each holds buffers of its own; a full-body suit has 17, and more means a misread column
UNNAMED = "imu0"
# Text comes as a long block between a few very short ones, so one block ahead would leave both threads waiting.
AHEAD_ROWS = 50_000
LEAST_COUNTED_ROWS = 1000  # for a block, so that short ones can't pile up
READER_TIMEOUT_S = 2.0  # for the block under way, when a replay ends early

Opener = Callable[[Path, Hints, str], Recording]  # the last is the label
Blocks = Generator[Readings, None, None]


def is_stream(path: Path) -> bool:
    """Stdin, a pipe or a device: it may wait for ever, and can be read neither twice nor by another process."""
    try:
        return str(path) == "-" or (path.exists() and not path.is_file() and not path.is_dir())
    except OSError:
        return False


class Reader:
    """The blocks of the wanted sensors, and what the file says that belongs to no sensor.

    Hints apply to a whole file, so it is read once more for each sensor that has other hints than the rest.
    """

    def __init__(
        self,
        path: Path,
        label: str,
        opener: Opener,
        hints: Hints,
        own_hints: Mapping[str, Hints],
        wanted: str | None,
        on_progress: Callable[[float | None], None],
    ) -> None:
        self.path, self.label, self.wanted = path, label, wanted
        self._opener, self._hints, self._own_hints, self._on_progress = opener, hints, own_hints, on_progress
        self.formats: dict[str, str] = {}  # of each sensor that the file names, in order of first appearance
        self.is_empty_share = False  # of a folder, to which no sensor fell
        self.unclaimed_rejected: Counter[str] = Counter()
        self.unclaimed_warnings: dict[str, None] = {}

    def blocks(self) -> Blocks:
        # No thread reads ahead on a pipe, since it could not be interrupted while it waits.
        return self._of_stream() if is_stream(self.path) else read_ahead(self._of_file())

    def _hints_of(self, sensor: str) -> Hints:
        return self._own_hints.get(sensor, self._hints)

    def _of_stream(self) -> Blocks:
        """It is read once, under the hints of the sensor that it most likely holds."""
        used = self._hints_of(self.wanted or UNNAMED)

        def check(sensor: str) -> bool:
            own = self._hints_of(sensor)
            if differing := [name for name in READING_OPTIONS if getattr(own, name) != getattr(used, name)]:
                raise InputError(
                    f"a pipe is read once, so {sensor} can't have its own {differing[0]}: "
                    f"save it as a file, or give --sensor {sensor}"
                )
            return True

        return self._read(used, check)

    def _of_file(self) -> Blocks:
        done = [self._hints_of(self.wanted) if self.wanted else self._hints]
        try:
            yield from self._under(done[0])
        except InputError:
            if self.formats or not (hints := self._hints_that_fit()):
                raise
            done = [hints]
            yield from self._under(hints)
        while due := [hints for hints in map(self._hints_of, self._wanted_names()) if hints not in done]:
            done.append(due[0])
            self.unclaimed_rejected.clear()  # each pass counts the same broken rows
            yield from self._under(due[0])

    def _wanted_names(self) -> list[str]:
        return [name for name in self.formats if self.wanted in (None, name)]

    def _hints_that_fit(self) -> Hints | None:
        """For a file that can be read only with a sensor's own `columns` or `protocol`."""
        for sensor, hints in self._own_hints.items():
            if self.wanted is None and hints != self._hints:
                with suppress(InputError), closing(self._opener(self.path, hints, self.label).blocks) as blocks:
                    if any(len(readings) and (readings.sensor or UNNAMED) == sensor for readings in blocks):
                        return hints
        return None

    def _under(self, hints: Hints) -> Blocks:
        return self._read(hints, lambda sensor: self._hints_of(sensor) == hints)

    def _read(self, hints: Hints, is_due: Callable[[str], bool]) -> Blocks:
        try:
            recording = self._opener(self.path, hints, self.label)
            self.is_empty_share = not recording.format
            with closing(recording.blocks):
                for readings in recording.blocks:
                    self._on_progress(recording.progress())
                    if self._admit(readings, recording) and is_due(readings.sensor or UNNAMED):
                        yield readings
        except OSError as error:
            raise InputError(f"can't read {self.label} ({error.strerror or error}): check the file") from error

    def _admit(self, readings: Readings, recording: Recording) -> bool:
        if readings.sensor is None and not len(readings):
            self.unclaimed_rejected.update(readings.rejected)
            self.unclaimed_warnings.update(dict.fromkeys(readings.warnings))
            return False
        name = readings.sensor or UNNAMED
        self.formats[name] = recording.formats.get(readings.sensor, recording.format)
        if self.wanted is None and len(self.formats) > MAX_SENSORS:
            files = Path(self.label, "*.csv")
            remedy = "pick one with --sensor" + f", or name its files, as in {files}" * self.path.is_dir()
            raise InputError(f"{self.label} names over {MAX_SENSORS} sensors: {remedy}")
        if len(self.formats) > MAX_SENSORS and name != self.wanted:
            del self.formats[name]  # only listed in a message
        return self.wanted in (None, name)


def read_ahead(blocks: Blocks) -> Blocks:
    """The same blocks, from a thread: polars and NumPy both release the GIL.

    The file is opened, read and closed on that one thread, as SQLite requires.
    It is a daemon, since a read may never return, as from a network share that has gone, and the user must still be
    able to stop the command.
    """
    read, taken_rows, ended = SimpleQueue[Readings | BaseException | None](), SimpleQueue[int](), threading.Event()

    def keep_reading() -> None:
        ahead_rows = 0
        try:
            with closing(blocks):
                for readings in blocks:
                    ahead_rows += _counted_rows(readings)
                    read.put(readings)
                    while ahead_rows > AHEAD_ROWS and not ended.is_set():
                        ahead_rows -= taken_rows.get()
                    if ended.is_set():
                        break
            read.put(None)
        except BaseException as error:  # a panic in a Rust library is no Exception
            read.put(error)

    thread = threading.Thread(target=keep_reading, name="reader", daemon=True)
    thread.start()
    try:
        while (readings := read.get()) is not None:
            if isinstance(readings, BaseException):
                raise readings
            taken_rows.put(_counted_rows(readings))
            yield readings
    finally:
        ended.set()
        taken_rows.put(0)
        thread.join(READER_TIMEOUT_S)


def _counted_rows(readings: Readings) -> int:
    return max(len(readings), LEAST_COUNTED_ROWS)
