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
from typing import TYPE_CHECKING, cast

from imu_drivers.errors import ContentError, InputError, printable
from imu_drivers.formats import sensor_logger
from imu_drivers.formats.archives import Members, folder_members, zip_members
from imu_drivers.formats.members import BAG_INDEX, chained, choose
from imu_drivers.formats.recording import Recording
from imu_drivers.formats.signatures import log_reader, why_unread
from imu_drivers.formats.source import Pipe, Source
from imu_drivers.formats.table_files.json_document import is_json_document
from imu_drivers.formats.table_files.opening import open_text, recording_of
from imu_drivers.formats.table_files.stacked import stacked_streams
from imu_drivers.formats.table_files.text import Text
from imu_drivers.formats.table_files.text_file import TextFile
from imu_drivers.hints import Hints
from imu_drivers.readings import Readings
from imu_drivers.tables.columns.interpreter import layout_of
from imu_drivers.tables.columns.table import check_width
from imu_drivers.tables.columns.unused import no_attitude
from imu_drivers.tables.text.dialect import names_motion
from imu_drivers.tables.text.lines import MAX_LINE_BYTES

if TYPE_CHECKING:
    import polars as pl

    from imu_drivers.formats.table_files.frames import FrameTable

HOPELESS_ROWS = 200  # of a pipe, before a table with no attitude is refused

_PARQUET_MAGIC, _ZIP_MAGIC = b"PAR1", b"PK\x03\x04"


def open_recording(path: Path, hints: Hints, label: str | None = None, share: tuple[int, int] = (0, 1)) -> Recording:
    """A file, a folder, or `-` for stdin. Raises InputError, now or while the blocks are read.

    `label` is what messages call it, where that is not its path, as for an upload.
    `share` (k, n) takes only the k-th of n parts of a folder's sensors. A single recording falls to the last part.
    """
    label = label or str(path)
    try:
        with ExitStack() as cleanup:
            recording = _Opener(hints, cleanup).path(path, label, share)
            return replace(recording, blocks=_cleaned_up(recording.blocks, cleanup.pop_all(), label))
    except OSError as error:
        raise _unreadable(label, error) from None


def open_frame(frame: pl.DataFrame, hints: Hints, label: str = "the frame") -> Recording:
    """A table in memory. Raises InputError, now or while the blocks are read."""
    from imu_drivers.formats.table_files.frames import FrameTable

    source = Source.of_bytes(label, b"")
    with _naming(source):
        return _named(source, _frame_recording(source, FrameTable(frame.lazy(), "frame"), hints))


def _frame_recording(source: Source, frame: FrameTable, hints: Hints) -> Recording:
    if not (layout := layout_of(frame.table, hints) if frame.table.sample else None):
        raise no_attitude(frame.table)
    return replace(recording_of(source, frame.table, layout, hints, frame.read), progress=frame.progress)


def _cleaned_up(
    blocks: Generator[Readings, None, None], cleanup: ExitStack, label: str
) -> Generator[Readings, None, None]:
    try:
        with cleanup, closing(blocks):
            yield from blocks
    except OSError as error:
        raise _unreadable(label, error) from None


def _unreadable(label: str, error: OSError) -> InputError:
    remedy = "check the path" if isinstance(error, FileNotFoundError) else "check the file and its permissions"
    return InputError(printable(f"can't read {label} ({error.strerror or error}): {remedy}"))


