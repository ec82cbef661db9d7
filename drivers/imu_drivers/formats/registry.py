"""Opens any recording, recognised by its content."""

from __future__ import annotations

import importlib
import re
import sys
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from imu_drivers.errors import InputError, printable
from imu_drivers.formats import sensor_logger
from imu_drivers.formats.archives import Members, folder_members, zip_members
from imu_drivers.formats.members import chained, choose
from imu_drivers.formats.recording import Recording
from imu_drivers.formats.signatures import log_reader, why_unread
from imu_drivers.formats.source import Pipe, Source
from imu_drivers.formats.tables.json_records import begins_as_json
from imu_drivers.formats.tables.layout import Layout
from imu_drivers.formats.tables.names import find_groups
from imu_drivers.formats.tables.opening import recording_of, text_table
from imu_drivers.formats.tables.planner import layout_of, no_attitude
from imu_drivers.formats.tables.table import Table
from imu_drivers.formats.tables.text import Text
from imu_drivers.formats.tables.unnamed import numeric_columns
from imu_drivers.hints import Hints
from imu_drivers.readings import Readings

PATIENCE_ROWS = 20  # of a pipe, before a layout that more rows might change is settled
HOPELESS_ROWS = 200  # of a pipe, before a table with no attitude is refused

_PARQUET_MAGIC, _ZIP_MAGIC = b"PAR1", b"PK\x03\x04"


def open_recording(path: Path, hints: Hints) -> Recording:
    """A file, a folder, or `-` for stdin. Raises InputError, now or while the blocks are read."""
    try:
        with ExitStack() as cleanup:
            recording = _Opener(hints, cleanup).path(path)
            return replace(recording, blocks=_cleaned_up(recording.blocks, cleanup.pop_all(), path))
    except OSError as error:
        raise _unreadable(path, error) from None


def _cleaned_up(
    blocks: Generator[Readings, None, None], cleanup: ExitStack, path: Path
) -> Generator[Readings, None, None]:
    try:
        with cleanup, closing(blocks):
            yield from blocks
    except OSError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: OSError) -> InputError:
    remedy = "check the path" if isinstance(error, FileNotFoundError) else "check the file and its permissions"
    return InputError(printable(f"can't read {path} ({error.strerror or error}): {remedy}"))


