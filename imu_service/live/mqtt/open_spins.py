"""The spins that are under way on one edge, so that a hub can end those that the edge never will."""

from __future__ import annotations

from dataclasses import replace

from imu_service.core.events.event import Event
from imu_service.core.events.spin import Spin
from imu_service.live.hub import MAX_SENSORS, Hub

MAX_OPEN_SPINS = 2 * MAX_SENSORS  # a sensor has one, and more only while their ends are being fetched


class OpenSpins:
    """Spins are given with the hub's names for their sensors."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._open: dict[str, tuple[str, Spin]] = {}  # by key: the edge's run, and the latest figures

    def on_start(self, spin: Spin, run: str) -> None:
        """One that comes late, after its end has been fetched, is not announced."""
        if spin.key not in self._open and self._hub.store.id_of(spin.key) is None:
            if len(self._open) >= MAX_OPEN_SPINS:
                del self._open[next(iter(self._open))]
            self._open[spin.key] = run, spin
            self._hub.publish_event(Event("spin_start", spin))

    def on_progress(self, spin: Spin) -> None:
        run, known = self._open.get(spin.key, ("", spin))
        if spin.duration_s > known.duration_s:
            self._open[spin.key] = run, spin

    def forget(self, key: str) -> None:
        self._open.pop(key, None)

    def abandoned(self, living_run: str | None) -> list[Spin]:
        return [spin for run, spin in self._open.values() if run != living_run]

    def cut(self, spin: Spin) -> None:
        """End it where it was last heard of. If its real end is stored by now, the hub drops this one."""
        self.forget(spin.key)
        flags = tuple(dict.fromkeys((*spin.flags, "cut")))
        self._hub.publish_event(Event("spin_end", replace(spin, end_t=spin.start_t + spin.duration_s, flags=flags)))
