"""Unpacks gzip and zstd as the bytes come, a bounded piece at a time."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from imu_drivers.errors import import_extra

# zstd's library can't be told to stop at a size, and one byte can unpack to 32 KiB, so it is fed this little at a time.
ZSTD_PIECE_BYTES = 1024


class UnpackingError(Exception):
    pass


class CutOffError(Exception):
    """The packed bytes end too early. All that could be unpacked has been yielded."""


Unpacker = Callable[[Iterable[bytes], int], Iterator[tuple[bytes, int]]]  # pieces, and the packed bytes that each took


def packing_of(head: bytes) -> tuple[str, Unpacker] | None:
    if head.startswith(b"\x1f\x8b\x08"):
        return "gzip", _gunzipped
    return ("zstd", _unzstd) if head.startswith(b"\x28\xb5\x2f\xfd") else None


def _gunzipped(stored: Iterable[bytes], size: int) -> Iterator[tuple[bytes, int]]:
    """Unlike the gzip module, this hands on what a pipe has sent so far, and all that a cut-off file holds."""
    inflater = zlib.decompressobj(wbits=31)
    for packed in stored:
        while packed := packed.lstrip(b"\0") if inflater.eof else packed:
            if inflater.eof:
                inflater = zlib.decompressobj(wbits=31)
            try:
                chunk = inflater.decompress(packed, size)
            except zlib.error:
                raise UnpackingError from None
            left = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            yield chunk, len(packed) - len(left)
            packed = left
    if not inflater.eof:
        raise CutOffError


def _unzstd(stored: Iterable[bytes], size: int) -> Iterator[tuple[bytes, int]]:
    zstandard: Any = import_extra("zstandard", "ros", "Reading a zstd file")
    frame = zstandard.ZstdDecompressor().decompressobj()
    for packed in stored:
        unpacked, start, given = bytearray(), 0, 0
        while start < len(packed):
            if frame.eof:
                frame = zstandard.ZstdDecompressor().decompressobj()
            piece = packed[start : start + ZSTD_PIECE_BYTES]
            try:
                unpacked += frame.decompress(piece)
            except zstandard.ZstdError:
                raise UnpackingError from None
            start += len(piece) - len(frame.unused_data)
            if len(unpacked) >= size or start == len(packed):
                yield bytes(unpacked), start - given
                unpacked, given = bytearray(), start
    if not frame.eof:
        raise CutOffError
