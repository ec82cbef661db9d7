"""Lines of text as a wire protocol: streams them through the tokenizer and the layout that `tables` chose.

A file's first lines are surveyed before it is read. A port's are surveyed as soon as they allow a first attitude, and
again as they grow to the same number, so both end with the same layout. After that only three things bring a new
survey: another header, many lines of a strange kind, and a layout that waits for the sensor to move.
"""

from __future__ import annotations

from collections import Counter, deque
from contextlib import suppress

from imu_drivers.errors import ContentError
from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Decoder, Encoder, Truth, WireProtocol
from imu_drivers.readings import Description, Readings
from imu_drivers.tables.columns.cells import Row, RowBatch, batch_of
from imu_drivers.tables.columns.layout import Layout
from imu_drivers.tables.columns.reader import RowReader
from imu_drivers.tables.text.lines import DECIMAL, LineSplitter, ends_whole
from imu_drivers.tables.text.survey import Survey, Window, survey
from imu_drivers.tables.text.tokenizer import BANNER, NEW_HEADER, OTHER_LINE, Tokenizer

RECENT_LINES = 64  # the lines that a later survey looks at
STRANGE_LINES = 3  # so many unexpected lines start a survey; it doubles each time that nothing better is found
PROVISIONAL_LINES = 16  # between two surveys of a layout that waits for motion
MIN_FRAME_BYTES = 4  # shorter lines turn up in noise


class RowStream:
    """One tokenizer and one layout at work."""

    def __init__(self, tokenizer: Tokenizer, layout: Layout, heading: list[str]) -> None:
        self.reader = RowReader(layout)
        self.tokenizer = tokenizer.started(self.reader.wanted)
        self.layout, self.heading = layout, heading
        self.lines_to_skip = tokenizer.first_line
        self.rows: list[Row] = []
        self.has_begun = False  # what comes before the first row is no lost sample

    def take(self) -> list[Readings]:
        rows, self.rows = self.rows, []
        return self.reader.read(batch_of(rows, self.reader.wanted))


