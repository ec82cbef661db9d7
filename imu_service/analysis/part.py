"""A part of a recording (`--from`, `--to`, or what the explorer has in view): a filter on the analysis of the whole."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from imu_service.analysis.span import Span
from imu_service.analysis.summary import Summary
from imu_service.analysis.wording import counted, describe_rejected, listed
from imu_service.core.events.rows import rows_for_people
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.states import States
from imu_service.export.resample import SAME_TIME_S

MAX_NAMED_EVENTS = 4  # a spin and a trick at each end


class Part:
    """Of one sensor. Its states and events are those of the whole, except that turns count from the part's start."""

    def __init__(self, span: Span) -> None:
        self._span = span
        self._from_t, self._to_t = (span.from_t or 0.0) - SAME_TIME_S, (span.to_t or math.inf) + SAME_TIME_S
        self._first: States | None = None
        self._last: States | None = None
        self._turns_at_start = 0.0
        self._samples, self._steps, self._steps_s = 0, 0, 0.0

    def states_in(self, states: States) -> States:
        """Takes each block of the whole recording in turn."""
        if not (states := states[(states.t >= self._from_t) & (states.t <= self._to_t)]):
            return states
        if self._first is None:
            self._turns_at_start = states.turns.item(0)
        states = replace(states, turns=states.turns - self._turns_at_start)
        before = self._last or states[:0]
        is_unbroken = np.diff(np.append(before.segment, states.segment)) == 0
        self._steps += int(is_unbroken.sum())
        self._steps_s += float(np.diff(np.append(before.t, states.t))[is_unbroken].sum())
        self._samples += len(states)
        self._first, self._last = self._first or states[np.array([0])], states[np.array([-1])]
        return states

    def summary_of(self, whole: Summary) -> Summary:
        return replace(
            whole,
            samples=self._samples,
            rejected={},
            hz=round(self._steps / self._steps_s, 6) if self._steps_s else None,
            first=self._first[0] if self._first else None,
            last=self._last[0] if self._last else None,
            spins=list(filter(self._holds, whole.spins)),
            tricks=list(filter(self._holds, whole.tricks)),
            warnings=[*whole.warnings, *self._warnings(whole)],
        )

    def _holds(self, event: Spin | Trick) -> bool:
        return self._from_t <= event.start_t and _end_t(event) <= self._to_t

    def _crossing(self, events: Sequence[Spin | Trick]) -> Iterator[Spin | Trick]:
        overlapping = (each for each in events if each.start_t < self._to_t and self._from_t < _end_t(each))
        return (each for each in overlapping if not self._holds(each))

    def _warnings(self, whole: Summary) -> Iterator[str]:
        if whole.samples and not self._samples:
            yield f"{whole.sensor} has no sample {self._span.describe()}"
            return
        subjects = [row.subject for row in rows_for_people(whole.spins, whole.tricks)]
        if times := [f"{each.start_t:.2f} to {_end_t(each):.2f} s" for each in self._crossing(subjects)]:
            yield f"left out, for reaching beyond the part: the rotation from {listed(times, MAX_NAMED_EVENTS)}"
        if lost := sum(whole.rejected.values()):
            rejected = f"{counted(lost, 'row')} ({describe_rejected(whole.rejected)})"
            yield f"the whole recording lost {rejected}, which are not counted for this part"


def _end_t(event: Spin | Trick) -> float:
    return event.start_t + event.duration_s
