"""The formats that are known by their first bytes: logs with a reader of their own, and those that are not read."""

from __future__ import annotations

# Each is a module of this package with `read(path, hints)`.
_LOG_BY_MAGIC = {
    b"#ROSBAG": "ros",
    b"\x89MCAP": "ros",
    b"SQLite format 3": "ros",
    b"ULog": "ulog",
    b"\xa3\x95\x80": "ardupilot",
}
_REMEDY_BY_MAGIC = {
    (b"\xd0\xcf\x11\xe0",): "is an old or protected Excel file: save it as xlsx or CSV",
    (b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"): "is packed, and not as gzip or zip: unpack it",
    (b"\x89HDF", b"MATLAB", b"\x93NUMPY"): "is an HDF5, MATLAB or NumPy file: export it as CSV or Parquet",
    (b"version https://git-lfs",): "is only a Git LFS pointer: run git lfs pull",
}


def log_reader(head: bytes) -> str | None:
    """The module that reads a file that starts so."""
    return next((name for magic, name in _LOG_BY_MAGIC.items() if head.startswith(magic)), None)


def why_unread(head: bytes) -> str | None:
    """What a file in a format that we don't read is, and how to convert it."""
    return next((remedy for magics, remedy in _REMEDY_BY_MAGIC.items() if head.startswith(magics)), None)
