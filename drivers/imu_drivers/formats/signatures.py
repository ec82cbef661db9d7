"""The formats that are known by their first bytes: logs with a reader of their own, and those that are not read."""

from __future__ import annotations

import re

SIGNATURE_BYTES = 4096  # some text logs have a few lines before the one that tells

# Each is a module of this package with `read(path, hints)`.
_READERS = {
    rb"#ROSBAG|\x89MCAP|SQLite format 3": "ros",
    rb"ULog(?!Enc)": "ulog",
    rb"\xa3\x95\x80": "ardupilot",
    rb"(?:\xef\xbb\xbf|(?:.*\n){0,20})FMT, ?\d+, ?\d+, ?\w+, ?\w+, ?[A-Z]\w+,": "ardupilot",
    rb'\{"ping": ?\{[^\n]*"interface"': "ximu3_card",
}
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "is an old or protected Excel file: save it as xlsx or CSV",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!": "is packed, and not as gzip, zstd or zip: unpack it",
    rb"(?s:.{257})ustar": "is a tar archive: unpack it, and name the folder",
    rb"version https://git-lfs": "is only a Git LFS pointer: run git lfs pull",
    rb"ULogEnc": "is an encrypted PX4 log: decrypt it with PX4's Tools/log_encryption/decrypt_logs.py and your key",
    rb"(?:\xef\xbb\xbf)?\s*HIERARCHY\s+ROOT": (
        "is a BVH motion capture of a whole skeleton: export one joint's rotation as CSV, with bvh-converter or Blender"
    ),
    rb"MATLAB \d": "is a MATLAB file: save its samples as CSV, with writetable or writematrix",
    rb"\x93NUMPY": "is a NumPy file: save it as CSV, with numpy.savetxt(..., delimiter=',') and a header of names",
    rb"\x89HDF": "is an HDF5 file: save its samples as CSV or Parquet, with h5py or pandas",
    rb"(?s:.*?)H Product:Blackbox flight data recorder": (
        "is a binary blackbox log of Betaflight or INAV: convert it to CSV with blackbox_decode or Blackbox Explorer"
    ),
    rb"(?s:.{8})\.FIT": "is a Garmin FIT file: convert it to CSV with FitCSVTool",
    rb"\x80[\x04\x05]\x95": "is a Python pickle: save its samples as CSV or Parquet",
}


def log_reader(head: bytes) -> str | None:
    """The module that reads a file that starts so."""
    return _first_match(_READERS, head)


def why_unread(head: bytes) -> str | None:
    """What a file in a format that we don't read is, and how to convert it."""
    return _first_match(_NOT_READ, head)


def _first_match(table: dict[bytes, str], head: bytes) -> str | None:
    start = head[:SIGNATURE_BYTES]
    return next((value for pattern, value in table.items() if re.match(pattern, start)), None)
