"""Finds the events of the parts of a recording that were played, under other settings than they were played with."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import cast

from imu_drivers.errors import InputError
from imu_drivers.readings import Readings
from imu_service.core.block import CHUNK_ROWS
from imu_service.core.doubts import doubtful
from imu_service.core.events.detectors import look_back_s
from imu_service.core.events.event import Event
from imu_service.core.events.spin import Spin
from imu_service.live.playback.seeking import Played
from imu_service.live.tracking import Step, Tracking


def events_in(
    played: Played, tracking: Tracking, blocks: Iterable[Readings], is_wanted: Callable[[], bool]
) -> Sequence[Event]:
    """Ended spins and tricks, each one whole, and under the keys that playing them would give."""
    events: list[Event] = []
    last_t = played.last_t + look_back_s(tracking.options)
    for step in _steps(tracking, blocks):
        if step.doubtful_before_t is not None:
            events = [Event(kind, doubtful(cast(Spin, subject))) for kind, subject in events]
        ended = (event for event in step.events if event.type != "spin_start")
        events += [event for event in ended if played.touches(cast(Spin, event.subject))]
        if not is_wanted() or (step.states and step.states.t.item(-1) > last_t and not step.spin):
            break
    return events


def _steps(tracking: Tracking, blocks: Iterable[Readings]) -> Iterator[Step]:
    with suppress(InputError):  # the Player tells of damage when it is there
        for readings in blocks:
            for row in range(0, max(len(readings), 1), CHUNK_ROWS):
                yield tracking.feed(readings[row : row + CHUNK_ROWS])
    yield tracking.finish()
