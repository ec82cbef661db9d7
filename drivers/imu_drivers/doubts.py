"""The catalogue of doubts: every way in which a result may be unsure, and what the user is told. Free of NumPy.

To add a doubt, give it an entry below, and raise it where it is noticed:

- in a driver, with `KIND.claim(...)`, which the judge may still settle from the source's other sensors;
- in the judge, with `verdict.doubt(KIND, ...)`;
- in a stage of the tracker, with `log.doubt(KIND, t_s, ...)`.

The keyword arguments fill the blanks of the wording. Then `python scripts/doubts_table.py` updates docs/doubts.md.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

Quantity = Literal["time", "attitude", "vertical", "heading", "degrees", "samples"]
Affects = tuple[Quantity, ...]
ClaimBasis = Literal["given", "declared", "guessed"]


@dataclass(frozen=True, slots=True)
class Doubt:
    """A guess that nothing settles, or a reading that the source's other sensors contradict."""

    about: str  # such as "gyro_unit"; several doubts may be about one thing
    affects: tuple[Quantity, ...]
    message: str  # one sentence: what was assumed or seen, and what to do
    flag: str | None = None  # the flag that settles it
    contradicted: bool = False

    def to_json(self) -> dict[str, Any]:
        return {
            "about": self.about,
            "affects": list(self.affects),
            "message": self.message,
            "flag": self.flag,
            "contradicted": self.contradicted,
        }

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Doubt:
        return cls(
            fields["about"],
            tuple(fields["affects"]),
            fields["message"],
            fields.get("flag"),
            fields.get("contradicted", False),
        )


@dataclass(frozen=True, slots=True)
class Claim:
    """A choice that a driver made on a source's behalf. The chosen value itself is in the Description."""

    about: str
    basis: ClaimBasis
    doubt: Doubt | None = None  # what stands unless the judge can settle the matter


@dataclass(frozen=True, slots=True)
class DoubtKind:
    """An entry of the catalogue."""

    about: str  # a key of TOPICS
    affects: Affects
    wording: str  # with blanks for str.format
    flag: str | None
    contradicted: bool

    def fill(self, **blanks: object) -> Doubt:
        return Doubt(self.about, self.affects, self.wording.format(**blanks), self.flag, self.contradicted)

    def claim(self, **blanks: object) -> Claim:
        return Claim(self.about, "guessed", self.fill(**blanks))


def is_plain_default(doubt: Doubt) -> bool:
    """That +z is up, where nothing says otherwise. It shows beside the frame, and is not listed for people.

    Files and stores hold a doubt without the name of its kind, so the wording of UP_BY_DEFAULT must not change.
    """
    return doubt.message == UP_BY_DEFAULT.wording


# Doubts on how angles are read. --euler settles them all, and so does data that shows the sequence and the signs.
ANGLE_TOPICS = ("euler", "bno055")

# What a doubt can be about, in the order of the table in docs/doubts.md.
TOPICS = {
    "up": "Which world axis points up",
    "north": "Which world axis points north",
    "order": "Whether w comes first or last",
    "inverse": "Whether the attitude maps body to world",
    "euler": "The sequence and signs of angles",
    "bno055": "Angles that look like a BNO055's, which fail beyond 45° of tilt",
    "angle_unit": "Degrees, radians or tenths; or the values are no angles",
    "gyro_unit": "The gyro's unit, or the scale of its counts",
    "accel_unit": "The accelerometer's unit, or the scale of its counts",
    "gravity": "There is no accelerometer, or it shows no gravity",
    "clock": "The sample rate, or which column holds the time",
    "time_unit": "The unit of the time stamps",
    "stamps": "The time stamps stand still, step back or run backwards",
    "first_stamp": "The first time stamp lies far before the rest",
    "newest_first": "A pipe sends its newest row first",
    "arrivals": "Samples without time stamps arrived all at once",
    "columns": "Which columns hold the attitude",
    "gyro_columns": "Which columns hold the gyro",
    "unused_columns": "Columns that look like motion were not used",
    "attitude": "The attitude does not follow the other sensors",
    "frozen_attitude": "The attitude never changes while the sensor moves",
    "filter_start": "The device's filter started far from gravity, and there is no gyro to stand in",
    "earlier_rows": "A pipe or a live recording holds rows from before a guess was overturned",
    "gyro_axes": "The gyro has other axes than the accelerometer",
    "dead_axis": "One axis of a chip never changes",
    "zeros": "The gyro reads zero throughout",
    "device_status": "The device itself distrusts its attitude",
    "gyro_bias": "A raw sensor's motion does not show its gyro's bias",
    "gyro_scale": "A raw sensor's motion does not show its gyro's exact scale",
    "magnetometer": "The magnetometer does not show north",
    "clipping": "The gyro sat at its limit, and nothing shows what it missed",
    "acceleration": "A lasting push tilts an attitude that is fused here",
    "sample_rate": "The motion is too fast for the gyro's samples",
    "half_turn_steps": "The attitude turns nearly half a turn from one sample to the next",
    "glitches": "A few long steps were taken for glitches",
    "tilt": "The source gives only a heading",
    "pitch": "The source gives no pitch",
    "roll": "The source gives no roll",
    "provenance": "A file that imu-service wrote was edited",
    "samples": "A third of the rows or more are rejected",
    "lines": "Many lines are unreadable",
    "sensors": "Several sensors take turns under one name",
}

