"""The bytes of a recording, wherever they are: a file, a member of an archive or a pipe, packed or not."""

from __future__ import annotations

import io
import itertools
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, closing, suppress
from functools import cached_property
from pathlib import Path
from typing import IO

from imu_drivers.errors import InputError, printable
from imu_drivers.formats.packing import CutOffError, Unpacker, UnpackingError, packing_of

HEAD_BYTES = 1 << 18  # a layout is worked out from this much: room for a long preamble and many wide rows
CHUNK_BYTES = 1 << 22  # large enough that the cost of a call vanishes, small enough that memory stays flat
PIPE_BYTES = 1 << 20  # the most that Linux lets a pipe hold
MAX_UNPACKED_BYTES = 16 << 30  # over a day at 1 kHz
MAX_PACKING_RATIO = 200  # recordings pack 3 to 30 times; archives made to fill a disk, about 1,000 times
ANY_RATIO_BYTES = 64 << 20  # up to here, unpacking is quick whatever the ratio

NameTest = Callable[[str], bool]
Opener = Callable[[], AbstractContextManager[IO[bytes]]]


class Source:
    """A recording that can be read more than once. It holds no file open between readings."""

    rereadable = True
    table_format = "csv"  # what delimited text from here is reported as

    def __init__(self, label: str, open_bytes: Opener, size: int, path: Path | None = None) -> None:
        self.label = label  # what messages call it
        self.name = (
            path.name if path else label.replace("\\", "/").rpartition("/")[2]
        )  # it may tell what the file holds
        self.size = size  # as stored
        self.path = path  # where it is on disk
        self.neighbours: Callable[[NameTest], Iterable[Source]] = lambda _: ()  # some files in the same folder
        self.warnings: list[str] = []
        self.packed = False
        self._open_bytes = open_bytes
        self._position = 0

    @classmethod
    def of_file(cls, path: Path, label: str | None = None) -> Source:
        source = cls(label or str(path), lambda: path.open("rb"), path.stat().st_size, path)
        source.neighbours = lambda wanted: (
            cls.of_file(other) for other in path.parent.iterdir() if wanted(other.name) and other.is_file()
        )
        return source

    @classmethod
    def of_bytes(cls, label: str, content: bytes) -> Source:
        return cls(label, lambda: io.BytesIO(content), len(content))

    @cached_property
    def head(self) -> bytes:
        """The first HEAD_BYTES, unpacked."""
        head = b""
        with closing(self.chunks(HEAD_BYTES)) as chunks:
            while len(head) < HEAD_BYTES and (chunk := next(chunks, b"")):
                head += chunk
        self._position = 0
        return head[:HEAD_BYTES]

    @property
    def head_is_whole(self) -> bool:
        return len(self.head) < HEAD_BYTES

    def chunks(self, size: int = CHUNK_BYTES) -> Generator[bytes, None, None]:
        """All the bytes from the start, unpacked, in pieces that are never empty."""
        with self._open_bytes() as file:
            stored = self._stored(file, size)
            first = next(stored, b"")
            packing = packing_of(first)
            self.packed = packing is not None
            whole = itertools.chain([first] if first else [], stored)
            yield from self._unpacked(*packing, whole, size) if packing else whole

    def progress(self) -> float | None:
        return min(1.0, self._position / self.size) if self.size else None

    def error(self, cause_and_remedy: str) -> InputError:
        return InputError(printable(f"{self.label} {cause_and_remedy}"))

    def check_unpacked(self, unpacked_bytes: int, packed_bytes: int) -> None:
        if unpacked_bytes > min(MAX_UNPACKED_BYTES, max(ANY_RATIO_BYTES, MAX_PACKING_RATIO * packed_bytes)):
            raise self.error(
                f"unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB, or over {MAX_PACKING_RATIO} times its size: "
                "if that is meant, unpack it first"
            )

    def _stored(self, file: IO[bytes], size: int) -> Iterator[bytes]:
        self._position = 0
        while chunk := file.read(size):
            self._position += len(chunk)
            yield chunk

    def _unpacked(self, packing: str, unpack: Unpacker, stored: Iterable[bytes], size: int) -> Iterator[bytes]:
        packed_bytes = unpacked_bytes = 0
        try:
            for chunk, taken_bytes in unpack(stored, size):
                packed_bytes, unpacked_bytes = packed_bytes + taken_bytes, unpacked_bytes + len(chunk)
                self.check_unpacked(unpacked_bytes, packed_bytes)
                if chunk:
                    yield chunk
        except UnpackingError:
            raise self.error(f"is a damaged {packing} file: copy or pack it again") from None
        except CutOffError:
            self.warnings.append(f"the {packing} file is cut off: it was read as far as it goes")


class Pipe(Source):
    """Bytes that come once, and perhaps slowly. The head is whatever `wait_for_more` has gathered."""

    rereadable = False

    def __init__(self, label: str, open_bytes: Opener) -> None:
        super().__init__(label, open_bytes, 0)
        self.head = b""
        self._ended = False
        self._rest = super().chunks(PIPE_BYTES)

    @property
    def head_is_whole(self) -> bool:
        return self._ended

    def wait_for_more(self) -> bool:
        """Add to the head what comes next. False once the head can grow no more."""
        chunk = next(self._rest, b"")
        self.head += chunk
        self._ended = not chunk
        return not self._ended and len(self.head) < HEAD_BYTES

    def chunks(self, size: int = CHUNK_BYTES) -> Generator[bytes, None, None]:
        with closing(self._rest):
            yield self.head
            yield from self._rest

    def _stored(self, file: IO[bytes], size: int) -> Iterator[bytes]:
        if sys.platform == "linux":  # its usual 64 KiB make blocks so small that a piped file is read 3 times slower
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, size)
        return super()._stored(file, size)
