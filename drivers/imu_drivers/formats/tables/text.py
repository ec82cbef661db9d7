"""A source's text, in any encoding, as bytes in one that extends ASCII."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing

from imu_drivers.formats.source import CHUNK_BYTES, Source
from imu_drivers.tables.text.lines import CHINESE_HEADER

_WIDE_BOMS = {b"\xff\xfe\0\0": "utf-32", b"\0\0\xfe\xff": "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{4}")


class Text:
    """UTF-16 and UTF-32 become UTF-8; all else is passed on as it is."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._wide_encoding = _wide_encoding(source.head)
        self.head_bytes = b"".join(self._narrow([source.head]))
        self.legacy_encoding = _legacy_encoding(self.head_bytes)
        self.head = self.head_bytes.decode(self.legacy_encoding, "replace")

    def chunks(self, size: int = CHUNK_BYTES) -> Generator[bytes, None, None]:
        with closing(self.source.chunks(size)) as chunks:
            yield from self._narrow(chunks)

    def pieces(self, size: int) -> Generator[str, None, None]:
        """All the text, cut anywhere."""
        with closing(self.chunks(size)) as chunks:
            yield from map(codecs.getincrementaldecoder(self.legacy_encoding)("replace").decode, chunks)

    def _narrow(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self._wide_encoding)("replace") if self._wide_encoding else None
        for index, chunk in enumerate(chunks):
            narrow = decoder.decode(chunk).encode() if decoder else chunk
            yield narrow if index else narrow.removeprefix(codecs.BOM_UTF8)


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


def _wide_encoding(head: bytes) -> str | None:
    marked = next((encoding for mark, encoding in _WIDE_BOMS.items() if head.startswith(mark)), None)
    even, odd = head[0:512:2], head[1:512:2]
    if marked or len(odd) < 4:
        return marked
    if odd.count(0) > 0.6 * len(odd) and 0 not in even:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > 0.6 * len(even) and 0 not in odd else None


def _legacy_encoding(head: bytes) -> str:
    """For what is not UTF-8. A lone ° or µ gives a detector nothing to go by, so it only judges whole words."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    if CHINESE_HEADER.search(head.decode("gb18030", "replace")):
        return "gb18030"
    worded = [line for line in head.splitlines() if _FOREIGN_WORD.search(line)]
    if not worded or b"\0" in head:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b"\n".join(worded[:20])[:4096], cp_exclusion=["utf_16", "utf_16_be", "utf_16_le"]).best()
    return best.encoding if best and "a,1\n".encode(best.encoding) == b"a,1\n" else "cp1252"
