"""One sensor's settings, tare, turns and corrections: as they stand now, and in the store.

A user's change is written before it takes effect, so one that can't be kept is refused. Turns and corrections also
change by themselves, and are written when the service asks.

A tare and a count of turns apply only under the mount with which they were taken. A fused heading with no north starts
anywhere each time that the fusion starts (see `Origin`), so the tare is then taken again. That new tare is not stored.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from imu_drivers.hints import Axis
from imu_service.core.calibration.corrections import NO_CORRECTIONS, Corrections
from imu_service.core.options import AXES, OptionError
from imu_service.core.records import Json
from imu_service.core.states import States
from imu_service.core.tare import DEVICE, NO_TARE, Origin, Tare, TareKind
from imu_service.live.count_start import FROM_ZERO, Cause, new_count_start
from imu_service.live.kept.options import SensorOptions
from imu_service.live.kept.rows import DeviceRows
from imu_service.live.kept.zero import Zero
from imu_service.live.store import KeptRow, Store

MIN_TURNS_CHANGE = 0.005  # 1.8°: above a resting sensor's noise, so that one at rest causes no write
MAX_EARLIER_TARES = 1024  # ten minutes of history hold fewer breaks, where each is a second's silence


class Keeper:
    """Its sensor's lock guards it. Whoever writes holds the store's `keeping` lock too, and takes that first."""

    def __init__(
        self, store: Store, name: str, options: SensorOptions, device: Json, keep_turns: bool | None, is_device: bool
    ) -> None:
        """A recording or a simulation is no device. Its turns start at 0 in each run, unless `keep_turns` is True."""
        self.options = options
        self.tare = NO_TARE  # all that is applied on the way out; the same object for as long as it holds
        self.withheld: list[str] = []  # the topics that were kept only for other devices, until they are set anew
        self._name = name
        self.corrections = NO_CORRECTIONS
        self._is_device = is_device
        self.keeps_turns = is_device if keep_turns is None else keep_turns
        self.count_start = FROM_ZERO
        topics = ("settings", "tare", *["turns"] * self.keeps_turns, *["corrections"] * is_device)
        self._rows = DeviceRows(store, name, topics, device)
        self._notes: dict[str, str] = {}  # by topic: why what is kept for this very device is not applied
        self._zero = Zero()
        self._retaken: Tare | None = None  # stands in for the zero's own
        self._earlier: deque[tuple[float, Tare]] = deque(maxlen=MAX_EARLIER_TARES)  # each held before this `t`
        # Of the latest state.
        self._t = -math.inf
        self._origin = DEVICE
        self._counted_turns = 0.0
        self._segment: int | None = None
        self._up: Axis | None = None
        self._recalled_up: Axis | None = None  # under which the kept turns were counted
        self._is_remounting = False  # the next break is a new mount's, from which the turns count
        self._recall()

    @property
    def breaks(self) -> int:
        return self._zero.breaks

    @property
    def keeps_corrections(self) -> bool:
        """Not beside --corrections, so that a wrong file can't spoil them."""
        return self._is_device and not self.options.in_force.corrections

    @property
    def tares(self) -> list[tuple[float, Tare]]:
        """The tare as it was for each origin so far, and the `t` before which it held."""
        return [*self._earlier, (math.inf, self.tare)]

    @property
    def warnings(self) -> list[str]:
        warnings = list(self._notes.values())
        if self.withheld:
            kept = f"what is kept for {self._name} ({', '.join(self.withheld)}) is another device's"
            warnings.append(f"{kept}, and is not applied: set it again, or give each device a name, as in NAME=SOURCE")
        if self._zero.tare.kind and not self.tare.kind:
            warnings.append(f"the tare is not applied, since it was taken with {self._zero.tare.up} up: tare again")
        return warnings

    def meet(self, facts: Json) -> bool:
        """Take note of the device behind the name. True if that made other stored rows apply."""
        if changed := self._rows.meet(facts):
            self._recall()
        return changed

    def tare_at(self, t: float) -> Tare:
        return next(tare for until_t, tare in self.tares if t < until_t)

    def follow(self, states: States, origin: Origin) -> None:
        """With each block of untared states."""
        if self._earlier and states.t.item(0) <= self._t:  # a recording is played from an earlier place
            self._earlier.clear()
        if origin != self._origin or states.up != self._up or self._segment is None:
            self._follow_origin(states, origin)
        if self._segment is None and self._recalled_up not in (None, states.up):
            self._zero = replace(self._zero, given_turns=self._turns(self._zero))
        self._t = states.t.item(-1)
        first_segment = states.segment.item(0) if self._segment is None else self._segment
        self._segment, self._counted_turns = states.segment.item(-1), states.turns.item(-1)
        if self._segment != first_segment or states.up != self._up:
            breaks = self._segment - first_segment
            if breaks and self._is_remounting:
                breaks, self._is_remounting = breaks - 1, False
            self._up = states.up
            self._use(replace(self._zero, breaks=self.breaks + breaks))

    def carry_turns(self) -> None:
        """The tracking is about to count from 0 again."""
        added_turns, self._counted_turns = self._turns(self._zero), 0.0
        self._use(replace(self._zero, added_turns=added_turns))

    def lose_count(self) -> None:
        """What was counted under an earlier reading means nothing under the new one."""
        self._use(replace(self._zero, is_lost=True))
        self._start_count("lost")

    def reverse_count(self) -> None:
        """Up has proved to be down, so all that was counted went the other way."""
        zero = self._zero
        counted_turns = self._turns(zero) - zero.given_turns
        self._use(replace(zero, added_turns=zero.added_turns - 2 * counted_turns, tared_turns=-zero.tared_turns))
        self._start_count("lost" if zero.is_lost else "recalled")

    def change_settings(self, changes: Mapping[str, Any]) -> bool:
        """True for a new mount, which clears the tare and the turns."""
        options = self.options.changed(changes)
        is_remounted = _mount(options) != _mount(self.options)
        self._save({"settings": dict(options.requested)} | ({"tare": {}, "turns": {}} if is_remounted else {}))
        self.options = options
        if is_remounted:
            self._is_remounting = self._segment is not None
            self._use_new_tare(Zero(added_turns=-self._counted_turns))
            self._start_count("lost")
        return is_remounted

    def set_tare(self, kind: TareKind | None, states: States | None) -> None:
        zero = replace(self._zero, tare=self._retaken or self._zero.tare).tared(kind, states, self._origin)
        fields = {name: getattr(zero.tare, name) for name in ("kind", "up", "world", "body")}
        fields["origin"] = zero.tare.origin._asdict()
        tare = fields | {"mount": _mount(self.options), "output_world": self.options.in_force.world} if kind else {}
        self._save({"tare": tare} | ({"turns": self._turns_row(zero)} if states else {}))
        self._use_new_tare(zero)
        if kind:
            self._start_count("set")

    def set_turns(self, turns: float, cause: Cause) -> None:
        zero = Zero(self._zero.tare, added_turns=turns - self._counted_turns, given_turns=turns)
        self._save({"turns": self._turns_row(zero)})
        self._use(zero)
        self._start_count(cause)

    def unsaved_turns(self, exactly: bool) -> list[KeptRow]:
        """The rows to write, if the turns have changed. None before the first state, when the device is not known."""
        if not self.keeps_turns:
            return []
        saved = self._rows.values().get("turns", {})
        row, slack = self._turns_row(self._zero), 0 if exactly else MIN_TURNS_CHANGE
        is_near = isinstance(saved.get("turns"), float) and abs(row["turns"] - saved["turns"]) <= slack
        is_saved = is_near and saved | {"turns": row["turns"]} == row
        return [] if is_saved or self._segment is None else self._rows.changes_for({"turns": row})

    def set_corrections(self, corrections: Corrections) -> None:
        self._save({"corrections": _corrections_row(corrections)})
        self.corrections = corrections

    def unsaved_corrections(self, learnt: Corrections) -> list[KeptRow]:
        """What to write, if more than noise has changed."""
        merged = learnt.over(self.corrections)
        if not self.keeps_corrections or merged.is_near(self.corrections):
            return []
        return self._rows.changes_for({"corrections": _corrections_row(merged)})

    def note_written(self, rows: list[KeptRow]) -> None:
        self._rows.note_written(rows)
        for row in rows:
            if row.topic == "corrections" and row.value:
                self.corrections = Corrections.of(row.value)
                self._note_saved([row.topic])

    def _save(self, values: Mapping[str, Json]) -> None:
        self._rows.write(values)
        self._note_saved(values)

    def _note_saved(self, topics: Collection[str]) -> None:
        self.withheld = [topic for topic in self.withheld if topic not in topics]
        self._notes = {topic: note for topic, note in self._notes.items() if topic not in topics}

    def _follow_origin(self, states: States, origin: Origin) -> None:
        """Keep the tared heading steady when the fusion moves its north. After a new start, take the tare again."""
        before, tare, shown_by, self._origin = self._origin, self._zero.tare, self.tare, origin
        goes_on = self._segment is not None and states.up == self._up and before[:2] == origin[:2]
        if tare.up != states.up:
            self._retaken = None
        elif tare.origin.start == origin.start:
            self._retaken = tare.after_north_moved(origin.north_deg - tare.origin.north_deg)
        elif tare.origin.is_lasting and origin.is_lasting:
            self._retaken = None
        elif goes_on:
            self._retaken = (self._retaken or tare).after_north_moved(origin.north_deg - before.north_deg)
        else:
            self._retaken = tare.retaken(states, shown_by)
        self._use(self._zero)
        if self.tare is not shown_by and -math.inf < self._t < states.t.item(0):
            self._earlier.append((states.t.item(0), shown_by))

    def _start_count(self, cause: Cause) -> None:
        if self._is_device:
            self.count_start = new_count_start(cause)

    def _use_new_tare(self, zero: Zero) -> None:
        self._retaken = None
        self._earlier.clear()
        self._use(zero)

    def _use(self, zero: Zero) -> None:
        # A tare that was taken in another world would tilt this one.
        fits = self._up is None or zero.tare.up in (None, self._up)
        tare = replace((self._retaken or zero.tare) if fits else NO_TARE, turns=-zero.added_turns)
        self._zero, self.tare = zero, self.tare if tare == self.tare else tare

    def _turns(self, zero: Zero) -> float:
        return self._counted_turns + zero.added_turns

    def _turns_row(self, zero: Zero) -> Json:
        tared = {"tared_turns": zero.tared_turns, "tared_breaks": zero.tared_breaks}
        basis = {"given_turns": zero.given_turns, "is_lost": zero.is_lost, "up": self._up}
        return {"turns": self._turns(zero), "breaks": zero.breaks, **tared, **basis, "mount": _mount(self.options)}

    def _recall(self) -> None:
        values, self.withheld, self._notes = self._rows.values(), self._rows.withheld(), {}
        try:
            self.options = self.options.requesting(values.pop("settings", {}))
        except OptionError as error:
            self.options = self.options.requesting({})
            self._notes["settings"] = f"the kept settings are not applied, since {error}"
        zero, mount = Zero(added_turns=-self._counted_turns), _mount(self.options)
        world, self.corrections = self.options.in_force.world, NO_CORRECTIONS
        for topic, value in values.items():
            try:
                if topic == "corrections":
                    self.corrections = Corrections.of(value)
                elif value.get("mount", mount) != mount:  # a version 1 store kept no mount or world
                    self._notes[topic] = f"what is kept as {topic} is for another mount, and is not applied"
                elif value.get("output_world", world) != world:
                    self._notes[topic] = "the tare is not applied, since it was taken under another --world: tare again"
                else:
                    zero = _with_tare(zero, value) if topic == "tare" else _with_turns(zero, value)
            except (KeyError, TypeError, ValueError):
                self._notes[topic] = f"what is kept as {topic} is damaged, and is not applied: set it again"
        self._start_count("lost" if zero.is_lost or self._t > -math.inf else "recalled")
        self._segment, self._recalled_up = None, values.get("turns", {}).get("up")
        self._use_new_tare(zero)


def _with_tare(zero: Zero, row: Json) -> Zero:
    world, body = (tuple(map(float, row[name])) for name in ("world", "body"))
    if row["kind"] not in ("heading", "full") or row["up"] not in AXES or not len(world) == len(body) == 4:
        raise ValueError(row)
    return replace(zero, tare=Tare(row["kind"], row["up"], world, body, origin=Origin(**row.get("origin", {}))))


def _with_turns(zero: Zero, row: Json) -> Zero:
    """Taking up a count is a break: the sensor may have turned meanwhile."""
    added_turns, breaks = zero.added_turns + float(row["turns"]), int(row["breaks"]) + 1
    tared_turns, tared_breaks = float(row["tared_turns"]), int(row["tared_breaks"])
    given_turns = float(row["given_turns" if "given_turns" in row else "turns"])
    return Zero(zero.tare, added_turns, breaks, tared_turns, tared_breaks, given_turns, row.get("is_lost") is True)


def _corrections_row(corrections: Corrections) -> Json:
    return {name: part for name, part in corrections.to_json().items() if part is not None}


def _mount(options: SensorOptions) -> list[float]:
    return list(options.in_force.mount or (0.0, 0.0, 0.0))
