"""The error that users see, and text from devices made safe to show."""

from __future__ import annotations

import importlib
from types import ModuleType


class InputError(Exception):
    """A file, port or device can't be used. The message is one line with the cause and the remedy."""


class ContentError(InputError):
    """An InputError from code that sees a source's content, but not its name.

    The message is the rest of a sentence, such as "has no column 'x'". The caller puts the source's name first.
    """


def printable(text: str) -> str:
    """Spell out control codes, so that text from a device or file can't steer a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra: run pip install \".[{extra}]\" in the imu-service folder"
        ) from error
