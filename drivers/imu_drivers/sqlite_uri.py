"""A path as SQLite takes it in a URI."""

from __future__ import annotations

from pathlib import PurePath
from urllib.parse import quote_from_bytes


def sqlite_uri(absolute: PurePath) -> str:
    """`Path.as_uri` makes the server of a Windows network or WSL path the URI's host, and SQLite refuses any host."""
    text = absolute.as_posix()
    return "file://" + "/" * (not text.startswith("/")) + quote_from_bytes(text.encode(errors="surrogateescape"), "/:")
