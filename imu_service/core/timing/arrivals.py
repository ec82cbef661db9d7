"""Fits a sample clock to the times at which samples arrive, for devices that send no time."""

from __future__ import annotations

from collections import deque

from imu_service.core.block import EMPTY, Block, T, join, size
from imu_service.rotation.series import row_of

WARM_UP_S = 0.25  # arrivals must span this long before they tell the rate
WINDOW_S = 4.0  # long enough that a late read barely shows, short enough to follow a change of rate
SLOT_S = 0.1  # a sample can only arrive late, so the least late in each slot stands for it
MIN_GAP_S = 0.1  # arrivals this much later than their samples account for mean a stall, or lost samples
CATCH_UP_S = 0.05  # after a stall the backlog comes at once; with none for this long, the samples were lost
LONE_STEP_S = 0.002  # a single sample this long after the last was not part of a clump
FIRST_BACKLOG_S = 0.02  # what waited in the port when it was opened comes within this time
MAX_SLEW = 0.02  # how much faster or slower the clock runs to get back in step with the host
MAX_HELD = 8192  # samples; bounds the memory, and is a stall of 8 s at 1 kHz
GAP_WAITS = 3  # for a slow sensor, a gap is also this many of its usual waits
WAITS_AVERAGED = 8  # about so many make the usual wait
MIN_CATCH_UP_S = CATCH_UP_S / 10  # a gap that shrinks by less is jitter, and no backlog coming in
MIN_SLOTS = 4  # two at each end of the window

Arrival = tuple[float, float]  # nominal time, and the host's time less the gaps so far


class ArrivalClock:
    """Stretches nominal time, which only counts samples, so that it keeps pace with the host's clock."""

    def __init__(self, start_s: float) -> None:
        self._slots: deque[Arrival] = deque()  # the last is still open
        self._slot_end_s = self._latest_s = self._gaps_s = self._usual_wait_s = 0.0
        self._lag_s: float | None = None  # host time less sample time, once warmed up
        self._stretch = 1.0
        self._last_nominal_s, self._last_s = 0.0, start_s
        self._held = EMPTY
        self._gap: tuple[float, float] | None = None  # its least length so far, and when that was seen

    @property
    def knows_rate(self) -> bool:
        return self._lag_s is not None

    def feed(self, block: Block, arrival_s: float) -> Block:
        block, self._held = join(self._held, block), EMPTY
        nominal_s = block.item(T, -1)
        if not self._slots:
            self._slots.append((nominal_s, arrival_s))
            self._slot_end_s = self._latest_s = arrival_s
            self._last_nominal_s, self._held = block.item(T, 0), block[:, 1:]
            block[T, 0] = self._last_s
            return block[:, :1]
        if self._lag_s is None:
            return self._warm_up(block, arrival_s)
        span_s = (nominal_s - self._last_nominal_s) * self._stretch
        if (gap_s := arrival_s - self._latest_s - span_s) <= max(MIN_GAP_S, GAP_WAITS * self._usual_wait_s):
            self._gap = None
        elif self._may_catch_up(gap_s, arrival_s) and size(block) <= MAX_HELD:
            self._held = block
            return EMPTY
        self._skip_gap()
        self._fit(nominal_s, arrival_s)
        behind_s = arrival_s - self._lag_s - self._last_s - span_s
        return self._timed(block, self._stretch * (1 + max(-MAX_SLEW, min(MAX_SLEW, behind_s / WINDOW_S))))

    def flush(self) -> Block:
        """Samples that came too close together to tell a rate keep the nominal one."""
        block, self._held = self._held, EMPTY
        self._skip_gap()
        return self._timed(block, self._stretch if self.knows_rate else 1.0) if size(block) else block

    def _may_catch_up(self, gap_s: float, arrival_s: float) -> bool:
        if self._gap is None or gap_s < self._gap[0] - MIN_CATCH_UP_S:
            self._gap = gap_s, arrival_s
        return arrival_s - self._gap[1] < CATCH_UP_S

    def _skip_gap(self) -> None:
        if self._gap:
            gap_s, self._gap = self._gap[0], None
            self._gaps_s += gap_s
            self._last_s += gap_s

    def _warm_up(self, block: Block, arrival_s: float) -> Block:
        waited_s = arrival_s - self._latest_s
        if waited_s <= LONE_STEP_S and arrival_s - self._slot_end_s < FIRST_BACKLOG_S and len(self._slots) == 1:
            self._slots[0], self._latest_s, self._held = (block.item(T, -1), arrival_s), arrival_s, block
            return EMPTY
        self._fit(block.item(T, -1), arrival_s)
        warm = arrival_s - self._slots[0][1] >= WARM_UP_S
        if size(block) == 1 and waited_s > LONE_STEP_S:
            block = self._timed(block, waited_s / (block.item(T, 0) - self._last_nominal_s))
        elif warm or size(block) > MAX_HELD:
            block = self._timed(block, self._stretch if warm else 1.0)
        else:
            block, self._held = EMPTY, block
        if warm:
            self._lag_s = arrival_s - self._last_s
        return block

    def _fit(self, nominal_s: float, arrival_s: float) -> None:
        self._usual_wait_s += (min(arrival_s - self._latest_s, WINDOW_S) - self._usual_wait_s) / WAITS_AVERAGED
        self._latest_s, host_s, slots = arrival_s, arrival_s - self._gaps_s, self._slots
        if host_s >= self._slot_end_s:
            self._slot_end_s = host_s + SLOT_S
            slots.append((nominal_s, host_s))
            while len(slots) > MIN_SLOTS and host_s - slots[2][1] > WINDOW_S:
                slots.popleft()
        elif self._lateness_s((nominal_s, host_s)) < self._lateness_s(slots[-1]):
            slots[-1] = nominal_s, host_s
        elif len(slots) > MIN_SLOTS:
            return
        # The least late at each end: the very first arrival, or a slot that has just opened, may be a late one.
        ends = min(2, len(slots) // 2)
        first = min((slots[place] for place in range(ends)), key=self._lateness_s)
        last = min((slots[-1 - place] for place in range(ends)), key=self._lateness_s)
        if last[1] > first[1]:
            self._stretch = (last[1] - first[1]) / (last[0] - first[0])

    def _lateness_s(self, arrival: Arrival) -> float:
        return arrival[1] - arrival[0] * self._stretch

    def _timed(self, block: Block, stretch: float) -> Block:
        nominal_s = block.item(T, -1)
        block[T] = (row_of(block, T) - self._last_nominal_s) * stretch + self._last_s
        self._last_nominal_s, self._last_s = nominal_s, block.item(T, -1)
        return block