CATALOGUE: list[DoubtKind] = []


def _kind(about: str, affects: Affects, wording: str, flag: str | None = None, contradicted: bool = False) -> DoubtKind:
    CATALOGUE.append(DoubtKind(about, affects, wording, flag, contradicted))
    return CATALOGUE[-1]


def _variant(kind: DoubtKind, affects: Affects) -> DoubtKind:
    """The same words, where they put other numbers in doubt. `_FUSED` ones are for an attitude that is fused here."""
    return _kind(kind.about, affects, kind.wording, kind.flag, kind.contradicted)


_TIME: Affects = ("time",)
_VERTICAL: Affects = ("vertical",)
_POSE: Affects = ("attitude", "vertical")
_MOTION: Affects = ("degrees", *_POSE)
_ALL_AXES: Affects = (*_POSE, "heading")
_ALL_ROTATION: Affects = (*_ALL_AXES, "degrees")

# How the attitude is read: a driver's guesses

HEADING_LIKE_COMPASS = _kind(
    "up",
    ("vertical", "heading"),
    "the heading was taken to count clockwise, as a compass's does, so z points down: if not, give --up +z",
    "--up",
)
Z_DOWN_LIKE_EXAMPLE = _kind(
    "up", _VERTICAL, "z was taken to point down, as in {example}: if it points up, give --up +z", "--up"
)
Y_UP_LIKE_PROGRAM = _kind(
    "up", _VERTICAL, "{program}'s y was taken to point up: if it was set to z, give --up +z", "--up"
)
_FACTORY_WORLD = "{device} data does not name its world, so the factory's {frame} was assumed: give --frame"
FACTORY_UP = _kind("up", _VERTICAL, _FACTORY_WORLD + " to settle which way is up", "--frame")
FACTORY_NORTH = _kind("north", ("heading",), _FACTORY_WORLD + " to settle where north is", "--frame")
ORDER_LIKE_FORMAT = _kind(
    "order", _ALL_AXES, "the quaternion was read as {format}, x y z w: if it is not, give --order", "--order"
)
ORDER_LIKE_EXAMPLES = _kind(
    "order",
    _ALL_AXES,
    "the lines look like those of {examples}, and were read as x y z w: if not, give --order",
    "--order",
)
ORDER_LIKE_POSES = _kind(
    "order",
    _ALL_AXES,
    "eight unnamed columns were read as {format}'s time, position and x y z w: if w comes first, give --order wxyz",
    "--order",
)
INVERSE_LIKE_DEVICE = _kind(
    "inverse",
    _ALL_AXES,
    "the header is that of {device}, which sends world to body: give --inverse if it is one, else --no-inverse",
    "--no-inverse",
)
ANGLES_GUESSED = _kind("euler", _ALL_AXES, "the angles were read as {reading}: if not, give --euler", "--euler")
ANGLE_COLUMNS_GUESSED = _kind(
    "euler", _ALL_AXES, "the angles were read as {reading}: if not, give --columns", "--columns"
)
ANGLES_MAY_BE_REVERSED = _kind(
    "euler",
    _ALL_AXES,
    "the ypr lines were read as printed, but {sketch} reverses yaw and pitch: "
    "give --euler=-Z-YX if they come from that, and --euler ZYX if not",
    "--euler",
)
TILT_SIGNS_GUESSED = _kind(
    "euler",
    _POSE,
    "makers differ in the signs of pitch and roll in {sentence}, and bow up and starboard down were "
    "taken as positive: confirm that with --euler ZYX, or negate one, as in --euler ZY-X",
    "--euler",
)
BNO055_ANGLES = _kind(
    "bno055",
    ("attitude", "heading"),
    "the angles were read as a BNO055's, which are wrong by 10° or more beyond 45° of tilt: "
    "log its quaternion instead, or give --euler if they come from another chip",
    "--euler",
)
DEGREES_GUESSED = _kind(
    "angle_unit",
    _ALL_ROTATION,
    "the angles name no unit and were read as degrees: if they are radians, give --angle-unit rad",
    "--angle-unit",
)

