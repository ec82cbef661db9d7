"""A source's text, in any encoding, as UTF-8."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing

from imu_drivers.formats.source import CHUNK_BYTES, Source
from imu_drivers.tables.text.lines import PADDING

# Among all that chardet knows, a lone ° or ² would pass for a letter of some rare code page.
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1251", "cp932", "gb18030")
_NUMBERS = re.compile(rb"[-+\d.,;\s]{4,}")  # they would drown the few words that tell the language


class Text:
    """The one place where an encoding is guessed. All that comes after it reads UTF-8."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._encoding = _encoding_of(source.head)
        self.head_bytes = b"".join(self._as_utf8([source.head]))
        self.head = self.head_bytes.decode(errors="replace")

    def chunks(self, size: int = CHUNK_BYTES) -> Generator[bytes, None, None]:
        with closing(self.source.chunks(size)) as chunks:
            yield from self._as_utf8(chunks)

    def pieces(self, size: int) -> Generator[str, None, None]:
        """All the text, cut anywhere."""
        with closing(self.chunks(size)) as chunks:
            yield from map(codecs.getincrementaldecoder("utf-8")("replace").decode, chunks)

    def _as_utf8(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self._encoding)("replace")
        for index, chunk in enumerate(chunks):
            utf8 = chunk if self._encoding == "utf-8" else decoder.decode(chunk).encode()
            yield utf8 if index else utf8.removeprefix(codecs.BOM_UTF8)


class Rewritten(Source):
    """Lines that are made from another source while it is read."""

    def __init__(self, source: Source, label: str, lines: Callable[[], Generator[list[str], None, None]]) -> None:
        super().__init__(label, io.BytesIO, source.size)
        self.warnings, self.neighbours, self.table_format = source.warnings, source.neighbours, source.table_format
        self._source, self._lines = source, lines

    def chunks(self, size: int = CHUNK_BYTES) -> Generator[bytes, None, None]:
        with closing(self._lines()) as blocks:
            yield from ("".join(lines).encode(errors="replace") for lines in blocks if lines)

    def progress(self) -> float | None:
        return self._source.progress()


def _encoding_of(head: bytes) -> str:
    """Of a source that starts so. What is no text at all passes as UTF-8."""
    text = head.rstrip(PADDING).decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    # Loading chardet adds a quarter to a short replay, and one byte of serial noise makes it rule UTF-8 out.
    if "\0" not in text and 2 * text.count("\ufffd") <= beyond_ascii:
        return "utf-8"
    import chardet

    return chardet.detect(_NUMBERS.sub(b" ", head), include_encodings=ENCODINGS)["encoding"] or "utf-8"
