"""Results in the words that a person would use, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Protocol

from imu_drivers.doubts import Doubt, Quantity, is_plain_default
from imu_service.analysis.summary import Summary
from imu_service.core.calibration.corrections import Axes, Corrections
from imu_service.core.convention import Convention

CLOCK_FROM_S = 600  # in a recording this long, times read as on a clock
DOUBT_MARK = "?"  # follows a figure that may be wrong, and leads the sentence that says why

_CHECK_WORDS = {"gyro": "the gyro", "gravity": "gravity", "mag": "the magnetometer"}
_BASIS_WORDS = {
    "given": "as the options say",
    "inferred": "worked out from the data",
    "declared": "as the format declares",
    "assumed": "assumed",
}
_CLOCK_WORDS = {"device": "the recording's own", "fitted": "fitted to arrival times", "assumed": "a fixed rate (--hz)"}


class Marker(Protocol):
    """Adds the mark to a figure if any of the quantities that it rests on is in doubt."""

    def __call__(self, text: str, /, *quantities: Quantity) -> str: ...


def marker(summary: Summary) -> Marker:
    return marker_of({quantity for doubt in shown_doubts(summary) for quantity in doubt.affects})


def marker_of(doubted: set[Quantity]) -> Marker:
    return lambda text, *quantities: text + DOUBT_MARK if text and doubted.intersection(quantities) else text


def shown_doubts(summary: Summary) -> list[Doubt]:
    """All but the plain default of +z up, which shows beside the frame."""
    return [doubt for doubt in summary.doubts if not is_plain_default(doubt)]


def summary_facts(summary: Summary) -> dict[str, str]:
    mark, start = marker(summary), describe_start(summary)
    turns, sense = describe_turns(summary.turns)
    facts = {
        "Length": f"{mark(describe_duration(summary.duration_s), 'time')}, {describe_samples(summary)}"
        + (f", from {start}" if start else ""),
        "Rejected": describe_losses(summary) if summary.rows > summary.samples else "",
        "Breaks": describe_breaks(summary) if summary.breaks else "",
        "Attitude": describe_attitude(summary),
        "Corrected": describe_corrected(summary.corrections),
        "Checked": describe_checked(summary.checked),
        "Frame": describe_frame(summary),
        "Net turns": f"{mark(turns, 'vertical', 'degrees')} {sense}",
        "Spins": mark(f"{len(summary.spins):,}" if summary.spins else "none", "degrees"),
        "Tricks": mark(f"{len(summary.tricks):,}" if summary.tricks else "none", "degrees"),
    }
    return {name: text for name, text in facts.items() if text}


def describe_attitude(summary: Summary) -> str:
    is_doubted = any("attitude" in doubt.affects for doubt in shown_doubts(summary))
    in_part = ", but fused by imu-service where its filter failed" * summary.partly_fused
    return describe_origin(summary.fused) + in_part + ", and in doubt" * is_doubted


def describe_origin(fused: bool) -> str:
    return "fused by imu-service from the raw sensors" if fused else "as the source gives it"


def describe_checked(checked: Sequence[str]) -> str:
    if not checked:
        return "nothing: no other sensor confirms it"
    return "against " + " and ".join(_CHECK_WORDS.get(name, name) for name in checked)


def describe_frame(summary: Summary) -> str:
    world, quaternion = describe_world(summary), describe_quaternion(summary.convention)
    if any(map(is_plain_default, summary.doubts)):
        return f"{world} (assumed: if it is not, give --up); {quaternion}"
    return world if summary.fused else f"{world}; {quaternion} ({_BASIS_WORDS[summary.convention.basis]})"


def describe_turns(turns: float) -> tuple[str, str]:
    """The number, and which way."""
    sense = "counter-clockwise from above" if turns > 0 else "clockwise from above"
    return f"{abs(turns):,.2f}", sense if round(turns, 2) else "about the vertical"


def describe_duration(seconds: float) -> str:
    if round(seconds, 2) < 60:
        return f"{seconds:.2f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60:,} h {minutes % 60} min"


def clock_time(seconds: float, decimals: int) -> str:
    minutes, rest = divmod(round(seconds, decimals), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:0{decimals + 2 + bool(decimals)}.{decimals}f}"


def describe_start(summary: Summary) -> str | None:
    start = utc_time(summary.first.unix if summary.first else None)
    return start and f"{start} UTC"


def utc_time(unix: float | None) -> str | None:
    try:
        return (
            None if unix is None else f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=unix):%Y-%m-%d %H:%M:%S}"
        )
    except OverflowError:
        return None


def describe_samples(summary: Summary) -> str:
    rate = f" at {summary.hz:,.{0 if summary.hz >= 1000 else 1 if summary.hz >= 1 else 3}f} Hz" if summary.hz else ""
    mark = marker(summary)
    return mark(counted(summary.samples, "sample"), "samples") + mark(rate.replace(".0 Hz", " Hz"), "time")


def describe_losses(summary: Summary) -> str:
    if not (lost := summary.rows - summary.samples):
        return "none"
    return f"{lost:,} of {counted(summary.rows, 'row')}: {describe_rejected(summary.rejected)}"


def describe_rejected(rejected: Mapping[str, int]) -> str:
    by_count = sorted(rejected.items(), key=lambda item: -item[1])
    return ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in by_count if count)


def describe_breaks(summary: Summary) -> str:
    return f"{summary.breaks:,} (a gap or a restart; no rotation is counted across one)" if summary.breaks else "none"


def describe_world(summary: Summary) -> str:
    convention, mark = summary.convention, marker(summary)
    is_up_doubted = any(doubt.about == "up" for doubt in summary.doubts)
    north = mark(f", {convention.north} is north", "heading") if convention.north else ""
    return f"{convention.up} is up{DOUBT_MARK * is_up_doubted}{north}"


def describe_quaternion(convention: Convention) -> str:
    return f"{convention.order}, {'world to body' if convention.inverse else 'body to world'}"


def describe_clock(summary: Summary) -> str:
    return _CLOCK_WORDS.get(summary.clock, summary.clock)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def describe_corrected(corrections: Corrections) -> str:
    """Which parts are applied, in one line."""
    parts = {
        "the gyro's bias": corrections.gyro_bias_dps,
        "its scale" if corrections.gyro_bias_dps else "the gyro's scale": corrections.gyro_scale,
        "the accelerometer": corrections.accel_offset_g or corrections.accel_scale,
        "the magnetometer": corrections.mag_offset or corrections.mag_matrix,
    }
    return ", ".join(name for name, part in parts.items() if part)


def correction_facts(corrections: Corrections, errors: Mapping[str, float]) -> dict[str, str]:
    """Each part's figures for x, y and z, and how well they are known."""

    def line(name: str, axes: Axes | None, figure: str, unit: str = "") -> str:
        if not axes:
            return "not known"
        figures = "  ".join("not known" if value is None else format(value, figure) for value in axes)
        return f"{figures}{unit}" + (f"  (± {errors[name]:.2g})" if name in errors else "")

    facts = {
        "Gyro bias": line("gyro_bias_dps", corrections.gyro_bias_dps, "+.2f", " °/s"),
        "Gyro scale": line("gyro_scale", corrections.gyro_scale, ".4f"),
        "Accel. offset": line("accel_offset_g", corrections.accel_offset_g, "+.4f", " g"),
        "Accel. scale": line("accel_scale", corrections.accel_scale, ".4f"),
    }
    if corrections.mag_offset:
        facts["Mag. offset"] = line("mag_offset", corrections.mag_offset, "+.4g")
    if corrections.mag_strength:
        facts["Field"] = f"{corrections.mag_strength:.4g}, in the magnetometer's own unit"
    return facts