# How the attitude is read: what the judge could not settle. Each dictionary has an entry for each option.

_READING: tuple[tuple[str, str, Affects, str], ...] = (
    ("order", "--order", _POSE, "the order of the quaternion's components"),
    ("inverse", "--inverse", _POSE, "whether the attitude maps body to world"),
    ("euler", "--euler", _POSE, "the sequence and signs of the angles"),
    ("angle_unit", "--angle-unit", _MOTION, "the unit of the angles"),
    ("up", "--up", _VERTICAL, "which way is up"),
)
NOTHING_SHOWS = {
    about: _kind(about, affects, f"nothing shows {matter}, so {{assumed}} was assumed: set {flag}", flag)
    for about, flag, affects, matter in _READING
}
MOTION_DOES_NOT_SHOW = {
    about: _kind(
        about,
        affects,
        f"the motion does not show {matter}, so {{assumed}} was assumed: set {flag}, "
        "or record the sensor while you tilt it about two axes",
        flag,
    )
    for about, flag, affects, matter in _READING
}
WRONG_FLAG = {
    about: _kind(
        about,
        affects,
        "{given} is obeyed, but the gyro or accelerometer shows {found}: leave the flag out",
        flag,
        contradicted=True,
    )
    for about, flag, affects, _ in _READING
}
UP_BY_DEFAULT = _kind("up", _VERTICAL, "nothing shows which way is up, so +z was assumed: set --up or --frame", "--up")
# Angles that name no world don't say which way they count, either.
UP_OF_GUESSED_ANGLES = {
    kind: _variant(kind, _POSE) for kind in (UP_BY_DEFAULT, NOTHING_SHOWS["up"], MOTION_DOES_NOT_SHOW["up"])
}
NO_ANGLES = _kind(
    "angle_unit",
    _MOTION,
    "values such as {size_deg:.3g}° are no angles: check how the device prints them, "
    "or give their size with --angle-unit",
    "--angle-unit",
    contradicted=True,
)

# The gyro's and the accelerometer's units

_GIVE_GYRO_UNIT = "give --gyro-unit, as a unit or as °/s per count"
GYRO_UNIT_ASSUMED = _kind(
    "gyro_unit",
    _MOTION,
    "the gyro's unit is not stated, and the motion does not show it, so {assumed} was assumed: " + _GIVE_GYRO_UNIT,
    "--gyro-unit",
)
GYRO_COUNTS_ASSUMED = _kind(
    "gyro_unit",
    _MOTION,
    "the gyro looks like counts, and nothing shows their scale, so {counts:g} for each °/s were assumed: "
    + _GIVE_GYRO_UNIT,
    "--gyro-unit",
)
GYRO_COUNTS_MEASURED = _kind(
    "gyro_unit",
    ("degrees",),
    "the gyro is in counts, about {counts:.3g} for each °/s by the movement of gravity: " + _GIVE_GYRO_UNIT,
    "--gyro-unit",
)
GYRO_COUNTS_ROUGHLY_MEASURED = _variant(GYRO_COUNTS_MEASURED, _MOTION)
DECLARED_GYRO_UNIT_IMPOSSIBLE = _kind(
    "gyro_unit",
    _MOTION,
    "in {stated} the gyro {symptom}, so {assumed} was assumed: " + _GIVE_GYRO_UNIT,
    "--gyro-unit",
    contradicted=True,
)
GIVEN_GYRO_UNIT_IMPOSSIBLE = _kind(
    "gyro_unit",
    _MOTION,
    "in {stated} the gyro {symptom}, yet that is obeyed: " + _GIVE_GYRO_UNIT,
    "--gyro-unit",
    contradicted=True,
)
WRONG_GYRO_FLAG = _kind(
    "gyro_unit",
    _TIME,
    "--gyro-unit {given} is obeyed, but the motion shows {found}: leave the flag out",
    "--gyro-unit",
    contradicted=True,
)
WRONG_GYRO_FLAG_FUSED = _variant(WRONG_GYRO_FLAG, _MOTION)
_BY_THE_CLOCK = (
    " {ratio:.2g} times as fast as the gyro says, so by the clock the gyro's scale is wrong: "
    f"{_GIVE_GYRO_UNIT}, or --hz if the stamps are at fault"
)
GYRO_AGAINST_STAMPS = _kind(
    "gyro_unit", ("time", "degrees"), "the attitude turns" + _BY_THE_CLOCK, "--gyro-unit", contradicted=True
)
GYRO_AGAINST_STAMPS_FUSED = _kind(
    "gyro_unit", _MOTION, "gravity moves" + _BY_THE_CLOCK, "--gyro-unit", contradicted=True
)
STAND_IN_UNIT_UNKNOWN = _kind(
    "gyro_unit",
    _MOTION,
    "the gyro stood in for the attitude, and nothing shows its unit: give --gyro-unit",
    "--gyro-unit",
)
WRONG_ACCEL_FLAG = _kind(
    "accel_unit",
    _VERTICAL,
    "--accel-unit {given} is obeyed, but gravity shows {found}: leave the flag out",
    "--accel-unit",
    contradicted=True,
)
ODD_ACCEL_COUNTS = _kind(
    "accel_unit",
    _POSE,
    "the accelerometer reads {counts:.0f} counts, which is 1 g on no usual chip, so it may have an offset: "
    "remove that, or confirm the scale with --accel-unit",
    "--accel-unit",
)
_START_IS_LEVEL = "so the vertical is unknown and the start is taken as level"
NO_GRAVITY = _kind(
    "gravity",
    _POSE,
    f"the accelerometer shows no gravity, {_START_IS_LEVEL}: give its unit with --accel-unit",
    "--accel-unit",
)
NO_ACCELEROMETER = _kind("gravity", _POSE, f"there is no accelerometer, {_START_IS_LEVEL}: log one beside the gyro")

