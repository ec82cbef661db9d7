"""Finds one segment's spins, and sees to it that no motion is in two of them.

The body finder leads. Wherever its path bends, the latest keyframes are searched for a twist about a world axis. A body
spin that ended on a new axis is held back while such a twist goes on, and so are those after it. If the twist comes to
explain clearly more than they do, it takes their place as one world spin, under the key of the first; the body finder
starts afresh where that ends. If not, they are released as they were. The searches happen at set lengths of path and at
the body finder's reports, so that nothing depends on how the samples were cut into blocks.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from imu_drivers.hints import Axis
from imu_service.core.events.buffer import T, flags_between, unix_of
from imu_service.core.events.keyframes import MIN_KEPT, PATH, SAMPLE, Keyframes, chord_deg
from imu_service.core.events.spin import Spin, SpinEvent
from imu_service.core.events.spins.body import BodySpinFinder, Report
from imu_service.core.events.spins.measures import BodySpin, Figures, wobble_deg
from imu_service.core.events.spins.rules import SpinRules
from imu_service.core.events.spins.world import Twist, WorldSpin, recent_twist
from imu_service.core.states import AXIS_VECTORS
from imu_service.rotation import components

CUT_WITHIN_S = 0.05  # a spin this close to the segment's edge was still going there
SEARCH_EVERY_DEG = 60.0  # of path
SEARCH_IN_SPIN_EVERY_DEG = 1200.0  # while one body spin is all there is; well within LOOK_BACK_KEYFRAMES
LOOK_BACK_KEYFRAMES = MIN_KEPT - MIN_KEPT // 4  # the rest allows for going back to a world spin's end
STRAIGHT_WOBBLE_DEG = 12.0  # a path with less wobble than this is as well told by a body axis, and is not searched
STEADY_WOBBLE_DEG = 15.0  # a body spin with less gives way only to a twist that goes far beyond it
MAX_OUTSIDE_DEG = 45.0  # of a body spin that a twist may leave out, and still take its place
CLEARLY_MORE_DEG = 180.0  # of twist beyond the body spins: another of them would have shown by then
CLEARLY_MORE_SHARE = 0.1  # and this share of a long twist,
MORE_THAN_FRAGMENT = 1.25  # or this many times the largest of them, if none is steady
NOD_SPREAD_DEG = 4.0  # a nod of ±13°: a body spin then reads low, as its axis is off the world's for much of the time
NOD_SHARE = 1.02  # the twist over that body spin's degrees, for the difference to matter
NOD_PROOF_DEG = 720.0  # before its end, a nod is told from a wobble only over this much
TUMBLE_PROOF_DEG = 720.0  # a tumble goes round some world axis by chance: often for 300°, and now and then for 550°


@dataclass(slots=True)
class _Pending:
    """A body spin whose end has not gone out. Only the first of them has been announced, and has a key."""

    spin: BodySpin
    opening: Spin


class SpinDetector:
    def __init__(self, rules: SpinRules, keyframes: Keyframes, sensor: str, up: Axis, keys: Iterator[str]) -> None:
        samples = keyframes.samples
        self._rules, self._samples, self._sensor, self._up, self._keys = rules, samples, sensor, AXIS_VECTORS[up], keys
        self._keyframes = keyframes
        self._first_s, self._last_s = samples.kept.item(T, 0), float("inf")  # of the segment
        self._body = BodySpinFinder(rules, samples, self._keyframes, 0, 0)
        self._pending: list[_Pending] = []
        self._world: WorldSpin | None = None
        self._world_key = ""
        self._free_index = self._free_sample = 0  # no world spin reaches back before this keyframe, or this sample
        self._search_path_deg = rules.min_world_deg
        self._events: list[SpinEvent] = []

    def feed(self) -> list[SpinEvent]:
        """Look at the samples and keyframes that have come."""
        self._advance()
        events, self._events = self._events, []
        return events

    def flush(self) -> list[SpinEvent]:
        self._advance()
        self._last_s = self._samples.latest_s
        while True:
            if not self._world:
                self._take(self._body.flush())
                if not self._world:
                    return self._events
            if not self._world.advance():
                self._world.flush()
            self._end_world_spin(self._world)
            self._advance()

    @property
    def is_spinning(self) -> bool:
        return bool(self._world or (self._pending and not self._pending[-1].spin.end))

    @property
    def spin(self) -> Spin | None:
        """The spin under way, up to the latest sample."""
        if self._world:
            return self._described(self._world.figures(), self._world_key, "world")
        if not self._pending:
            return None
        spin, key = self._pending[0].spin, self._pending[0].opening.key
        return self._described(spin.figures(spin.end or self._body.latest()), key, "body")

    def _advance(self) -> None:
        while True:
            if self._world:
                if not self._world.advance():
                    return
                self._end_world_spin(self._world)
            elif report := self._body.advance(self._search_path_deg):
                self._take(report)
            else:
                return

    def _take(self, report: Report) -> None:
        pending, (started, _, stopped) = self._pending, report
        if started:
            opening = self._described(started.figures(started.reached), "" if pending else next(self._keys), "body")
            pending.append(_Pending(started, opening))
            if len(pending) == 1:
                self._events.append(SpinEvent("spin_start", opening))
        if not self._is_in_one_spin() or not started:
            self._search(
                stopped, new_axis_is_steady=bool(started and pending[-1].opening.wobble_deg < STEADY_WOBBLE_DEG)
            )
        if self._world:
            return
        index = self._body.next - 1
        path_deg = self._keyframes.item(PATH, index)
        if stopped:
            self._free_index, self._search_path_deg = max(index, self._free_index), path_deg + self._rules.min_world_deg
        else:
            self._search_path_deg = path_deg + (
                SEARCH_IN_SPIN_EVERY_DEG if self._is_in_one_spin() else SEARCH_EVERY_DEG
            )

    def _is_in_one_spin(self) -> bool:
        return len(self._pending) == 1 and not self._pending[0].spin.end

    def _search(self, stopped: bool, new_axis_is_steady: bool) -> None:
        """Begin a world spin if there is one, and release the body spins that can no longer be part of one."""
        keyframes, pending, end = self._keyframes, self._pending, self._body.next
        first = max(self._free_index, end - LOOK_BACK_KEYFRAMES)
        is_bent = end - first > 2 and wobble_deg(keyframes.at(first), keyframes.at(end - 1)) > STRAIGHT_WOBBLE_DEG
        twist = recent_twist(self._rules, keyframes, first, end) if is_bent else None
        if twist and pending:
            if not pending[-1].spin.end:
                pending[-1].spin.reached = self._body.reached()
            if not self._covers(twist, pending[0].spin, first):
                if not pending[0].spin.end:
                    return
                self._release_first()
                self._search(stopped, new_axis_is_steady)
                return
        if twist and self._explains_more(twist):
            self._begin_world_spin(twist)
        elif stopped or new_axis_is_steady or not twist or not twist.goes_on:
            while pending and pending[0].spin.end:
                self._release_first()

    def _covers(self, twist: Twist, spin: BodySpin, first_searched: int) -> bool:
        first, tip = self._keyframes.at(twist.first_index), self._keyframes.at(twist.tip_index)
        may_reach_further = twist.first_index == first_searched and spin.reached[SAMPLE] > first[SAMPLE]
        return (may_reach_further or first[PATH] - spin.start[PATH] < MAX_OUTSIDE_DEG) and (
            spin.reached[PATH] - tip[PATH] < MAX_OUTSIDE_DEG
        )

    def _explains_more(self, twist: Twist) -> bool:
        first, tip = self._keyframes.at(twist.first_index), self._keyframes.at(twist.tip_index)
        if twist.is_amid_tumble and twist.degrees < TUMBLE_PROOF_DEG:
            return False
        if twist.degrees < max(self._rules.min_world_deg, self._rules.min_rate_dps * (tip[T] - first[T])):
            return False
        spins = [(each.spin.start, each.spin.reached) for each in self._pending]
        if not spins:
            return wobble_deg(first, tip) > self._rules.tolerance_deg or twist.swing_spread_deg > NOD_SPREAD_DEG
        degrees = twist.degrees + (chord_deg(spins[0][0], first) if spins[0][0][SAMPLE] < first[SAMPLE] else 0)
        steady_deg = sum(chord_deg(*ends) for ends in spins if wobble_deg(*ends) < STEADY_WOBBLE_DEG)
        largest_deg = max(chord_deg(*ends) for ends in spins)
        if degrees - max(steady_deg, largest_deg) > max(CLEARLY_MORE_DEG, CLEARLY_MORE_SHARE * degrees):
            return True
        if steady_deg:
            return False
        nods = twist.swing_spread_deg > NOD_SPREAD_DEG and (degrees > NOD_PROOF_DEG or not self._is_in_one_spin())
        return degrees > largest_deg * (NOD_SHARE if nods else MORE_THAN_FRAGMENT)

    def _release_first(self) -> None:
        first = self._pending.pop(0)
        spin = first.spin
        ended = self._described(spin.figures(spin.reached), first.opening.key, "body", ended=True)
        self._events.append(SpinEvent("spin_end", ended))
        self._free_sample = int(spin.reached[SAMPLE])
        self._free_index = max(self._free_index, min(self._keyframes.index_from(spin.reached[T]), self._body.next))
        if self._pending:
            self._pending[0].opening = replace(self._pending[0].opening, key=next(self._keys))
            self._events.append(SpinEvent("spin_start", self._pending[0].opening))

    def _begin_world_spin(self, twist: Twist) -> None:
        self._world = world = WorldSpin(self._rules, self._samples, self._keyframes, twist)
        world.settle_start(self._free_sample)
        if self._pending:
            first = self._pending[0]
            world.reach_back(first.spin.start, first.spin.peak.rate_dps)
            self._world_key = first.opening.key
            self._pending.clear()
        else:
            self._world_key = next(self._keys)
            self._events.append(SpinEvent("spin_start", self._described(world.figures(), self._world_key, "world")))

    def _end_world_spin(self, world: WorldSpin) -> None:
        figures = world.figures()
        self._events.append(SpinEvent("spin_end", self._described(figures, self._world_key, "world", ended=True)))
        self._world, self._free_index, self._free_sample = None, world.tip_index, int(figures.end[SAMPLE])
        self._body = BodySpinFinder(self._rules, self._samples, self._keyframes, self._free_index, self._free_sample)
        self._search_path_deg = figures.end[PATH] + self._rules.min_world_deg

    def _described(self, figures: Figures, key: str, about: Literal["body", "world"], ended: bool = False) -> Spin:
        start, end, degrees = figures[:3]
        duration_s = end[T] - start[T]
        cut = start[T] - self._first_s <= CUT_WITHIN_S or (ended and self._last_s - end[T] <= CUT_WITHIN_S)
        return Spin(
            id=None,
            key=key,
            sensor=self._sensor,
            start_t=start[T],
            end_t=end[T] if ended else None,
            start_unix=unix_of(start),
            duration_s=duration_s,
            degrees=degrees,
            path_degrees=max(end[PATH] - start[PATH], degrees),
            body_axis=figures.body_axis,
            world_axis=figures.world_axis,
            vertical=components.dot(figures.world_axis, self._up),
            mean_rate_dps=degrees / duration_s,
            peak_rate_dps=max(figures.peak_rate_dps, degrees / duration_s),
            wobble_deg=figures.wobble_deg,
            flags=flags_between(start, end, cut),
            about=about,
        )
