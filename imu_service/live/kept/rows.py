"""The store's rows under one sensor's name, and which of them are for the device that stands behind it now.

A name such as imu0 may stand for another device tomorrow, so each row also holds what was known of its device: the
kind of source, the protocol, a serial number. A row applies unless one of those facts is known on both sides and
differs. The rows of other devices stay in the store, for when they come back.
"""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping

from imu_service.core.records import Json
from imu_service.live.sources.spec import Kind
from imu_service.live.store import KeptRow, Store


class DeviceRows:
    def __init__(self, store: Store, name: str, topics: Collection[str], device: Json) -> None:
        self._store, self._name, self._topics, self._device = store, name, topics, device
        self._rows = [row for row in store.kept(name) if row.topic in topics]

    def meet(self, facts: Json) -> bool:
        """Take note of the device; None is a fact that is not known. True if other rows apply from now on."""
        before, known = self.values(), {name: fact for name, fact in facts.items() if fact is not None}
        is_another = _differ(self._device, known)
        lasting = {name: fact for name, fact in self._device.items() if not (is_another and name in facts)}
        self._device = lasting | known
        return is_another or self.values() != before

    def values(self) -> dict[str, Json]:
        """By topic. Where several rows fit, from the one that knows most of its device."""
        fitting = (row for row in self._rows if not _differ(row.device, self._device))
        return {row.topic: row.value for row in sorted(fitting, key=lambda row: len(row.device))}

    def withheld(self) -> list[str]:
        """The topics that are kept only for other devices."""
        return sorted({row.topic for row in self._rows} - self.values().keys())

    def write(self, values: Mapping[str, Json]) -> None:
        """By topic, in one commit; an empty value clears one. Raises StoreError, and then nothing has changed."""
        changes = self.changes_for(values)
        self._store.keep(changes)
        self.note_written(changes)

    def changes_for(self, values: Mapping[str, Json]) -> list[KeptRow]:
        values = {topic: value for topic, value in values.items() if topic in self._topics}
        replaced = (row for row in self._rows if row.topic in values and not _differ(row.device, self._device))
        new = (KeptRow(self._name, topic, self._device, value) for topic, value in values.items() if value)
        return [*(row._replace(value={}) for row in replaced), *new]

    def note_written(self, changes: list[KeptRow]) -> None:
        changed = [(row.topic, row.device) for row in changes]
        unchanged = (row for row in self._rows if (row.topic, row.device) not in changed)
        self._rows = [*unchanged, *(row for row in changes if row.value)]


def source_facts(kind: Kind, source: str) -> Json:
    """What the source alone tells of its device. A port, a socket or a pipe may carry any."""
    if kind == "file":
        return {"source": os.path.realpath(source)}
    return {"source": {"sim": source, "push": kind, "phone": kind}.get(kind, "device")}


def _differ(a: Json, b: Json) -> bool:
    return any(a[name] != b[name] for name in a.keys() & b.keys())
