"""What a count of turns goes on from, so that an alarm can tell a cable that was unwound from a count that was lost."""

from __future__ import annotations

import secrets
from typing import Literal, NamedTuple

# Set by a user or by a recording's start; taken from the store, where it may be old or missing; or lost in part.
Cause = Literal["set", "recalled", "lost"]


class CountStart(NamedTuple):
    cause: Cause
    token: str  # new each time


FROM_ZERO = CountStart("set", "0")


def new_count_start(cause: Cause) -> CountStart:
    return CountStart(cause, secrets.token_hex(4))
