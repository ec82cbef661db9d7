"""The settings of one sensor: one table for Python's keywords, the flags, the environment and the TOML file.

Free of NumPy, so that `--help` is quick.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, get_args

from imu_drivers import units
from imu_drivers.hints import FRAMES, Axis, Hints, Order
from imu_drivers.provenance import Thresholds
from imu_service.core.calibration.corrections import MAX_FILE_BYTES, Corrections

AXES: tuple[Axis, ...] = get_args(Axis)
WORLDS: dict[str, tuple[Axis, Axis]] = {**FRAMES, "y-up": ("+y", "-z")}


class OptionError(ValueError):
    """A wrong call. The message names the option and what it takes."""


def flag_name(option: str) -> str:
    return "--" + option.replace("_", "-")


def one_of(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if (text := str(value).strip().lower()) not in choices:
            raise ValueError(f"one of {', '.join(choices)}")
        return text

    return parse


def number(low: float, high: float) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        try:
            if not isinstance(value, bool) and low <= float(value) <= high:
                return float(value)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"a number from {low:.10g} to {high:.10g}")

    return parse


def whole_number(low: int, high: int) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        if not (text := str(value).strip()).isdecimal() or not low <= int(text) <= high:
            raise ValueError(f"a whole number from {low} to {high}")
        return int(text)

    return parse


def switch(value: Any) -> bool:
    text = str(value).strip().lower()
    if text not in ("true", "1", "yes", "on", "false", "0", "no", "off"):
        raise ValueError("true or false")
    return text in ("true", "1", "yes", "on")


def _axis(value: Any) -> str:
    return one_of(*AXES)(f"+{value}" if str(value).lower() in ("x", "y", "z") else value)


def _angles(value: Any) -> tuple[float, ...]:
    try:
        yaw, pitch, roll = map(number(-360, 360), value.split(",") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise ValueError("yaw,pitch,roll in degrees, such as 90,0,0") from None
    return yaw, pitch, roll


def _unit(known: units.Units) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        try:
            return known.name_of(known.size_of(value))
        except ValueError:
            raise ValueError(f"one of {', '.join(known.known)}, or a number of {known.base} per count") from None

    return parse


def _euler(value: Any) -> str:
    text = str(value).strip().replace("+", "")
    sequence, _, angles = text.partition(":")
    if not re.fullmatch(r"(?!.*([XYZ])-?\1)(-?[XYZ]){3}", sequence.upper()) or (
        angles and sorted(angles.lower()) != ["p", "r", "y"]
    ):
        raise ValueError("three axes, each with a minus if its angle is reversed, such as ZYX, -ZYX or ZXY:ypr")
    return sequence.upper() + (f":{angles.lower()}" if angles else "")


def _columns(value: Any) -> dict[str, str]:
    pairs = (
        value.items() if isinstance(value, Mapping) else (part.partition("=")[::2] for part in str(value).split(","))
    )
    columns = {str(role).strip().lower(): str(column).strip() for role, column in pairs}
    if not all(columns) or not all(columns.values()):
        raise ValueError("roles and columns, such as t=1,w=Quat_W,x=3,y=4,z=5")
    return columns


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


def _option(parse: Callable[[Any], Any], metavar: str, help: str, default: float | None = None) -> Any:
    return field(default=default, metadata={"parse": parse, "metavar": metavar, "help": help})


@dataclass(frozen=True)
class Options:
    """Checked on construction; text is accepted for any value. None leaves the matter to detection."""

    protocol: str | None = _option(str, "NAME", "the wire protocol")
    baud: int | None = _option(whole_number(50, 16_000_000), "N", "the serial port's baud rate")
    dtr: bool | None = _option(switch, "", "raise or lower the serial port's DTR line")
    rts: bool | None = _option(switch, "", "raise or lower the serial port's RTS line")
    order: Order | None = _option(one_of("wxyz", "xyzw"), "ORDER", "the quaternion's components: wxyz or xyzw")
    up: Axis | None = _option(_axis, "AXIS", "the world axis that points up: +x, -x, +y, -y, +z or -z")
    inverse: bool | None = _option(switch, "", "the source sends world to body, or does not")
    north: Axis | None = _option(_axis, "AXIS", "the world axis that points north")
    frame: str | None = _option(one_of(*FRAMES), "FRAME", "enu, ned or nwu: sets both --up and --north")
    euler: str | None = _option(_euler, "AXES", "the sequence and signs of angles, such as ZYX or -ZXY")
    angle_unit: str | None = _option(_unit(units.ANGLE), "UNIT", "of angles: deg, rad, or degrees per count")
    world: str | None = _option(one_of(*WORLDS), "WORLD", "enu, ned, nwu or y-up: the world of the output")
    hz: float | None = _option(
        number(1e-3, 1e6), "HZ", "samples a second: the clock of a file or of text, or a device's rate"
    )
    time_unit: str | None = _option(
        _unit(units.TIME), "UNIT", "of the time stamps: s, ms, us, ns, or seconds per count"
    )
    columns: Mapping[str, str] | None = _option(_columns, "ROLES", "by name or number, such as t=1,w=Quat_W,x=3")
    mount: tuple[float, float, float] | None = _option(
        _angles, "Y,P,R", "yaw, pitch and roll of the sensor in the object that carries it, in degrees"
    )
    gyro_unit: str | None = _option(_unit(units.GYRO), "UNIT", "of the gyro: deg/s, rad/s, mdps, or deg/s per count")
    accel_unit: str | None = _option(_unit(units.ACCEL), "UNIT", "of the accelerometer: g, m/s2, mg, or g per count")
    gyro_range: float | None = _option(number(1, 1e6), "DPS", "the rate at which the gyro saturates")
    corrections: Corrections | Literal["none"] | None = _option(
        _corrections, "FILE", "start from what `calibrate` wrote; none takes raw readings as they are"
    )
    rate_window: float = _option(number(0, 10), "S", "the time over which the rate is taken", 0.05)
    axis_tolerance: float = _option(number(1, 80), "DEG", "how far a spin's axis may stray", 30.0)
    min_degrees: float = _option(number(20, 1e9), "DEG", "the least rotation that counts as a spin", 150.0)
    min_rate: float = _option(number(0.1, 1e6), "DPS", "the least mean rate of a spin", 10.0)
    max_pause: float = _option(number(0.01, 600), "S", "the longest stop inside a spin", 0.5)
    trick_rate: float = _option(number(1, 1e6), "DPS", "the least peak rate of a trick", 200.0)
    max_trick: float = _option(number(0.1, 60), "S", "the longest that a trick lasts", 5.0)

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            try:
                parsed = option.default if value is None else option.metadata["parse"](value)
            except OptionError:
                raise
            except ValueError as error:
                raise OptionError(f"{flag_name(option.name)} takes {error}, not {value!r}") from None
            object.__setattr__(self, option.name, parsed)
        up, north = self.world_axes
        if up and north and up[1] == north[1]:
            raise OptionError(f"north ({north}) must be level, and {up} is up: change --north or --up")

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Options:
        """Like the constructor, with a helpful error for a name that is no option."""
        known = [option.name for option in fields(cls)]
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
        return Hints(**{hint.name: getattr(self, hint.name) for hint in fields(Hints)})


_THRESHOLDS = {option.name: option.default for option in fields(Options) if option.default is not None}
