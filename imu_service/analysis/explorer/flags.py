"""Options as the text of their flags, and the `replay` command that has them. Free of NumPy."""

from __future__ import annotations

import shlex
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from imu_service.core.options import Options, flag_name

_join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join


def given_options(options: Options) -> dict[str, str | bool]:
    """`Options.of` takes them back."""
    return {name: _text(value) for name, value in options.given.items()}


def changed_options(options: Options, changes: Mapping[str, Any]) -> dict[str, str | bool]:
    """Raises OptionError."""
    return given_options(Options.of({**given_options(options), **changes}))


def replay_command(file: str, options: Options, sensor: str | None) -> str:
    words = ["imu-service", "replay", f"./{file}" if file.startswith("-") else file]
    words += _flag("sensor", sensor) if sensor else []
    for name, value in given_options(options).items():
        words += _flag(name, value)
    return _join(words)


def _flag(name: str, value: str | bool) -> list[str]:
    if isinstance(value, bool):
        return [flag_name(name if value else f"no_{name}")]
    return [f"{flag_name(name)}={value}"] if value.startswith("-") else [flag_name(name), value]


def _text(value: Any) -> str | bool:
    if isinstance(value, bool):
        return value
    if isinstance(value, Mapping):
        return ",".join(f"{role}={column}" for role, column in value.items())
    if isinstance(value, tuple):
        return ",".join(str(_text(part)) for part in value)
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