class _Opener:
    def __init__(self, hints: Hints, cleanup: ExitStack) -> None:
        self._hints, self._cleanup = hints, cleanup

    def path(self, path: Path) -> Recording:
        if str(path) == "-":
            # Unbuffered, so that a read returns what has come, and holds no lock when the program ends.
            return self._pipe(Pipe("stdin", lambda: open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)))
        if path.is_dir() or (path.name == "metadata.yaml" and path.is_file()):
            return self._members(str(path), folder_members(path if path.is_dir() else path.parent))
        if path.is_char_device():
            raise InputError(f"{path} is a device, not a recording: use serve or record for a serial port")
        if path.is_fifo():
            return self._pipe(Pipe(str(path), lambda: path.open("rb", buffering=0)))
        return self._source(Source.of_file(path))

    def _source(self, source: Source) -> Recording:
        head = source.head
        if not head.strip():
            raise source.error("is empty: check that the logger wrote to it")
        if self._hints.protocol:
            return self._capture(source, self._hints.protocol)
        if head.startswith(_ZIP_MAGIC):
            return self._members(source.label, zip_members(source, self._on_disk(source)))
        if head.startswith(_PARQUET_MAGIC):
            return self._parquet(source)
        if reader := log_reader(head):
            return self._log(source, reader)
        if remedy := why_unread(head):
            raise source.error(remedy)
        if sensor_logger.is_json_export(source):
            return self._members(source.label, sensor_logger.members(source, self._temporary_folder()))
        table = text_table(source)
        layout = self._layout(table)
        if recording := self._table_or_capture(source, table, layout):
            return recording
        raise no_attitude(table) if table else source.error(_why_unrecognised(head))

    def _layout(self, table: Table | None) -> Layout | None:
        return layout_of(table, self._hints) if table and not self._names_labels(table) else None

    def _names_labels(self, table: Table | None) -> bool:
        """Whether --columns is meant for lines such as `A: 10 B: 20`: its labels or places fit no table's numbers."""
        if table is None or not self._hints.columns:
            return bool(self._hints.columns)
        numbers = {str(column + 1) for column in numeric_columns(table)}
        given = {name for role, name in self._hints.columns.items() if role not in ("t", "time", "sensor")}
        return not any(table.names[1:]) and len(numbers) < len(table.names) and not given <= numbers

    def _table_or_capture(self, source: Source, table: Table | None, layout: Layout | None) -> Recording | None:
        """Names make a table. Where there are none, a protocol may know better."""
        if not (layout and layout.named):
            from imu_drivers.formats.capture import detect

            if protocol := detect(source.head, self._hints, bool(table and layout and _is_bare(table, layout))):
                return self._capture(source, protocol)
        return recording_of(table, layout, self._hints, source.progress) if table and layout else None

    def _pipe(self, pipe: Pipe) -> Recording:
        """Starts as soon as the bytes so far settle the format, so that a live stream is not held up."""
        if self._hints.protocol:
            return self._capture(pipe, self._hints.protocol)
        next_try_bytes = 0
        while pipe.wait_for_more():
            if len(pipe.head) >= next_try_bytes:
                next_try_bytes = len(pipe.head) * 9 // 8 if len(pipe.head) > 4096 else 0  # keeps the work linear
                if recording := self._early(pipe):
                    return recording
        if pipe.head_is_whole:
            return self._source(Source.of_bytes(pipe.label, pipe.head))
        if _is_json_document(pipe):
            copy = Source.of_file(self._on_disk(pipe))
            copy.label = pipe.label
            return self._source(copy)
        return self._source(pipe)

    def _early(self, pipe: Pipe) -> Recording | None:
        if _needs_a_file(pipe.head) or _is_json_document(pipe):
            return None
        table = text_table(pipe)
        rows = len(table.sample) if table else 0
        try:
            layout = self._layout(table)
        except InputError:
            if rows >= PATIENCE_ROWS:
                raise
            return None
        if table and layout and rows < _rows_to_settle(table, layout):
            return None
        recording = self._table_or_capture(pipe, table, layout)
        if table and not recording and rows >= HOPELESS_ROWS:
            raise no_attitude(table)
        return recording

    def _capture(self, source: Source, name: str) -> Recording:
        from imu_drivers.formats.capture import CHUNK_BYTES, decoded
        from imu_drivers.protocols.registry import load_protocol

        decoder = load_protocol(name).decoder(self._hints)
        return Recording(name, decoded(source.chunks(CHUNK_BYTES), decoder), source.progress)

    def _parquet(self, source: Source) -> Recording:
        from imu_drivers.formats.tables.parquet import ParquetFile

        file = ParquetFile(source, self._on_disk(source))
        layout = layout_of(file.table, self._hints)
        if layout is None:
            raise no_attitude(file.table)
        return recording_of(file.table, layout, self._hints, file.progress)

    def _log(self, source: Source, name: str) -> Recording:
        path = self._on_disk(source)
        with _naming(source, path):
            recording: Recording = importlib.import_module(f"{__package__}.{name}").read(path, self._hints)

        def blocks() -> Generator[Readings, None, None]:
            with _naming(source, path):
                yield from recording.blocks

        return replace(recording, blocks=blocks())

    def _on_disk(self, source: Source) -> Path:
        """For readers that need to seek."""
        if source.path and not source.gzipped:
            return source.path
        path = self._temporary_folder() / "recording"
        with path.open("wb") as file:
            file.writelines(source.chunks())
        source.size = source.size or path.stat().st_size
        return path

    def _temporary_folder(self) -> Path:
        return Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="imu-service-")))

    def _members(self, label: str, members: Members) -> Recording:
        if len(members) == 1 and not (only := next(iter(members.values()))).head.startswith(_ZIP_MAGIC):
            return self._source(only)
        return chained(choose(label, members, self._rank), self._source)

    def _rank(self, member: Source) -> int | None:
        if _needs_a_file(member.head):
            return None if member.head.startswith(_ZIP_MAGIC) else 0
        if sensor_logger.is_json_export(member):
            return 1  # after the same recording's Orientation.csv
        layout = self._layout(text_table(member))
        return layout.tracks[0].rank if layout else None


@contextmanager
def _naming(source: Source, copy: Path) -> Iterator[None]:
    """Errors name the user's file, and not a temporary copy of it."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(str(copy), printable(source.label))) from None


def _needs_a_file(head: bytes) -> bool:
    return bool(log_reader(head)) or head.startswith((_PARQUET_MAGIC, _ZIP_MAGIC))


def _is_json_document(pipe: Pipe) -> bool:
    return begins_as_json(Text(pipe).head) and not text_table(pipe)


def _is_bare(table: Table, layout: Layout) -> bool:
    """Whether every column but the time holds numbers."""
    plain = {*numeric_columns(table), *layout.wanted}
    return all(column in plain or not any(table.texts(column)) for column in range(len(table.names)))


def _rows_to_settle(table: Table, layout: Layout) -> int:
    clock = layout.tracks[0].clock
    if clock is None and len(layout.wanted) < len(table.names):
        return PATIENCE_ROWS  # one of the other columns may yet turn out to be a clock
    if not layout.named or layout.tracks[0].is_raw:
        return 5  # the numbers must be judged, and a sensor's first may be zeros
    return 3 if clock and clock.warning else 1


def _why_unrecognised(head: bytes) -> str:
    if find_groups(re.split(r"[,;\t]", head[:4096].decode(errors="replace").partition("\n")[0])):
        return "has a header, but no rows with three or more numbers: check that the logger wrote them"
    return "holds no rows of numbers and no known format or protocol: see docs/formats.md, or give --protocol"
