"""The keys of a served recording's events, which are the same each time that it is measured in the same way.

A key is `rRECORDING-SETTINGS-ROUND-NUMBER`. So a store, an edge's or a hub's, knows an event that is played again, and
knows which ones new settings replace.
"""

from __future__ import annotations

import hashlib
import re
from typing import NamedTuple

_KEY_START = re.compile(r"(r[0-9a-f]{16}-)[0-9a-f]{12}-")


class PlaybackKeys(NamedTuple):
    recording_prefix: str  # of the keys of this recording, under any settings
    key_prefix: str

    @classmethod
    def of(cls, recording: str, settings: str) -> PlaybackKeys:
        recording_prefix = f"r{_digest(recording)[:16]}-"
        return cls(recording_prefix, f"{recording_prefix}{_digest(settings)[:12]}-")

    @classmethod
    def of_key(cls, key: str) -> PlaybackKeys | None:
        """None for an event of a live sensor."""
        return cls(match[1], match[0]) if (match := _KEY_START.match(key)) else None


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()
