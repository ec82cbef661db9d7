"""The phone's address as a QR code, for a page and for a terminal."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, TextIO

from imu_drivers.errors import import_extra

if TYPE_CHECKING:
    from segno import QRCode

_BLOCKS = "█▀▄"
_WHITE_ON_BLACK, _PLAIN = "\x1b[97;40m", "\x1b[0m"  # many cameras can't read the negative that a light theme gives


def qr_svg(url: str) -> bytes:
    """Black on white with its margin, and no size of its own."""
    image = io.BytesIO()
    _code(url).save(image, kind="svg", dark="#000", light="#fff", omitsize=True, xmldecl=False)
    return image.getvalue()


def qr_text(url: str, stream: TextIO) -> str:
    """Lines to print on this stream; none where it can't show them."""
    try:
        _BLOCKS.encode(stream.encoding or "ascii")
    except UnicodeError:
        return ""
    text = io.StringIO()
    _code(url).terminal(text, compact=True, border=2)
    before, after = (_WHITE_ON_BLACK, _PLAIN) if stream.isatty() else ("", "")
    return "".join(f"{before}{line}{after}\n" for line in text.getvalue().splitlines())


def _code(url: str) -> QRCode:
    code: QRCode = import_extra("segno", "phone", "a phone source").make_qr(url, error="L")
    return code
