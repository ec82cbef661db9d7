"""Spins and tricks in words, as a line or a table for people. A jump is one row, although it is both."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from imu_service.analysis import wording
from imu_service.analysis.event_rows import NEARLY_ALONG, describe_direction
from imu_service.analysis.summary import Summary
from imu_service.analysis.wording import DOUBT_MARK, Marker, describe_duration
from imu_service.core.events.rows import Row, rows_for_people

FLAG_WORDS = {  # in a table, and in full
    "cut": ("cut off", "the data begins, ends or breaks during the spin, so it may have turned further"),
    "bridged": ("gap filled", "samples were missing, and the steady rate on both sides filled the gap"),
    "aliased": ("counted by gyro", "it turned over half a turn between samples, and the gyro supplied those turns"),
    "saturated": ("gyro at limit", "the gyro hit its range, so it may have turned further and faster"),
    "doubtful": (
        "in doubt",
        f"it was measured while the reading was in doubt, so a figure with {DOUBT_MARK} may be wrong",
    ),
}
FIGURE_HEADINGS = ("What", "Degrees", "Turns", "Duration", "Peak", "Mean", "Direction", "Body axis", "Notes")
HEADINGS = ("#", "Start", *FIGURE_HEADINGS)
WORD_HEADINGS = frozenset({"What", "Direction", "Body axis", "Notes", "File", "Sensor"})  # the others hold numbers
LEAST_AXIS_PART = 0.05  # less would print as 0.0


def numbered_rows(summary: Summary) -> dict[int, Row]:
    return dict(enumerate(rows_for_people(summary.spins, summary.tricks), 1))


def table_cells(rows: dict[int, Row], summary: Summary) -> list[tuple[str, ...]]:
    """Under HEADINGS."""
    mark = wording.marker(summary)
    is_long = summary.last is not None and summary.last.t >= wording.CLOCK_FROM_S

    def start(t: float) -> str:
        return mark(wording.clock_time(t, 1) if is_long else f"{t:.2f} s", "time")

    return [(str(number), start(row.subject.start_t), *figure_cells(row, mark)) for number, row in rows.items()]


def figure_cells(row: Row, mark: Marker = lambda text, *quantities: text) -> tuple[str, ...]:
    """Under FIGURE_HEADINGS."""
    event, size_mark = row.subject, DOUBT_MARK * ("doubtful" in row.flags)
    mean = f"{row.spin.mean_rate_dps:,.0f}°/s" if row.spin and not row.trick else ""
    axis = _describe_axis(row.spin.body_axis) if row.spin and row.spin.about == "body" else ""
    return (
        row.label,
        f"{event.degrees:,.0f}°{size_mark}",
        f"{row.turns:,.2f}{size_mark}",
        mark(describe_duration(event.duration_s), "time"),
        mark(f"{event.peak_rate_dps:,.0f}°/s", "time", "degrees"),
        mark(mean, "time", "degrees"),
        mark(describe_direction(event.vertical), "vertical"),
        mark(axis, "attitude"),
        _notes(row),
    )


def describe_row(row: Row, mark: Marker) -> str:
    """Such as `716° (1.99 turns) counter-clockwise from above, in 2.20 s at 325°/s`."""
    _, degrees, turns, duration, peak, mean, direction, _, notes = figure_cells(row, mark)
    line = f"{degrees} ({turns} turns) {direction}, in {duration} " + (f"at {mean}" if mean else f"at up to {peak}")
    return line + f": {row.label}" * (row.label != "spin") + f" ({notes})" * bool(notes)


def explain_flags(rows: Iterable[Row]) -> list[str]:
    """What the notes on these rows mean."""
    used = {flag for row in rows for flag in row.flags}
    return [f"{short}: {meaning}" for flag, (short, meaning) in FLAG_WORDS.items() if flag in used]


def _notes(row: Row) -> str:
    return ", ".join(FLAG_WORDS[flag][0] if flag in FLAG_WORDS else flag for flag in row.flags)


def _describe_axis(axis: Sequence[float]) -> str:
    parts = list(zip("xyz", axis, strict=True))
    for name, part in parts:
        if abs(part) >= NEARLY_ALONG:
            return f"{'+' if part > 0 else '-'}{name}"
    return " ".join(f"{part:+.1f}{name}" for name, part in parts if abs(part) >= LEAST_AXIS_PART)
