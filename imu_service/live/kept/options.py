"""A sensor's options in force: what flags, variables and the config file give, and under those what requests set."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import orjson

from imu_service.core.options import SETTINGS, OptionError, Options, flag_name

MAX_SETTING_BYTES = 1000

_ALSO_LOCKS = {"frame": ("up", "north"), "up": ("frame",), "north": ("frame",)}  # they set the same axes


class LockedError(OptionError):
    """A flag, a variable or the config file has fixed this option."""


class SensorOptions:
    """Never changed once made. Raises OptionError for options that can't stand together."""

    def __init__(self, given: Options, given_names: Collection[str] = (), requested: Mapping[str, Any] = {}) -> None:
        self._given, self._given_names, self.requested = given, given_names, requested
        fixed = {each for name in given_names for each in (name, *_ALSO_LOCKS.get(name, ()))}
        self.locked = frozenset(fixed.intersection(SETTINGS))
        free = {name: value for name, value in requested.items() if name in SETTINGS and name not in self.locked}
        self.in_force = replace(given, **free)

    def requesting(self, requested: Mapping[str, Any]) -> SensorOptions:
        return SensorOptions(self._given, self._given_names, requested)

    def locking(self, names: Collection[str]) -> SensorOptions:
        return SensorOptions(self._given, {*self._given_names, *names}, self.requested)

    def changed(self, changes: Mapping[str, Any]) -> SensorOptions:
        """None resets one. All are taken or none. A locked one may be sent as it is, so a whole answer can go back."""
        for name, value in changes.items():
            if name not in SETTINGS:
                raise OptionError(f"there is no setting {name[:40]!r}: the settings are {', '.join(SETTINGS)}")
            if not _can_be_kept(value):
                raise OptionError(f"{name} is too long or garbled: send up to {MAX_SETTING_BYTES} bytes of plain JSON")
        parsed = Options.of(changes)
        for name in sorted(self.locked.intersection(changes)):
            if getattr(parsed, name) != getattr(self.in_force, name):
                fixing = next(each for each in (name, *_ALSO_LOCKS.get(name, ())) if each in self._given_names)
                raise LockedError(
                    f"{name} is fixed at the start: change {flag_name(fixing)}, its variable or the config file"
                )
        new = {name: None if value is None else getattr(parsed, name) for name, value in changes.items()}
        requested = {**self.requested, **{name: value for name, value in new.items() if name not in self.locked}}
        return self.requesting({name: value for name, value in requested.items() if value is not None})


def _can_be_kept(value: Any) -> bool:
    """Python reads more as JSON than the store can write: whole numbers of any size, and halves of characters."""
    try:
        return len(orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)) <= MAX_SETTING_BYTES
    except TypeError:
        return False