# Time

RATE_ASSUMED = _kind(
    "clock", _TIME, "there are no time stamps, so {hz:g} samples a second were assumed: set --hz", "--hz"
)
RATE_ASSUMED_FUSED = _variant(RATE_ASSUMED, ("time", "degrees", "attitude"))
RATE_SUGGESTED = _kind(
    "clock", _TIME, "there are no time stamps, and the gyro only suggests {hz:g} samples a second: set --hz", "--hz"
)
RATE_ROUGHLY_SUGGESTED_FUSED = _variant(RATE_SUGGESTED, ("time", "degrees"))
_BY_THE_GYRO = (
    " {ratio:.2g} times as fast as the gyro says, as if the sample rate were {hz:.3g} Hz: {set_or_correct} --hz, or "
    + _GIVE_GYRO_UNIT
)
RATE_AGAINST_GYRO = _kind("clock", _TIME, "the attitude turns" + _BY_THE_GYRO, "--hz", contradicted=True)
RATE_AGAINST_GYRO_FUSED = _kind("clock", ("time", *_MOTION), "gravity moves" + _BY_THE_GYRO, "--hz", contradicted=True)
TIME_COLUMN_GUESSED = _kind(
    "clock", _TIME, "{column} rises, and was taken for the time: if it is not, give --columns t=N", "--columns"
)
STAMPS_CUT_SHORT = _kind(
    "clock",
    _TIME,
    "a spreadsheet has cut the stamps in {column} to six digits, so they are not used: "
    "replay the original file, or give --hz",
    "--hz",
)
TIME_UNIT_GUESSED = _kind(
    "time_unit",
    _TIME,
    "{column} names no unit and was read in {assumed}, but may be in {other}: give --time-unit",
    "--time-unit",
)
STAMPS_STAND_STILL = _kind(
    "stamps", _TIME, "the time stamps stand still, so the time there is made up: give the rate with --hz", "--hz"
)
STAMPS_RUN_BACKWARDS = _kind(
    "stamps",
    ("time", "samples", "degrees"),
    "time runs backwards, and those rows were skipped: sort the rows by time, or give the rate with --hz",
    "--hz",
)
STAMPS_OFTEN_SET_BACK = _kind(
    "stamps",
    _TIME,
    "the time stamps step back again and again, so durations and rates may be off: give the rate with --hz",
    "--hz",
)
EARLY_FIRST_STAMP = _kind(
    "first_stamp",
    _TIME,
    "the first time stamp lies far before the rest, and that wait was left out: to count from it, give --hz",
    "--hz",
)
NEWEST_FIRST = _kind(
    "newest_first",
    ("time", "vertical"),
    "the time stamps fall, so the motion shows backwards: save the rows to a file, and replay that",
)
ARRIVED_AT_ONCE = _kind(
    "arrivals", _TIME, "the samples came all at once, so their rate is a guess: give it with --hz", "--hz"
)

