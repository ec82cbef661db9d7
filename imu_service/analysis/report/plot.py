"""The report's plots, as the axes and SVG paths that templates/plots.html draws."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from imu_drivers.doubts import Quantity
from imu_service.analysis.envelope import WRAPPING, Envelope
from imu_service.analysis.wording import CLOCK_FROM_S, Marker, clock_time
from imu_service.core.events.rows import Row
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick

WIDTH, HEIGHT = 4000, 800  # of the curves' grid: whole numbers keep the file small
MAX_TICKS = 6  # steps along an axis, which fit a phone
LABEL_GAP = 0.06  # of the width, between two rows' numbers
WRAP_EDGE_DEG = 180.5  # just past the edge counts as on it, or a sensor that lies upside down is drawn on both
OVERSHOOT_STEPS = 0.3  # a curve may pass the last tick by this much, rather than leave most of a step empty
_CLOCK_STEPS_S = (120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400)

_Point = tuple[float, float]


@dataclass(frozen=True)
class Panel:
    title: str
    unit: str
    legend: dict[str, str]  # by the name of the Envelope's series
    least_ticks: tuple[float, ...]  # the axis shows at least these, so that noise does not look like motion
    rests_on: tuple[Quantity, ...]
    wraps: bool = False  # at ±180°


_ANGLES = {name: name for name in ("yaw", "pitch", "roll")}
_BODY_AXES = {axis: f"{axis} axis" for axis in "xyz"}
PANELS = (
    Panel(
        "Turns about the vertical",
        "counter-clockwise from above",
        {"turns": "turns"},
        (-0.25, 0, 0.25),
        ("vertical", "degrees"),
    ),
    Panel("Rate of rotation", "°/s", {"rate": "rate"}, (0, 5, 10), ("time", "degrees")),
    Panel("Angles", "degrees", _ANGLES, (-180, -90, 0, 90, 180), ("attitude",), wraps=True),
    Panel("Vertical components", "1 is straight up", _BODY_AXES, (-1, -0.5, 0, 0.5, 1), ("vertical",)),
)


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    labels: dict[float, str]

    def fraction(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class _Figure:
    panel: Panel
    title: str  # with its mark of doubt
    value: _Axis
    curves: dict[str, str]  # paths, by the name in the panel's legend


@dataclass(frozen=True)
class Plots:
    figures: list[_Figure]
    time: _Axis
    time_unit: str
    backdrop: dict[str, str]  # paths of the spins, tricks and breaks
    row_numbers: dict[int, float]  # where each stands, as a fraction of the width
    width: int = WIDTH
    height: int = HEIGHT


def plots_of(envelope: Envelope, rows: Mapping[int, Row], slots: int, mark: Marker) -> Plots:
    """Every panel of one sensor, with at most about `slots` steps along its time axis. The rows are the table's."""
    envelope = envelope.fitted(slots)
    time = _time_axis(float(envelope.start_t.min()), float(envelope.end_t.max()))
    layers = {
        "spin": _shading([row.subject for row in rows.values() if not row.trick], time, slots),
        "trick": _shading([row.subject for row in rows.values() if row.trick], time, slots),
        "break": _break_marks(envelope, time),
    }
    return Plots(
        [_figure(panel, envelope, time, mark) for panel in PANELS],
        time,
        "s" if time.high < CLOCK_FROM_S else "h:min:s",
        {name: path for name, path in layers.items() if path},
        _row_numbers(rows, time),
    )


def _figure(panel: Panel, envelope: Envelope, time: _Axis, mark: Marker) -> _Figure:
    extremes = [value for name in panel.legend for value in envelope.extremes(name)]
    value = _value_axis(panel, min(extremes), max(extremes))
    curves = {name: _path(_lines(envelope, name), time, value) for name in panel.legend}
    return _Figure(panel, mark(panel.title, *panel.rests_on), value, curves)


def _time_axis(start_t: float, end_t: float) -> _Axis:
    end_t = max(end_t, start_t + 0.001)
    step = _round_step(end_t - start_t)
    if end_t >= CLOCK_FROM_S:
        step = next((round_s for round_s in _CLOCK_STEPS_S if (end_t - start_t) / round_s < MAX_TICKS - 1), step)
    ticks = [count * step for count in range(math.ceil(start_t / step), math.floor(end_t / step) + 1)]
    return _Axis(start_t, end_t, {t: _label(t) if end_t < CLOCK_FROM_S else clock_time(t, 0) for t in ticks})


def _value_axis(panel: Panel, low: float, high: float) -> _Axis:
    ticks: Sequence[float] = panel.least_ticks
    if not panel.wraps and (round(low, 6) < ticks[0] or round(high, 6) > ticks[-1]):
        low, high = min(low, 0), max(high, 0)
        step = _round_step(high - low)
        first, last = math.floor(low / step + OVERSHOOT_STEPS), math.ceil(high / step - OVERSHOOT_STEPS)
        ticks = [count * step for count in range(first, last + 1)]
        return _Axis(min(low, ticks[0]), max(high, ticks[-1]), {tick: _label(tick) for tick in ticks})
    return _Axis(ticks[0], ticks[-1], {tick: _label(tick) for tick in ticks})


