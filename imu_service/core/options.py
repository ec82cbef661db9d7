"""The options of one sensor. Free of NumPy, so that `--help` is quick.

Each field of Options is a Python keyword, a flag, a variable and a TOML key. With a Control it is also a setting: in
the API, in its schema and on the pages. Those that a driver reads are declared in its base, Hints.
"""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal, get_args

from imu_drivers import units
from imu_drivers.hints import AXIS_CHOICES, FRAMES, Axis, Hints, Order, parse_axis
from imu_drivers.option import DIRECTIONS, EVENTS, UNITS, Control, number, one_of, option, switch, unit_of
from imu_drivers.provenance import Thresholds
from imu_service.core.calibration.corrections import MAX_FILE_BYTES, Corrections
from imu_service.core.records import Triple

AXES: tuple[Axis, ...] = get_args(Axis)
WORLDS: dict[str, tuple[Axis, Axis]] = {**FRAMES, "y-up": ("+y", "-z")}


class OptionError(ValueError):
    """A wrong call. The message names the option and what it takes."""


def flag_name(name: str) -> str:
    return "--" + name.replace("_", "-")


def _angles(value: Any) -> tuple[float, ...]:
    try:
        yaw, pitch, roll = map(number(-360, 360), value.split(",") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise ValueError("yaw,pitch,roll in degrees, such as 90,0,0") from None
    return yaw, pitch, roll


def _corrections(value: Any) -> Corrections | str:
    if isinstance(value, Corrections):
        return value
    if str(value).strip().lower() == "none":
        return "none"
    try:
        if isinstance(value, Mapping):
            return Corrections.of(value)
        with Path(value).expanduser().open("rb") as file:
            return Corrections.from_file(file.read(MAX_FILE_BYTES))
    except (OSError, ValueError, TypeError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise OptionError(
            f"--corrections {str(value)[:200]} can't be used ({cause}): give a file from `calibrate --out`, or none"
        ) from None


@dataclass(frozen=True)
class Options(Hints):
    """Checked on construction; text is accepted for any value. None leaves the matter to detection."""

    north: Axis | None = option(
        parse_axis,
        "AXIS",
        "the world axis that points north",
        Control(DIRECTIONS, "World axis that points north", AXIS_CHOICES),
    )
    order: Order | None = option(
        one_of(*get_args(Order)),
        "ORDER",
        "the quaternion's components: wxyz or xyzw",
        Control(DIRECTIONS, "Quaternion's order", get_args(Order)),
    )
    inverse: bool | None = option(
        switch,
        "",
        "the source sends world to body, or does not",
        Control(DIRECTIONS, "It sends world to body", ["true", "false"]),
    )
    world: str | None = option(one_of(*WORLDS), "WORLD", "enu, ned, nwu or y-up: the world of the output")
    mount: Triple | None = option(
        _angles,
        "Y,P,R",
        "yaw, pitch and roll of the sensor in the object that carries it, in degrees",
        Control(DIRECTIONS, "Mount: yaw,pitch,roll in °", None, ["0,0,90", "0,0,180", "90,0,0", "0,90,0"], "none"),
    )
    angle_unit: str | None = option(
        unit_of(units.ANGLE),
        "UNIT",
        "of angles: deg, rad, or degrees per count",
        Control(UNITS, "Angles' unit, or ° per count", examples=["deg", "rad"]),
    )
    gyro_unit: str | None = option(
        unit_of(units.GYRO),
        "UNIT",
        "of the gyro: deg/s, rad/s, mdps, or deg/s per count",
        Control(UNITS, "Gyro's unit, or °/s per count", examples=["deg/s", "rad/s", "mdps"]),
    )
    accel_unit: str | None = option(
        unit_of(units.ACCEL),
        "UNIT",
        "of the accelerometer: g, m/s2, mg, or g per count",
        Control(UNITS, "Accelerometer's, or g per count", examples=["g", "m/s2", "mg"]),
    )
    gyro_range: float | None = option(
        number(1, 1e6),
        "DPS",
        "the rate at which the gyro saturates",
        Control(UNITS, "Gyro's range, °/s", examples=["250", "500", "1000", "2000"]),
    )
    corrections: Corrections | Literal["none"] | None = option(
        _corrections, "FILE", "start from what `calibrate` wrote; none takes raw readings as they are"
    )

    # An option with a default is a threshold. Our own files keep those, and so reopen with the same events.
    min_degrees: float = option(
        number(20, 1e9),
        "DEG",
        "the least rotation that counts as a spin",
        Control(EVENTS, "Least rotation, °"),
        default=150.0,
    )
    min_rate: float = option(
        number(0.1, 1e6),
        "DPS",
        "the least mean rate of a spin",
        Control(EVENTS, "Least mean rate of a spin, °/s"),
        default=10.0,
    )
    axis_tolerance: float = option(
        number(1, 80),
        "DEG",
        "how far a spin's axis may stray",
        Control(EVENTS, "A spin's axis may stray, °"),
        default=30.0,
    )
    max_pause: float = option(
        number(0.01, 600),
        "S",
        "the longest stop inside a spin",
        Control(EVENTS, "Longest stop in a spin, s"),
        default=0.5,
    )
    trick_rate: float = option(
        number(1, 1e6),
        "DPS",
        "the least peak rate of a trick",
        Control(EVENTS, "Least peak rate of a trick, °/s"),
        default=200.0,
    )
    max_trick: float = option(
        number(0.1, 60), "S", "the longest that a trick lasts", Control(EVENTS, "Longest trick, s"), default=5.0
    )
    rate_window: float = option(
        number(0, 10),
        "S",
        "the time over which the rate is taken",
        Control(EVENTS, "The rate is taken over, s"),
        default=0.05,
    )

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            try:
                parsed = each.default if value is None else each.metadata["parse"](value)
            except OptionError:
                raise
            except ValueError as error:
                raise OptionError(f"{flag_name(each.name)} takes {error}, not {value!r}") from None
            object.__setattr__(self, each.name, parsed)
        up, north = self.world_axes
        if up and north and up[1] == north[1]:
            raise OptionError(f"north ({north}) must be level, and {up} is up: change --north or --up")

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Options:
        """Like the constructor, with a helpful error for a name that is no option."""
        known = [each.name for each in fields(cls)]
        for name in values:
            if name not in known:
                close = difflib.get_close_matches(name, known, 1)
                advice = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(known)}"
                raise OptionError(f"there is no option {name!r}: {advice}")
        return cls(**values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Options) and self.given == other.given

    def __reduce__(self) -> tuple[Callable[[Mapping[str, Any]], Options], tuple[dict[str, Any]]]:
        return Options.of, (self.given,)

    @property
    def given(self) -> dict[str, Any]:
        """By name. One that was left out holds the default's own object, and so differs from an equal one given."""
        return {each.name: value for each in fields(self) if (value := getattr(self, each.name)) is not each.default}

    @property
    def thresholds(self) -> Thresholds:
        """Of the options that say what to find in states, those that differ from their defaults."""
        return tuple((name, value) for name, usual in _THRESHOLDS.items() if (value := getattr(self, name)) != usual)

    def over(self, recorded: Thresholds) -> Options:
        """With a recording's own thresholds for those that are not given. Raises OptionError."""
        given = self.given
        taken: dict[str, Any] = {name: value for name, value in recorded if name in _THRESHOLDS and name not in given}
        return replace(self, **taken)

    @property
    def world_axes(self) -> tuple[Axis | None, Axis | None]:
        """Up and north as given; `up` and `north` outrank `frame`."""
        up, north = FRAMES[self.frame] if self.frame else (None, None)
        return self.up or up, self.north or north

    @property
    def tick_s(self) -> float | None:
        return units.TIME.size_of(self.time_unit) if self.time_unit else None

    @property
    def gyro_to_dps(self) -> float | None:
        return units.GYRO.size_of(self.gyro_unit) if self.gyro_unit else None

    @property
    def accel_to_g(self) -> float | None:
        return units.ACCEL.size_of(self.accel_unit) if self.accel_unit else None

    @property
    def hints(self) -> Hints:
        """The drivers' part alone. Where two are equal, a source need not be read again."""
        return Hints(**{hint.name: getattr(self, hint.name) for hint in fields(Hints)})


_THRESHOLDS = {each.name: each.default for each in fields(Options) if each.default is not None}
# What a request may set.
SETTINGS: dict[str, Control] = {each.name: control for each in fields(Options) if (control := each.metadata["control"])}
