"""A text file or pipe as a table, read by the decoder that also reads a port."""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial

from imu_drivers.formats.source import Source
from imu_drivers.formats.table_files.text import Text
from imu_drivers.hints import Hints
from imu_drivers.protocols.text import TextDecoder
from imu_drivers.readings import Readings
from imu_drivers.tables.columns.layout import Layout
from imu_drivers.tables.text.lines import MAX_LINE_BYTES, LineSplitter, ends_whole
from imu_drivers.tables.text.survey import WINDOW_LINES, Survey, survey

POLARS_FROM_BYTES = 3 << 20  # a smaller file is read sooner than polars is imported
PIECE_BYTES = 1 << 17  # a chunk with a fault is cut into these, so that only the faulty piece is read slowly
SMALLEST_POLARS_BYTES = 1 << 14
MAX_RECORD_LINES = 128  # of one sample, for polars to read it

_LAST_LINES_BYTES = 4096  # at the end of a chunk, which the decoder sees so that it can judge a cut-off last line


class TextFile:
    """`found` is the survey of its first lines; None where they hold no rows of numbers."""

    def __init__(self, source: Source, hints: Hints) -> None:
        self.source, self._hints, self._text = source, hints, Text(source)
        splitter = LineSplitter(Counter())
        self.lines = splitter.feed(self._text.head_bytes)
        if (
            source.head_is_whole
            and (tail := splitter.take_tail())
            and (len(self.lines) < 3 or ends_whole(tail, self.lines[-9:]))
        ):
            self.lines.append(tail)
        self.found: Survey | None = None
        self._skipped = 0
        for start in range(0, len(self.lines), WINDOW_LINES // 2):  # on past a long preamble
            lines = self.lines[start : start + WINDOW_LINES]
            is_growing = not (source.rereadable or source.head_is_whole) and len(lines) < WINDOW_LINES
            found = survey(lines, hints, is_growing, partial(self._prepare, start))
            if found and (found.layout or not self.found):
                self.found, self._skipped = found, start
            if start + WINDOW_LINES >= len(self.lines) or (
                found and (found.layout or len(found.table.sample) > WINDOW_LINES / 4)
            ):
                break

    @property
    def needs_all_rows(self) -> bool:
        """It is sorted newest first, so even a pipe must be read to its end."""
        layout = self.found.layout if self.found else None
        return bool(layout and layout.sensors[0].clock and layout.sensors[0].clock.is_falling)

    def read(self, layout: Layout) -> Generator[Readings, None, None]:
        """To the end, following the text where its columns change."""
        assert self.found
        return self._read(self.found, self._skipped, layout, adapts=True)

    def _prepare(self, skipped: int, found: Survey) -> None:
        found.table.file_name = self.source.name
        if self.source.table_format != "csv":
            found.table.format = self.source.table_format
        if self.source.rereadable:
            found.table.reread = partial(self._read, found, skipped)

    def _read(
        self, found: Survey, skipped: int, layout: Layout, adapts: bool = False
    ) -> Generator[Readings, None, None]:
        decoder = TextDecoder(self._hints)
        decoder.start(found, layout, self.lines[skipped:][:WINDOW_LINES], adapts)
        assert decoder.stream
        decoder.stream.lines_to_skip += skipped
        bytes_read = 0
        with closing(self._text.chunks()) as chunks:
            for chunk in chunks:
                bytes_read += len(chunk)
                is_large = max(bytes_read, self.source.size) > POLARS_FROM_BYTES
                yield from _in_bulk(decoder, chunk) if is_large else _slowly(decoder, chunk)
                if decoder.refusal and decoder.stream:
                    raise decoder.refusal
        yield from decoder.flush()


def _slowly(decoder: TextDecoder, data: bytes) -> Iterator[Readings]:
    for start in range(0, len(data), 8 * PIECE_BYTES):  # rows take ten times the room of their text
        yield from decoder.feed(data[start : start + 8 * PIECE_BYTES])


def _in_bulk(decoder: TextDecoder, data: bytes, piece_bytes: int = 0) -> Iterator[Readings]:
    """Line by line up to the end of a sample, then all regular samples at once, then the rest line by line."""
    from imu_drivers.formats.table_files.bulk import leading_batch

    start, blocks = 0, []
    for _ in range(MAX_RECORD_LINES):
        end = data.find(b"\n", start, start + MAX_LINE_BYTES) + 1
        if not end or len(data) - start < SMALLEST_POLARS_BYTES:
            break
        blocks, start = decoder.feed(data[start:end]), end
        yield from blocks
        if any(map(len, blocks)):
            break
    stream, end = (
        decoder.stream,
        data.rfind(b"\n", start, max(start, len(data) - min(_LAST_LINES_BYTES, SMALLEST_POLARS_BYTES))) + 1,
    )
    if stream and decoder.is_settled and end and any(map(len, blocks)):
        batch, length = leading_batch(stream.tokenizer, stream.reader.wanted, data[start:end])
        if batch:
            yield from decoder.feed_batch(batch)
            yield from decoder.feed(data[start + length :])
            return
    if piece_bytes:
        yield from _slowly(decoder, data[start:])
    else:
        for at in range(start, len(data), PIECE_BYTES):
            yield from _in_bulk(decoder, data[at : at + PIECE_BYTES], PIECE_BYTES)