class _Opener:
    def __init__(self, hints: Hints, cleanup: ExitStack) -> None:
        self._hints, self._cleanup = hints, cleanup

    def path(self, path: Path, label: str, share: tuple[int, int]) -> Recording:
        if path.is_dir():
            return self._members(label, folder_members(path, label), share)
        if path.name == BAG_INDEX and path.is_file():
            return self._members(label, folder_members(path.parent, str(Path(label).parent)), share)
        if share[0] < share[1] - 1:
            return _nothing()
        if str(path) == "-":
            # Unbuffered, so that a read returns what has come, and holds no lock when the program ends.
            return self._pipe(Pipe("stdin", lambda: open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)))
        if path.is_char_device():
            raise InputError(f"{label} is a device, not a recording: use serve or record for a serial port")
        if path.is_fifo():
            return self._pipe(Pipe(label, lambda: path.open("rb", buffering=0)))
        return self._source(Source.of_file(path, label))

    def _source(self, source: Source) -> Recording:
        with _naming(source):
            return _named(source, self._recognised(source))

    def _recognised(self, source: Source) -> Recording:
        head = source.head
        if not head.strip():
            raise source.error("is empty: check that the logger wrote to it")
        if self._hints.protocol and self._hints.protocol != "text":
            return self._capture(source, self._hints.protocol)
        if head.startswith(_ZIP_MAGIC):
            return self._members(source.label, zip_members(source, self._on_disk(source)))
        if head.startswith(_PARQUET_MAGIC):
            from imu_drivers.formats.table_files.frames import open_parquet

            return _frame_recording(source, open_parquet(source, self._on_disk(source)), self._hints)
        if reader := log_reader(head):
            return self._log(source, reader)
        if remedy := why_unread(head):
            raise source.error(remedy)
        if sensor_logger.is_json_export(source):
            return self._members(
                source.label, sensor_logger.members(source, self._temporary_folder()), is_one_take=True
            )
        file = open_text(source, self._hints)
        if streams := stacked_streams(file):
            return self._members(source.label, streams, is_one_take=True)
        if recording := self._text_or_capture(source, file):
            return recording
        raise self._refusal(file)

    def _text_or_capture(self, source: Source, file: TextFile) -> Recording | None:
        """A header or JSON's keys make a table. Where there are none, a protocol with frames may know better."""
        found = file.found
        if not (
            self._hints.protocol or (found and found.layout and found.layout.is_named and found.tokenizer.has_header)
        ):
            from imu_drivers.formats.capture import detect

            protocol, has_samples = detect(source.head, self._hints)
            if protocol and has_samples:
                return self._capture(source, protocol.name)
        if not (found and found.layout and found.is_ready):
            return None
        return recording_of(file.source, found.table, found.layout, self._hints, file.read)

    def _refusal(self, file: TextFile) -> ContentError:
        from imu_drivers.formats.capture import detect

        if not self._hints.protocol and (protocol := detect(file.source.head, self._hints)[0]):
            remedy = protocol.no_attitude_remedy or "set the device to send its attitude"
            return ContentError(f"holds valid {protocol.name} frames, but no attitude: {remedy}")
        if file.found:
            return file.found.refusal or no_attitude(file.found.table)
        first_line = file.source.head.partition(b"\n")[0]
        if len(first_line) > MAX_LINE_BYTES:
            check_width(len(re.findall(rb"[\w.][,;\t ]", first_line)) if first_line.isascii() else 0)
        if file.lines and names_motion(file.lines[0]):
            return ContentError(
                "has a header, but no rows with three or more numbers: check that the logger wrote them"
            )
        return ContentError(
            "holds no rows of numbers and no known format or protocol: see docs/formats.md, or give --protocol"
        )

    def _pipe(self, pipe: Pipe) -> Recording:
        """Starts as soon as the bytes so far settle the format, so that a live stream is not held up."""
        if self._hints.protocol and self._hints.protocol != "text":
            return self._capture(pipe, self._hints.protocol)
        next_try_bytes = 0
        while pipe.wait_for_more():
            if len(pipe.head) >= next_try_bytes:
                next_try_bytes = len(pipe.head) * 9 // 8 if len(pipe.head) > 4096 else 0  # keeps the work linear
                with _naming(pipe):
                    if recording := self._early(pipe):
                        return _named(pipe, recording)
        if pipe.head_is_whole:
            return self._source(Source.of_bytes(pipe.label, pipe.head))
        with _naming(pipe):
            needs_all_rows = is_json_document(Text(pipe).head) or TextFile(pipe, self._hints).needs_all_rows
        if needs_all_rows:
            copy = Source.of_file(self._on_disk(pipe), pipe.label)
            copy.name = pipe.name
            return self._source(copy)
        return self._source(pipe)

    def _early(self, pipe: Pipe) -> Recording | None:
        if _needs_a_file(pipe.head) or why_unread(pipe.head) or is_json_document(Text(pipe).head):
            return None
        file = TextFile(pipe, self._hints)
        if file.needs_all_rows:
            return None
        recording = self._text_or_capture(pipe, file)
        if not recording and file.found and not file.found.layout and len(file.found.table.sample) >= HOPELESS_ROWS:
            raise self._refusal(file)
        return recording

    def _capture(self, source: Source, name: str) -> Recording:
        from imu_drivers.formats.capture import CHUNK_BYTES, decoded
        from imu_drivers.protocols.registry import load_protocol

        decoder = load_protocol(name).decoder(self._hints)
        return Recording(name, decoded(source.chunks(CHUNK_BYTES), decoder), source.progress)

    def _log(self, source: Source, name: str) -> Recording:
        reader = importlib.import_module(f"{__package__}.{name}")
        return cast(Recording, reader.read(self._on_disk(source), self._hints))

    def _on_disk(self, source: Source) -> Path:
        """For readers that need to seek."""
        if source.path and not source.packed:
            return source.path
        path = self._temporary_folder() / "recording"
        with path.open("wb") as file:
            file.writelines(source.chunks())
        source.size = source.size or path.stat().st_size
        return path

    def _temporary_folder(self) -> Path:
        return Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="imu-service-")))

    def _members(
        self, label: str, members: Members, share: tuple[int, int] = (0, 1), is_one_take: bool = False
    ) -> Recording:
        part, parts = share
        if len(members) == 1 and not (only := next(iter(members.values()))).head.startswith(_ZIP_MAGIC):
            return self._source(only) if part == parts - 1 else _nothing()
        chosen, warnings = choose(label, members, self._rank, is_one_take)
        sensors = list(dict.fromkeys(each.sensor for each in chosen))
        mine = set(sensors[len(sensors) * part // parts : len(sensors) * (part + 1) // parts])
        return chained([each for each in chosen if each.sensor in mine], warnings, self._source) if mine else _nothing()

    def _rank(self, member: Source) -> int | None:
        """How direct its form of attitude is, from 0. None for a file that is no recording."""
        from imu_drivers.formats.capture import detect

        if _needs_a_file(member.head):  # an archive within an archive could unpack without end
            return None if member.head.startswith(_ZIP_MAGIC) and not member.path else 0
        with _naming(member):
            if sensor_logger.is_json_export(member):
                return 0
            if why_unread(member.head):
                return None
            if (found := open_text(member, self._hints).found) and found.refusal:
                raise found.refusal
        if found and found.layout:
            return found.layout.sensors[0].rank
        return 0 if detect(member.head, self._hints)[1] else None


@contextmanager
def _naming(source: Source) -> Iterator[None]:
    """Puts the source's label in front of a ContentError."""
    try:
        yield
    except ContentError as error:
        raise source.error(str(error)) from None


def _named(source: Source, recording: Recording) -> Recording:
    def blocks() -> Generator[Readings, None, None]:
        with _naming(source):
            yield from recording.blocks

    return replace(recording, blocks=blocks())


def _nothing() -> Recording:
    blocks: list[Readings] = []
    return Recording("", (block for block in blocks))


def _needs_a_file(head: bytes) -> bool:
    return bool(log_reader(head)) or head.startswith((_PARQUET_MAGIC, _ZIP_MAGIC))
