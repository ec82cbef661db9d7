"""What the report tells of one sensor in one recording."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields

from imu_service.analysis import event_words, wording
from imu_service.analysis.envelope import Envelope
from imu_service.analysis.report.plot import plots_of
from imu_service.analysis.span import WHOLE, Span
from imu_service.analysis.summary import Summary
from imu_service.core.events.rows import Row
from imu_service.core.options import Options, flag_name

ROUNDS_TO_A_SECOND_S = 0.999  # a gap this long would print as 1e+03 ms

_EVENT_OPTIONS = ("min_degrees", "min_rate", "axis_tolerance", "max_pause", "trick_rate", "max_trick")


@dataclass(frozen=True)
class Chapter:
    summary: Summary
    options: Options
    envelope: Envelope | None
    span: Span = WHOLE


def contents_of(chapter: Chapter, slots: int, most_rows: int) -> dict[str, object]:
    """For templates/report.html."""
    summary, envelope = chapter.summary, chapter.envelope
    rows = event_words.numbered_rows(summary)
    about = [
        *(f"Sensor {summary.sensor}", f"read as {summary.format}", wording.describe_start(summary)),
        None if chapter.span.is_whole else f"the part {chapter.span.describe()}",
        f"attitude {wording.describe_origin(fused=True)}" if summary.fused else None,
    ]
    shown = _largest(rows, most_rows)
    notes = event_words.explain_flags(shown.values())
    if len(shown) < len(rows):
        notes.insert(0, f"These are the {len(shown):,} largest of {len(rows):,}; --spins and --tricks write them all.")
    return {
        "about": " · ".join(filter(None, about)),
        "tiles": _tiles(summary, envelope),
        "doubts": [doubt.message for doubt in wording.shown_doubts(summary)],
        "warnings": summary.warnings,
        "plots": plots_of(envelope, rows, slots, wording.marker(summary)) if envelope else None,
        "event_cells": list(event_words.table_cells(shown, summary)),
        "event_notes": notes,
        "quality": _quality(summary, rows, envelope),
        "reading": _reading(summary, chapter.options),
    }


def _tiles(summary: Summary, envelope: Envelope | None) -> dict[str, tuple[str, str]]:
    mark = wording.marker(summary)
    turns, sense = wording.describe_turns(summary.turns)
    tiles = {"Net turns": (mark(turns, "vertical", "degrees"), sense)}
    if summary.tricks:
        best = max(summary.tricks, key=lambda trick: trick.degrees + trick.twist_degrees)
        tiles["Tricks"] = (mark(f"{len(summary.tricks):,}", "degrees"), f"largest: {best.label}")
    degrees = [spin.degrees for spin in summary.spins]
    tiles["Spins"] = (mark(f"{len(degrees):,}", "degrees"), f"{sum(degrees):,.0f}° in all" * (len(degrees) > 1))
    if degrees:
        tiles["Largest spin"] = (mark(f"{max(degrees):,.0f}°", "degrees"), f"{max(degrees) / 360:,.2f} turns")
    if envelope:
        tiles["Highest rate"] = (mark(f"{envelope.extremes('rate')[1]:,.0f}°/s", "time", "degrees"), "momentary")
    tiles["Length"] = (mark(wording.describe_duration(summary.duration_s), "time"), wording.describe_samples(summary))
    return tiles


def _largest(rows: dict[int, Row], most: int) -> dict[int, Row]:
    """In their own order."""
    numbers = sorted(rows, key=lambda number: -rows[number].subject.degrees)[: max(most, 1)]
    return {number: rows[number] for number in sorted(numbers)}


def _quality(summary: Summary, rows: dict[int, Row], envelope: Envelope | None) -> dict[str, str]:
    flagged = sum(bool(row.flags) for row in rows.values())
    facts = {
        "Checked": wording.describe_checked(summary.checked),
        "Used": wording.describe_samples(summary),
        "Rejected": wording.describe_losses(summary),
        "Breaks": wording.describe_breaks(summary),
        "Rows with notes": f"{flagged:,} of {len(rows):,}" if flagged else "none",
    }
    if envelope:
        step_s = envelope.extremes("step_s")[1]
        gap = f"{step_s * 1000:.3g} ms" if step_s < ROUNDS_TO_A_SECOND_S else wording.describe_duration(step_s)
        facts["Longest gap"] = gap
        facts["Norm"] = "{:,.4f} to {:,.4f}, before renormalizing".format(*envelope.extremes("norm"))
    return facts


def _reading(summary: Summary, options: Options) -> dict[str, str]:
    options = options.over(summary.provenance.thresholds)
    given = (
        _as_flag(option.name, value)
        for option in fields(options)
        if (value := getattr(options, option.name)) != option.default and option.name not in _EVENT_OPTIONS
    )
    return {
        "Attitude": wording.describe_attitude(summary),
        "Frame": wording.describe_frame(summary),
        "Clock": wording.describe_clock(summary),
        "A spin is": f"{options.min_degrees:g}° or more, at {options.min_rate:g}°/s or more, about an axis "
        f"that stays within {options.axis_tolerance:g}°, with no stop over {options.max_pause:g} s",
        "A trick is": f"a burst of that size that peaks at {options.trick_rate:g}°/s or more, "
        f"and lasts at most {options.max_trick:g} s",
        "Options": " ".join(given) or "none",
    }


def _as_flag(option: str, value: object) -> str:
    if isinstance(value, bool):
        return flag_name(option if value else f"no_{option}")
    parts = [f"{role}={column}" for role, column in value.items()] if isinstance(value, Mapping) else value
    words = (f"{part:g}" if isinstance(part, float) else str(part) for part in _as_sequence(parts))
    return f"{flag_name(option)} {','.join(words)}"


def _as_sequence(value: object) -> Iterable[object]:
    return value if isinstance(value, list | tuple) else [value]
