"""Results in the words that a person would use, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from imu_service.core.convention import Convention
from imu_service.core.events.spin import Spin

if TYPE_CHECKING:
    from imu_service.offline.summary import Summary

NEARLY_ALONG = 0.94  # the cosine of 20°: an axis this close to a direction is named after it
NEARLY_ACROSS = 0.34  # the sine of 20°
CLOCK_FROM_S = 600  # in a recording this long, times read as on a clock

FLAG_WORDS = {  # in a table, and in full
    "cut": ("cut off", "the data begins, ends or breaks during the spin, so it may have turned further"),
    "bridged": ("gap filled", "samples were missing, and the steady rate on both sides filled the gap"),
    "aliased": ("counted by gyro", "it turned over half a turn between samples, and the gyro supplied those turns"),
    "saturated": ("gyro at limit", "the gyro hit its range, so it may have turned further and faster"),
}
SPIN_COLUMNS = ("#", "Start", "Degrees", "Turns", "Direction", "Duration", "Mean", "Peak", "Body axis", "Notes")
WORD_COLUMNS = frozenset({"Direction", "Body axis", "Notes", "File", "Sensor"})  # the others hold numbers

_BASIS_WORDS = {
    "given": "as the options say",
    "inferred": "worked out from the data",
    "declared": "as the format declares",
    "assumed": "assumed; --up, --order and --inverse settle it",
}
_CLOCK_WORDS = {"device": "the recording's own", "fitted": "fitted to arrival times", "assumed": "a fixed rate (--hz)"}


def describe_spin(spin: Spin) -> str:
    """Such as `716° (1.99 turns) counter-clockwise from above, in 2.20 s at 325°/s`."""
    line = (
        f"{spin.degrees:,.0f}° ({spin.degrees / 360:,.2f} turns) {describe_direction(spin)}, "
        f"in {describe_duration(spin.duration_s)} at {spin.mean_rate_dps:,.0f}°/s"
    )
    return f"{line} ({_notes(spin)})" if spin.flags else line


def spin_cells(spin: Spin, summary: Summary) -> tuple[str, ...]:
    """A row under SPIN_COLUMNS."""
    return (
        str(spin.id),
        f"{spin.start_t:.2f} s" if summary.duration_s < CLOCK_FROM_S else clock_time(spin.start_t, 1),
        f"{spin.degrees:,.0f}°",
        f"{spin.degrees / 360:,.2f}",
        describe_direction(spin),
        describe_duration(spin.duration_s),
        f"{spin.mean_rate_dps:,.0f}°/s",
        f"{spin.peak_rate_dps:,.0f}°/s",
        _describe_axis(spin.body_axis),
        _notes(spin),
    )


def explain_flags(spins: Sequence[Spin]) -> list[str]:
    """What the notes on these spins mean."""
    used = {flag for spin in spins for flag in spin.flags}
    return [f"{short}: {meaning}" for flag, (short, meaning) in FLAG_WORDS.items() if flag in used]


def describe_direction(spin: Spin) -> str:
    if abs(spin.vertical) <= NEARLY_ACROSS:
        return "flip or roll"
    sense = "counter-clockwise" if spin.vertical > 0 else "clockwise"
    return f"{sense} from above" if abs(spin.vertical) >= NEARLY_ALONG else f"{sense}, tilted"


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
    if summary.first is None or summary.first.unix is None:
        return None
    try:
        return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=summary.first.unix):%Y-%m-%d %H:%M:%S} UTC"
    except OverflowError:
        return None


def describe_samples(summary: Summary) -> str:
    rate = f" at {summary.hz:,.{0 if summary.hz >= 1000 else 1 if summary.hz >= 1 else 3}f} Hz" if summary.hz else ""
    return counted(summary.samples, "sample") + rate.replace(".0 Hz", " Hz")


def describe_losses(summary: Summary) -> str:
    if not (lost := summary.rows - summary.samples):
        return "none"
    return f"{lost:,} of {counted(summary.rows, 'row')}: {describe_rejected(summary.rejected)}"


def describe_rejected(rejected: Mapping[str, int]) -> str:
    by_count = sorted(rejected.items(), key=lambda item: -item[1])
    return ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in by_count if count)


def describe_breaks(summary: Summary) -> str:
    return f"{summary.breaks:,} (a gap or a restart; no rotation is counted across one)" if summary.breaks else "none"


def describe_world(convention: Convention) -> str:
    return f"{convention.up} is up" + (f", {convention.north} is north" if convention.north else "")


def describe_quaternion(convention: Convention) -> str:
    return f"{convention.order}, {'world to body' if convention.inverse else 'body to world'}"


def describe_basis(convention: Convention) -> str:
    return _BASIS_WORDS[convention.basis]


def describe_clock(summary: Summary) -> str:
    return _CLOCK_WORDS.get(summary.clock, summary.clock)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _notes(spin: Spin) -> str:
    return ", ".join(FLAG_WORDS[flag][0] if flag in FLAG_WORDS else flag for flag in spin.flags)


def _describe_axis(axis: Sequence[float]) -> str:
    for name, part in zip("xyz", axis, strict=True):
        if abs(part) >= NEARLY_ALONG:
            return f"{'+' if part > 0 else '-'}{name}"
    return " ".join(f"{part:+.1f}{name}" for name, part in zip("xyz", axis, strict=True) if abs(part) >= 0.05)
