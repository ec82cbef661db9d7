"""Stored spins and tricks outlive the reading that measured them, so each carries how far that could be trusted."""

from __future__ import annotations

from collections.abc import Sequence

from imu_service.analysis.summary import Summary
from imu_service.core.events.event import Event, Trust
from imu_service.core.records import values_of
from imu_service.core.tracker import Tracker


def with_trust(events: Sequence[Event], tracker: Tracker | Summary) -> Sequence[Event]:
    """Those that have ended get that of the tracker that has just given them, or of their recording."""
    if not events:
        return events
    trust = Trust(tuple(tracker.doubts), tuple(tracker.checked), tracker.fused, tracker.convention.basis)
    return [
        Event(event.type, event.kind.record(*values_of(event.subject), trust)) if event.is_stored else event
        for event in events
    ]