def _round_step(span: float) -> float:
    """The least of 1, 2, 5, 10… that divides the span into at most MAX_TICKS."""
    power = 10.0 ** math.floor(math.log10(span / MAX_TICKS))
    return next(power * factor for factor in (1, 2, 5, 10, 20) if span / (power * factor) <= MAX_TICKS)


def _label(value: float) -> str:
    return f"{value:,.10g}".replace("-", "−")


def _lines(envelope: Envelope, name: str) -> Iterator[list[_Point]]:
    """A series as lines, which end at each break. A stretch goes from one extreme to the other, as the curve goes."""
    row = envelope.series.index(name)
    for start, stop in pairwise([*np.flatnonzero(envelope.follows_break).tolist(), len(envelope.start_t)]):
        low, high = envelope.low[row, start:stop], envelope.high[row, start:stop]
        middle = (low + high) / 2
        shift = np.unwrap(middle, period=360) - middle if name in WRAPPING else 0.0
        padded = np.pad(middle + shift, 1, mode="edge")
        is_rising = padded[2:] >= padded[:-2]
        values = np.where(is_rising, [low, high], [high, low]) + shift
        line = list(zip(envelope.bounds[:2, start:stop].T.ravel().tolist(), values.T.ravel().tolist(), strict=True))
        yield from _wrapped(line) if name in WRAPPING else [line]


def _wrapped(line: list[_Point]) -> Iterator[list[_Point]]:
    """An unwrapped angle, cut where it leaves by one edge of the plot and comes back by the other."""
    turn = round(line[0][1] / 360)
    part = [(line[0][0], line[0][1] - 360 * turn)]
    for (t0, angle0), (t1, angle1) in pairwise(line):
        if abs(angle1 - 360 * turn) > WRAP_EDGE_DEG:
            new_turn, edge = round(angle1 / 360), math.copysign(180, angle1 - 360 * turn)
            leaves_t, returns_t = (
                t0 + (t1 - t0) * min(max((angle - angle0) / (angle1 - angle0), 0), 1)
                for angle in (360 * turn + edge, 360 * new_turn - edge)
            )
            yield [*part, (leaves_t, edge)]
            if abs(new_turn - turn) > 1:
                yield [(leaves_t, -edge), (returns_t, edge)]  # one stroke stands for the whole turns in between
            turn, part = new_turn, [(returns_t, -edge)]
        part.append((t1, angle1 - 360 * turn))
    yield part


def _path(lines: Iterator[list[_Point]], time: _Axis, value: _Axis) -> str:
    commands = []
    for line in lines:
        points = [(round(time.fraction(t) * WIDTH), round((1 - value.fraction(y)) * HEIGHT)) for t, y in line]
        steps = [f"{x1 - x0} {y1 - y0}" for (x0, y0), (x1, y1) in pairwise(points) if (x0, y0) != (x1, y1)]
        commands.append(f"M{points[0][0]} {points[0][1]}l{' '.join(steps) or '0 0'}")
    return "".join(commands).replace(" -", "-")


def _shading(events: Sequence[Spin | Trick], time: _Axis, slots: int) -> str:
    """A band for each event, never too thin to see. Thin ones that touch are merged, which bounds their number."""
    least = max(WIDTH // slots, WIDTH // 500)
    bands: list[list[int]] = []
    for event in sorted(events, key=lambda event: event.start_t):
        left, right = (round(time.fraction(t) * WIDTH) for t in (event.start_t, event.start_t + event.duration_s))
        free = bands[-1][1] + least if bands else 0
        if left >= free or right - free >= 4 * least:
            bands.append([max(left, free), max(left, free) + least])
        bands[-1][1] = max(bands[-1][1], right)
    return "".join(f"M{left} 0H{right}V{HEIGHT}H{left}z" for left, right in bands)


def _break_marks(envelope: Envelope, time: _Axis) -> str:
    marked = envelope.follows_break | envelope.holds_break
    places = {round(time.fraction(t) * WIDTH) for t in envelope.start_t[1:][marked[1:]].tolist()}
    return "".join(f"M{x} 0v{HEIGHT}" for x in sorted(places))


def _row_numbers(rows: Mapping[int, Row], time: _Axis) -> dict[int, float]:
    """Above the bands, as many as fit: tricks before spins, and the largest first."""
    taken: dict[int, float] = {}
    gap = LABEL_GAP * max(1, len(str(len(rows))) / 2)
    for number, row in sorted(rows.items(), key=lambda item: (not item[1].trick, -item[1].subject.degrees)):
        x = time.fraction(row.subject.start_t + row.subject.duration_s / 2)
        if all(abs(x - other) >= gap for other in taken.values()):
            taken[number] = x
    return taken
