"""Copies one kind of event from an edge's store into the hub's: each once, and in the edge's order.

The cursor is the key of the last event taken. It moves only to the very next event of the edge's store, so all before
it are here. Keys are random, so a replaced or restored store does not know a cursor from its predecessor, and is read
from its start. The cursor is saved after its event, so it can't be ahead of the store; one that is behind only fetches
events whose keys are known, and those are not announced again.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from imu_service.core.events.event import Event, EventKind, Subject
from imu_service.live.hub import Hub, to_json
from imu_service.live.playback_keys import PlaybackKeys
from imu_service.live.store import StoreError
from imu_service.live.store.store import KeptRow
from imu_service.publish.mqtt.messages import Keyed, Page, parse_stored

FETCH_TIMEOUT_S = 3.0  # then the fetch or its answer is taken for lost


class EventChain:
    def __init__(self, hub: Hub, name_prefix: str, kind: EventKind, on_taken: Callable[[str], None]) -> None:
        """`on_taken` is given each key."""
        self._hub, self._name_prefix, self.kind, self._on_taken = hub, name_prefix, kind, on_taken
        self._topic = f"{kind.name}_cursor"
        saved = [row.value.get("key") for row in hub.store.kept(name_prefix) if row.topic == self._topic]
        self.cursor: str | None = saved[0] if saved else hub.store.last_key(kind, name_prefix)  # none in a v1 store
        self.behind = False
        self.asked_s = -math.inf
        self._unanswered = False  # a fetch from this cursor is under way

    @property
    def wants_page(self) -> bool:
        return self.behind and not self._must_wait()

    def is_waiting(self, now_s: float) -> bool:
        return now_s - self.asked_s < FETCH_TIMEOUT_S and self._unanswered

    def note_asked(self, now_s: float) -> None:
        self.asked_s, self._unanswered = now_s, True

    def forget_fetch(self) -> None:
        self._unanswered = False

    def on_last_key(self, key: str | None) -> None:
        """Each heartbeat names the edge's newest event, so a lost message shows even if no other follows it."""
        self.behind = key not in (None, self.cursor)

    def on_event(self, subject: Subject, previous: str | None) -> None:
        if previous == self.cursor and self._take(subject):
            self.save_cursor()
        self.behind = subject.key != self.cursor

    def on_page(self, page: Page) -> int:
        """Gives the number of malformed events. They are passed over, since asking again would not mend them."""
        keys = [Keyed.model_validate(fields).key for fields in page.events]
        if page.after != self.cursor:  # a live event or an earlier answer has overtaken it
            return 0
        self._unanswered, self.behind, malformed = False, True, 0
        for key, fields in zip(keys, page.events, strict=True):
            try:
                subject = parse_stored(self.kind, to_json(fields))
            except (ValueError, TypeError):  # the second is orjson's, for what it can't write
                self.cursor, malformed = key, malformed + 1
                continue
            if not self._take(subject):
                return malformed
        self.behind = page.more
        self.save_cursor()
        return malformed

    def amend(self, subject: Subject) -> None:
        """The edge's figures outrank those that are stored here under the same key."""
        self._hub.store.amend(self.kind, self._renamed(subject).to_json())

    def save_cursor(self) -> None:
        try:
            self._hub.store.keep([KeptRow(self._name_prefix, self._topic, {}, {"key": self.cursor})])
        except StoreError:
            if not self.kind.is_urgent:
                raise

    def _take(self, subject: Subject) -> bool:
        """While the hub's store fails, spins and tricks are left with the edge, which has room for them all."""
        if self._must_wait():
            return False
        if self._hub.store.id_of(subject.key, self.kind) is None:
            self._hub.publish_event(Event(self.kind.type, self._renamed(subject)))
            if keys := PlaybackKeys.of_key(subject.key):
                self._hub.delete_replaced_by(keys, self._name_prefix + subject.sensor)
        elif self.kind.is_motion:
            self.amend(subject)
        if self._must_wait():
            return False
        self.cursor, self._unanswered = subject.key, False
        self._on_taken(subject.key)
        return True

    def _must_wait(self) -> bool:
        return bool(self._hub.store_error) and not self.kind.is_urgent

    def _renamed(self, subject: Subject) -> Subject:
        return replace(subject, sensor=self._name_prefix + subject.sensor)  # type: ignore[type-var]