# Which columns hold what

QUATERNION_COLUMNS_GUESSED = _kind(
    "columns",
    _ALL_ROTATION,
    "columns {taken} were taken for the quaternion, and {other} fit too: give --columns",
    "--columns",
)
QUATERNION_WITHOUT_W = _kind(
    "columns",
    _ALL_ROTATION,
    "the quaternion has no w, which was taken to be positive: if it has one, give --columns",
    "--columns",
)
GYRO_MAY_BE_ANGLES = _kind(
    "gyro_columns", _ALL_ROTATION, "{columns} were taken for a gyro: if they are angles, give --columns", "--columns"
)
RAW_COLUMNS_GUESSED = _kind(
    "gyro_columns",
    _ALL_ROTATION,
    "columns {gyro} were taken for a gyro and {accel} for an accelerometer: if not, give --columns",
    "--columns",
)
UNUSED_COLUMNS = _kind(
    "unused_columns",
    ("attitude", "heading"),
    "{columns} look like {what}, but were not used: name them with --columns",
    "--columns",
)
UNUSED_COLUMNS_WITHOUT_GRAVITY = _variant(UNUSED_COLUMNS, _ALL_AXES)

# A device that fails, or sends too little

ATTITUDE_UNEXPLAINED = _kind(
    "attitude",
    _POSE,
    "the attitude does not follow the {sensors}, however it is read: "
    "check that its filter works, and with --columns that they belong to one sensor",
    contradicted=True,
)
ATTITUDE_TURNS_UNEXPLAINED = _variant(ATTITUDE_UNEXPLAINED, _MOTION)
_FILTER_FAILED = "{stray_deg:.0f}° from gravity, so the device's filter had failed: restart the device"
ATTITUDE_OFF_GRAVITY = _kind("attitude", _POSE, "at {at_s:.0f} s the attitude was " + _FILTER_FAILED, contradicted=True)
ATTITUDE_FROZE_OFF_GRAVITY = _kind(
    "attitude", _MOTION, "at {at_s:.0f} s the attitude had frozen " + _FILTER_FAILED, contradicted=True
)
ATTITUDE_NEVER_CHANGES = _kind(
    "frozen_attitude",
    _MOTION,
    "the attitude never changes while the sensor moves: switch the device's filter on, or log its gyro",
    contradicted=True,
)
FILTER_STARTED_OFF_GRAVITY = _kind(
    "filter_start",
    _POSE,
    "the device's filter started {stray_deg:.0f}° from gravity, so its first attitudes are wrong: "
    "log the gyro too, or start logging later",
    contradicted=True,
)
GYRO_AXES_MATCHED = _kind(
    "gyro_axes",
    _POSE,
    "the gyro's axes are not the accelerometer's, and were matched to them as far as the motion shows: "
    "make the device send both in one frame",
    contradicted=True,
)
FUSION_LOSES_GRAVITY = _kind(
    "gyro_axes",
    _MOTION,
    "the fused attitude strays from gravity, so the gyro may have other axes than the accelerometer, or "
    "another scale: check what the device sends",
    contradicted=True,
)
_DEAD_AXIS = "{axis} axis never changes, so it is dead or not sent: check the chip and the sketch"
DEAD_GYRO_AXIS = _kind("dead_axis", _MOTION, "the gyro's " + _DEAD_AXIS, contradicted=True)
DEAD_ACCEL_AXIS = _kind("dead_axis", _POSE, "the accelerometer's " + _DEAD_AXIS, contradicted=True)
DEAD_MAG_AXIS = _kind("dead_axis", ("heading",), "the magnetometer's " + _DEAD_AXIS, contradicted=True)
GYRO_READS_ZERO = _kind(
    "zeros",
    _MOTION,
    "the gyro reads zero throughout, as a chip does that is asleep or not connected: check its wiring",
    contradicted=True,
)
DEVICE_NOT_ALIGNED = _kind(
    "device_status",
    ("heading",),
    "the {device}'s INS was not tracking for some attitudes, whose heading may be far off: wait until it has aligned",
)
DEVICE_MARKS_UNRELIABLE = _kind(
    "device_status",
    ("attitude", "heading"),
    "the {device} marked some attitudes as unreliable: let its filter settle, and keep within its sensors' range",
)
NO_TILT = _kind(
    "tilt",
    ("attitude",),
    "the {sentences} give only a heading, so the sensor is shown level: make it send pitch and roll too",
)
NO_ANGLE = {
    angle: _kind(
        angle, ("attitude",), f"the {{sentences}} give no {angle}, so it is shown as zero: make the device send it too"
    )
    for angle in ("pitch", "roll")
}

