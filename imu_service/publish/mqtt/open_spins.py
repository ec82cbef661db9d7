"""The spins that are under way on one edge, so that a hub can end those that the edge never will."""

from __future__ import annotations

from dataclasses import dataclass, replace

from imu_service.core.events.event import SPIN, Event
from imu_service.core.events.spin import Spin
from imu_service.live.hub import MAX_SENSORS, Hub

MAX_OPEN_SPINS = 2 * MAX_SENSORS  # a sensor has one, and more only while their ends are being fetched


@dataclass
class _OpenSpin:
    spin: Spin  # its latest figures
    run: str  # of the edge
    is_announced: bool = False


class OpenSpins:
    """Spins are given with the hub's names for their sensors."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._open: dict[str, _OpenSpin] = {}  # by key

    def on_start(self, spin: Spin, run: str) -> None:
        """One that comes late, after its end has been fetched, is not announced."""
        self.on_progress(spin, run)
        if (known := self._open.get(spin.key)) and not known.is_announced:
            known.is_announced = True
            self._hub.publish_event(Event("spin_start", spin))

    def on_progress(self, spin: Spin, run: str) -> None:
        """A hub that has missed the start knows a spin only from the states."""
        if known := self._open.get(spin.key):
            known.spin = max(known.spin, spin, key=lambda each: each.duration_s)
        elif self._hub.store.id_of(spin.key, SPIN) is None:
            if len(self._open) >= MAX_OPEN_SPINS:
                del self._open[next(iter(self._open))]
            self._open[spin.key] = _OpenSpin(spin, run)

    def forget(self, key: str) -> None:
        self._open.pop(key, None)

    def abandoned(self, living_run: str | None) -> list[Spin]:
        return [each.spin for each in self._open.values() if each.run != living_run]

    def cut(self, spin: Spin) -> None:
        """End it where it was last heard of. If its real end is stored by now, the hub drops this one."""
        self.forget(spin.key)
        flags = tuple(dict.fromkeys((*spin.flags, "cut")))
        self._hub.publish_event(Event("spin_end", replace(spin, end_t=spin.start_t + spin.duration_s, flags=flags)))
