"""Gives a phone's page its sensor's last spin or trick."""

from __future__ import annotations

from imu_service.core.events.event import Event
from imu_service.core.events.rows import rows_for_people
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.live.hub import Listener
from imu_service.live.sources.phone.link import PhoneLink


class LastEvent(Listener):
    def __init__(self, sensor: str, link: PhoneLink) -> None:
        self._sensor, self._link = sensor, link
        self._spins: list[Spin] = []
        self._tricks: list[Trick] = []

    def on_event(self, event: Event) -> None:
        subject = event.subject
        if subject.sensor != self._sensor:
            return
        if isinstance(subject, Trick):
            self._tricks = [subject]
        elif isinstance(subject, Spin) and event.type == "spin_end":
            self._spins = [subject]
        else:
            return
        row = next(row for row in rows_for_people(self._spins, self._tricks) if subject in (row.spin, row.trick))
        self._link.last_event = {
            "label": row.label,
            "degrees": row.subject.degrees,
            "duration_s": row.subject.duration_s,
            "peak_rate_dps": row.subject.peak_rate_dps,
            "flags": row.flags,
        }
