"""Copies one edge's spins into the hub's store: each once, and in the edge's order.

The cursor is the key of the last spin taken. It moves only to the very next spin of the edge's store, so all before
it are here. Keys are random, so a replaced or restored store does not know a cursor from its predecessor, and is read
from its start. After a restart the cursor is the newest spin stored here, so it can't be ahead of the store.
"""

from __future__ import annotations

import math
from dataclasses import replace

from imu_service.core.events.spin import Spin, SpinEvent
from imu_service.live.hub import Hub, to_json
from imu_service.live.mqtt.messages import Keyed, Page, SpinMessage, parse_spin

FETCH_TIMEOUT_S = 3.0  # then the question or its answer is taken for lost


class SpinChain:
    def __init__(self, hub: Hub, name_prefix: str) -> None:
        self._hub, self._name_prefix = hub, name_prefix
        self.cursor = hub.store.last_key(name_prefix)
        self.behind = False
        self.asked_s = -math.inf
        self._unanswered = False  # a question after this very cursor

    def is_waiting(self, now_s: float) -> bool:
        return now_s - self.asked_s < FETCH_TIMEOUT_S and self._unanswered

    def note_asked(self, now_s: float) -> None:
        self.asked_s, self._unanswered = now_s, True

    def forget_question(self) -> None:
        self._unanswered = False

    def on_last_key(self, key: str | None) -> None:
        """Each heartbeat names the edge's newest spin, so a lost message shows even if no other follows it."""
        self.behind = key not in (None, self.cursor)

    def on_spin_end(self, spin: SpinMessage) -> None:
        if spin.previous == self.cursor:
            self._take(spin)
        self.behind = spin.key != self.cursor

    def on_page(self, page: Page) -> int:
        """Gives the number of malformed spins. They are passed over, since asking again would not mend them."""
        keys = [Keyed.model_validate(fields).key for fields in page.spins]
        if page.after != self.cursor:  # a live spin or an earlier answer has overtaken it
            return 0
        self._unanswered, self.behind, malformed = False, True, 0
        for key, fields in zip(keys, page.spins, strict=True):
            try:
                spin = parse_spin(to_json(fields), ended=True)
            except (ValueError, TypeError):  # the second is orjson's, for what it can't write
                self.cursor, malformed = key, malformed + 1
                continue
            if not self._take(spin):
                return malformed
        self.behind = page.more
        return malformed

    def _take(self, spin: Spin) -> bool:
        """While the hub's store fails, spins are left with the edge, which has room for them all."""
        if not self._hub.store_error:
            self._hub.publish_spin(SpinEvent("spin_end", replace(spin, sensor=self._name_prefix + spin.sensor)))
        if self._hub.store_error:
            return False
        self.cursor, self._unanswered = spin.key, False
        return True