class TextDecoder(Decoder):
    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        self.last_line = b""  # to show the user what the device says
        self.refusal: ContentError | None = None  # why the lines so far can't be read, such as a wrong --columns
        self.stream: RowStream | None = None
        self._rejected: Counter[str] = Counter()
        self._splitter = LineSplitter(self._rejected)
        self._window: Window | None = Window()
        self._recent: deque[str] = deque(maxlen=RECENT_LINES)
        self._done: list[Readings] = []
        self._adapts = True
        self._is_over = False
        self._strange_lines = self._lines_without_row = 0
        self._patience = STRANGE_LINES

    def start(self, found: Survey, layout: Layout, lines: list[str], adapts: bool) -> None:
        """Begin with the survey of these first lines, which are still to be fed. Unless it adapts, the layout stays."""
        self._adopt(found, layout, lines)
        self._window = Window(len(lines)) if found.table.is_growing else None
        self._adapts = adapts

    @property
    def is_settled(self) -> bool:
        """Whether the layout is final, so that regular rows may be read in bulk and given to `feed_batch`."""
        stream = self.stream
        return bool(stream and stream.has_begun and not (self._window or self._is_over or stream.layout.is_provisional))

    def feed(self, data: bytes) -> list[Readings]:
        lines = self._splitter.feed(data)
        for line in lines:
            if len(line) >= MIN_FRAME_BYTES and (line.isascii() or self.stream or DECIMAL.search(line)):
                self.frames += 1
                self.frame_bytes += len(line) + 1
            self._read(line)
        if lines:
            self.last_line = lines[-1].encode()
        return self._take()

    def feed_batch(self, batch: RowBatch) -> list[Readings]:
        return self.stream.reader.read(batch) if self.stream else []

    def flush(self) -> list[Readings]:
        if tail := self._splitter.take_tail():
            stream, above = self.stream, self._window.lines if self._window else self._recent
            may_be_cut = stream.tokenizer.may_be_cut(tail, stream.reader.wanted) if stream else len(above) > 1
            if may_be_cut and not ends_whole(tail, list(above)[-RECENT_LINES:]) and not tail.startswith("#"):
                self._rejected["cut_off"] += 1
            else:
                self.frames += 1
                self.frame_bytes += len(tail)
                self._read(tail)
        if self._window and not self.stream:
            self._survey_window(self._window, has_ended=True)
        if self.stream:
            self.stream.rows += self.stream.tokenizer.flush()
        return self._take()

    def _read(self, line: str) -> None:
        if self._is_over:
            return
        self._recent.append(line)
        if self.stream:
            self._cut(self.stream, line)
        if self._window and self._window.add(line, is_searching=not self.stream):
            self._survey_window(self._window, has_ended=False)

    def _cut(self, stream: RowStream, line: str) -> None:
        if stream.lines_to_skip:
            stream.lines_to_skip -= 1
            return
        cut = stream.tokenizer.cut(line)
        if isinstance(cut, list):
            if cut:
                stream.rows += cut
                stream.has_begun, self._lines_without_row = True, 0
            if stream.layout.is_provisional:
                self._note_strange(stream)
        elif cut == NEW_HEADER:
            self._collect()
            self._is_over = not self._adapts
            self.stream, self._window = (None, Window()) if self._adapts else (stream, None)
        elif stream.has_begun:
            self._rejected[cut] += 1
            if cut != BANNER:
                self._lines_without_row += 1
                self._note_strange(stream)

    def _note_strange(self, stream: RowStream) -> None:
        """The sketch may have changed its lines, or begun to print its attitude."""
        self._strange_lines += 1
        if self._strange_lines < self._patience or not self._adapts:
            return
        has_changed = self._lines_without_row >= self._strange_lines
        recent = list(self._recent)
        lines = recent[-self._lines_without_row :] if has_changed else stream.heading + recent
        self._strange_lines = 0
        self._patience = PROVISIONAL_LINES if stream.layout.is_provisional else 2 * self._patience
        found = self._survey(lines, is_growing=False)
        if not found or not (layout := found.layout) or len(found.table.sample) < 3:
            return
        is_better = layout.is_named and (has_changed or layout.sensors[0].rank < stream.layout.sensors[0].rank)
        if is_better or (stream.layout.is_provisional and not layout.is_provisional):
            self._switch(found, layout, lines)
            self._window, self._patience = None, STRANGE_LINES

    def _survey(self, lines: list[str], is_growing: bool) -> Survey | None:
        try:
            found = survey(lines, self.hints, is_growing)
        except ContentError as error:
            self.refusal = error
            return None
        self.refusal = found.refusal if found and not self.stream else None
        return found

    def _survey_window(self, window: Window, has_ended: bool) -> None:
        is_last = has_ended or window.is_full
        found = self._survey(window.lines, is_growing=not is_last)
        if found and found.layout and found.is_ready:
            self._switch(found, found.layout, window.lines)
        elif self.stream and not self.stream.layout.is_named and not (found and found.layout):
            self._collect()  # a guess from a few rows that more rows have overturned
            self.stream = None
        if is_last or (found and found.is_certain):
            self._window = None if self.stream else Window()
            if not self.stream and window.lines:
                self._rejected[OTHER_LINE] += len(window.lines)

    def _switch(self, found: Survey, layout: Layout, lines: list[str]) -> None:
        """Reads the lines with a new layout. Where they have been read before, that only brings it up to date."""
        is_again = self.stream is not None
        self._collect()
        kept, adapts, self._adapts = self._rejected.copy(), self._adapts, False
        stream = self._adopt(found, layout, lines)
        for line in lines:
            self._cut(stream, line)
        self._adapts, self._is_over = adapts, False
        self._strange_lines = 0
        if is_again:
            with suppress(ContentError):
                stream.take()
            self._rejected.clear()
            self._rejected.update(kept)

    def _adopt(self, found: Survey, layout: Layout, lines: list[str]) -> RowStream:
        heading = lines[: found.tokenizer.first_line][-RECENT_LINES:]
        self.stream = RowStream(found.tokenizer, layout, heading)
        if found.tokenizer.is_first_cut:
            self._rejected["cut_off"] += 1
        return self.stream

    def _collect(self) -> None:
        if self.stream and self.stream.rows:
            try:
                self._done += self.stream.take()
            except ContentError as error:
                self.refusal = error

    def _take(self) -> list[Readings]:
        self._collect()
        done, self._done = self._done, []
        if self._rejected:
            done = done or [self.stream.reader.empty() if self.stream else Readings(Description())]
            done[0].rejected = dict(self._rejected + Counter(done[0].rejected))
            self._rejected.clear()
        return done


_LINE = b"time_us: %d qW: %.6f qX: %.6f qY: %.6f qZ: %.6f gyro_dps: %.2f, %.2f, %.2f accel_g: %.3f, %.3f, %.3f\r\n"


class TextEncoder(Encoder):
    def encode(self, truth: Truth) -> bytes:
        micros = round(truth.t * 1e6) % 2**32
        return _LINE % (micros, *truth.quaternion, *truth.gyro_dps, *truth.accel_g)


PROTOCOL = WireProtocol(
    name="text",
    decoder=TextDecoder,
    encoder=TextEncoder,
    description=Description(tick_s=1e-6, gyro_to_dps=1.0, accel_to_g=1.0),
    checksummed=False,
    frames_to_detect=3,
    probe=b"\n",  # several stock sketches wait for any byte
    rates=None,
    no_attitude_remedy=(
        "print 'Quaternion: w, x, y, z', or say what the numbers are with --columns, such as yaw=1,pitch=2,roll=3"
    ),
)