# An attitude that is fused here

STEADY_RATE = _kind(
    "gyro_bias",
    _VERTICAL,
    "a steady rate about the vertical may be a slow turn or the gyro's bias, so turns may be off: "
    "let the sensor rest for a few seconds, then tilt it on its side and let it rest again",
)
NO_REST = _kind(
    "gyro_bias",
    _VERTICAL,
    "the gyro's bias went unchecked for so long that turns may be off: "
    "let the sensor rest for a few seconds now and then, or add a magnetometer",
)
STAND_IN_BIAS_UNKNOWN = _kind(
    "gyro_bias",
    ("degrees", "vertical"),
    "the gyro stood in for the attitude before its bias was known, so spins and turns may be off: restart the device",
)
GYRO_SCALE_UNKNOWN = _kind(
    "gyro_scale",
    _VERTICAL,
    "nothing shows the gyro's scale, and over so many turns 2% add up: "
    "turn the sensor head over heels a few times about each axis, as `imu-service calibrate` asks",
)
IRON_UNKNOWN = _kind(
    "magnetometer",
    ("heading",),
    "the magnetometer has not turned enough to tell the earth's field from its own, so north is a guess: "
    "turn the sensor once round on the spot, and tilt it",
)
FIELD_DISTURBED = _kind(
    "magnetometer",
    ("heading", "attitude"),
    "the magnetometer's field does not stand still as the earth's does, so north is unsure: "
    "move away from magnets and steel, and check that it has the same axes as the accelerometer",
    contradicted=True,
)
CLIPPING = _kind(
    "clipping",
    _POSE,
    "the gyro sat at its limit, and no other sensor shows how much rotation it missed, so turns and the attitude may "
    "be off: choose a wider range on the device",
)
LASTING_ACCELERATION = _kind(
    "acceleration",
    _POSE,
    "the sensor feels up to {load_g:.2g} g for seconds on end, which tilts a fused attitude: "
    "trust the vertical only up to there, or log the device's own attitude",
)

# Samples that are too few, lost or mixed up

GYRO_TOO_SLOW = _kind(
    "sample_rate", _MOTION, "at {hz:.3g} samples a second the gyro misses much of this motion: sample faster"
)
NEAR_HALF_TURN_STEPS = _kind(
    "half_turn_steps",
    ("degrees", "vertical"),
    "steps come close to half a turn, so turns may be missing: sample faster, or add the gyro",
)
ISOLATED_STEPS = _kind(
    "glitches",
    ("degrees",),
    "the attitude moved in a few long steps with none between, which were taken for glitches and not counted: "
    "if the sensor really turned, make it send new values more often",
)
ROWS_REJECTED = _kind(
    "samples",
    ("samples",),
    "{many_or_most} rows were rejected, so motion may be missing: see the reasons, and check the link and the device",
)
QUATERNIONS_REJECTED = _kind(
    "samples",
    ("samples", *_MOTION),
    "most quaternions are rejected for their length, so the rest may be garbage too: check the device",
    contradicted=True,
)
UNREADABLE_LINES = _kind(
    "lines",
    ("degrees", "samples"),
    "many lines are unreadable, such as {example!r}: print each number plainly, as in -3.32",
)
SENSORS_TAKE_TURNS = _kind(
    "sensors",
    ("samples", *_MOTION),
    "the {witness} returns every {count} rows, as if several sensors took turns under one name: "
    "print a name or a number with each",
    contradicted=True,
)

# Files that imu-service writes, and pipes

PIPE_READ_WRONGLY = _kind(
    "earlier_rows",
    ("time", *_POSE, "degrees"),
    "late rows showed that the earlier ones were read wrongly, and a pipe can't be read again: save it as a file",
    contradicted=True,
)
ROWS_BEFORE_OVERTURN = _kind(
    "earlier_rows",
    _POSE,
    "the data overturned a guess at how to read it{times}: trust only the rows after the break that this made",
)
PROVENANCE_LOST = _kind(
    "provenance",
    ("time", *_POSE, "degrees"),
    "imu-service wrote this file, but its note of what was in doubt is missing or damaged: "
    "replay the unedited file, or the recording that it was made from",
)
