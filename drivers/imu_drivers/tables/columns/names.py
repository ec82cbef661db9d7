"""What column names say: which columns belong together, what they measure and in what unit.

Columns whose names differ only in a component (`AccX`, `AccY`, `AccZ`) form a group. The rest of the name, its stem,
tells the quantity and the sensor. Letter case and punctuation never matter.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from imu_drivers import units
from imu_drivers.units import Units, word

MAX_NAME_LENGTH = 200  # what follows in a longer name is ignored

# "xyz" is a triple of unknown meaning; "maybe quaternion" has the right components and no telling stem;
# a "rotation" may be angles or rates; "linear" acceleration has gravity in it for ROS, and none for phones.
GroupKind = Literal[
    "quaternion",
    "maybe quaternion",
    "matrix",
    "euler",
    "gyro",
    "accel",
    "linear",
    "gravity",
    "mag",
    "xyz",
    "rotation",
    "other",
]


@dataclass(frozen=True)
class Group:
    quantity: GroupKind
    columns: tuple[int, ...]  # w, x, y, z; or x, y, z; or roll, pitch, yaw; or a matrix row by row
    stem: str = ""  # the name without component and unit
    unit: str = ""
    components: tuple[str, ...] = ()  # as the names spell them

    @property
    def owner(self) -> str:
        """The stem without the words for quantity and unit: `left` for `left_quat_w`."""
        keyword = _KEYWORDS.get(self.quantity, _KEYWORDS["quaternion"])
        words = re.sub(keyword, "_", self.stem, flags=re.IGNORECASE).split("_")
        return "_".join(word for word in words if word and word.lower() not in _FILLERS)

    def size(self, known: Units) -> float | None:
        """Of the unit in brackets, or else of the one that the name itself holds."""
        return known.size_in(self.unit) or known.size_in(self.stem)


_KEYWORDS: dict[GroupKind, str] = {
    "quaternion": r"quaternions?|quat|orient(?:ation)?|attitude|rotation(?:_?vector)?|四元数|element|"
    + word("q|ori|att|rot|rv|qt|wxyz|xyzw"),
    "matrix": r"(?:rotation_?|rot_?)?mat(?:rix)?|dcm|rotation|element|" + word("rot|r|m|c"),
    "gyro": r"gyroscope|gyro?|giro|ang(?:ular|le)?_?(?:vel(?:ocity)?|rate|speed)|rot(?:ation)?_?rate|omega|"
    + "角速度|陀螺仪?|"
    + word("g|gy|w|as|av|rate|ω"),
    "gravity": r"grav(?:ity)?",
    "accel": r"accelerometer|acceleration|accel|acc|acel|g_?force|beschl\w*|(?<!角)加速度|" + word("a|ac|gf|la"),
    "mag": r"magnetometer|magnetic(?:_?field)?|magn?|compass|mafi|磁场|" + word("m|h"),
    "euler": r"euler(?:_?angles?)?|angles?|orient(?:ation)?|attitude|角度|" + word("ang|eul|ypr|rpy|orie?|att"),
}
_ROTATION_VECTOR = "rotation_?vector|" + word("rv")
_FILE_KEYWORDS: dict[str, GroupKind] = {
    _ROTATION_VECTOR: "quaternion",  # Android's, with w left out
    "gyr": "gyro",
    "grav": "gravity",
    "acc": "accel",
    "mag": "mag",
}
_FILLERS = {"deg", "rad", "dps", "s", "g", "field", "cal", "data"}
# Things that have the shape of a measurement, and are its error, its target or its change.
_DERIVED = r"covar|bias|offset|sigma|error|accuracy|desired|target|setpoint|delta|oriinc|velinc|^b_[wa]_|" + word(
    "cov|std|var|err|des|sp|cmd|command|dq|dv|inc|rc|pid|stick|servo|trim|min|max"
)
_GRAVITY_REMOVED = r"free|user|earth|world|global|angular"
_LINEAR = r"linear|linacc|^l_?acc|" + word("lin|la")
_G_AFTER_AXIS = re.compile(r"(.+[xyz])_?(m?g)", re.IGNORECASE)
_ANGLE_SYNONYMS = re.compile(r"(?:^[xyz]_)?(roll|pitch|yaw)(?:_(?:phi|theta|psi|[xyz])(?![a-z]))*", re.IGNORECASE)
_ANGLE_SPELLINGS = {
    "roll": word("bank|rll|rol|roulis") + "|横滚角?|滚转角?",
    "pitch": word("ptch|pit|nick|tangage") + "|俯仰角?",
    "yaw": word("gier|lacet") + "|偏航角?|航向角?",
    "heading": word("hdg"),
}
_YAW = re.compile("yaw|heading|azimuth")
_NOT_OWN_YAW = f"{_DERIVED}|gps|gnss|wind|course|home|acc"
_RATE = r"rate|speed|vel|gyr|" + word("dot|dps")

_LONE_YAW = ("roll", "pitch", "other yaw")
_MATRIX_SHAPES = [tuple(row + column for row in axes for column in axes) for axes in ("012", "123", "xyz")]
_SHAPES = [  # the more telling first, since a column joins only one group
    *_MATRIX_SHAPES,
    *[(scalar, *vector) for scalar in ("w", "real", "scalar", "cos") for vector in ("xyz", "ijk")],
    tuple("rijk"),
    *[("roll", "pitch", yaw) for yaw in ("yaw", "heading", "azimuth")],
    _LONE_YAW,
    ("phi", "theta", "psi"),
    ("gamma", "beta", "alpha"),
    *map(tuple, ("xyz", "ijk", "pqr", "rph", "rpy", "012345678", "0123", "1234", "012", "123")),
]


@lru_cache(maxsize=4096)
def label_and_unit(name: str) -> tuple[str, str]:
    """`Gyro X (deg/s)` gives `Gyro_X` and `deg_s`; `Mat[0][1]` gives `Mat_01`."""
    text = unicodedata.normalize("NFKC", name[:MAX_NAME_LENGTH].replace("º", "°").replace("˚", "°"))
    text = re.sub(r"^%\w+\((\w+)\)", r"\1", text)  # a type around the name, as in `%float(GyroX)`
    text = re.sub(r"[(\[](\d|[wxyzWXYZ])[)\]]", r"_\1_", text)
    label, unit = re.split(r"[(\[{]", text + "(", maxsplit=1)
    label = re.sub(r"(?<![0-9])(\d)_(\d)$", r"\1\2", _words(label))
    for name, spellings in _ANGLE_SPELLINGS.items():
        label = re.sub(spellings, name, label, flags=re.IGNORECASE)
    return _ANGLE_SYNONYMS.sub(r"\1", label), _words(unit).lower()


def labels_of(names: Sequence[str]) -> list[str]:
    """In lower case, without units or punctuation."""
    return [label_and_unit(name)[0].lower() for name in names]


def find_groups(names: Sequence[str]) -> list[Group]:
    """Every group of columns, in the order of the table."""
    return list(_groups(tuple(name[:MAX_NAME_LENGTH] for name in names)))


@lru_cache(maxsize=64)  # a stream's names are interpreted again as its sample grows
def _groups(names: tuple[str, ...]) -> tuple[Group, ...]:
    parsed = [_with_g_apart(*label_and_unit(name)) for name in names]
    free = {column: label for column, (label, _) in enumerate(parsed) if label}
    groups = []
    for shape in _SHAPES:
        for stem, columns in list(_with_lone_yaw(free) if shape == _LONE_YAW else _sets_of(shape, free)):
            unit = next(filter(None, (parsed[column][1] for column in columns[::-1])), "")
            quantity = _quantity(shape, stem, unit)
            if quantity and all(column in free for column in columns):
                groups.append(Group(quantity, columns, stem, unit, shape))
                for column in columns:
                    del free[column]
    for start in list(free):  # whatever they are numbered or lettered with
        run = tuple(range(start, start + 4))
        if all(re.fullmatch(r"(?i)quat(ernion)?_?\w?", free.get(column, "")) for column in run):
            groups.append(Group("quaternion", run, "quat", components=tuple("0123")))
            free = {column: label for column, label in free.items() if column not in run}
    return tuple(sorted(groups, key=lambda group: min(group.columns)))


def _with_lone_yaw(labels: dict[int, str]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Roll and pitch, and the nearest yaw that is named in another way, such as `compass_heading`."""
    lowered = {column: label.lower() for column, label in labels.items()}
    yaws = [
        at for at, label in lowered.items() if _YAW.search(label) and not re.search(f"{_NOT_OWN_YAW}|{_RATE}", label)
    ]
    for stem, (roll, pitch) in _sets_of(("roll", "pitch"), labels) if yaws else ():
        yield stem, (roll, pitch, min(yaws, key=lambda column: abs(column - roll)))


def quantity_in(text: str) -> GroupKind | None:
    """What a file's name says its bare x, y and z are."""
    stem = _words(text).lower()
    if re.search("linear|linacc|bias", stem):
        return None
    return next((quantity for keyword, quantity in _FILE_KEYWORDS.items() if re.search(keyword, stem)), None)


def is_rotation_vector(text: str) -> bool:
    """Whether a file's or a column's name is Android's for its quaternion."""
    return bool(re.search(_ROTATION_VECTOR, _words(text).lower()))


def _with_g_apart(label: str, unit: str) -> tuple[str, str]:
    """In `ax_g`, the g is a unit and no gyro."""
    named = None if unit else _G_AFTER_AXIS.fullmatch(label)
    return (named[1], named[2].lower()) if named else (label, unit)


def _words(text: str) -> str:
    return re.sub(r"[^0-9A-Za-z\x80-\U0010ffff]+", "_", text).strip("_")


def _sets_of(shape: tuple[str, ...], labels: dict[int, str]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The stems that come with every component of a shape, and their columns."""
    spelled = "\n".join(labels.values()).lower()
    if not all(name in spelled for name in shape):
        return
    component = re.compile(f"(?=({'|'.join(shape)}))", re.IGNORECASE | re.ASCII)
    members: defaultdict[tuple[str, str, int], dict[str, int]] = defaultdict(dict)
    stems = {}
    seen: Counter[str] = Counter()
    for column, label in labels.items():
        seen[label.lower()] += 1
        for match in component.finditer(label):
            before, after = label[: match.start(1)].strip("_"), label[match.end(1) :].strip("_")
            key = before.lower(), after.lower(), seen[label.lower()]
            members[key][match[1].lower()] = column
            stems[key] = f"{before}_{after}".strip("_")
    # In `imu0_q0`, the last digit is the component.
    for key in sorted(members, key=lambda key: len(key[1]) if shape[0].isdigit() else 0):
        if len(members[key]) == len(shape):
            yield stems[key], tuple(members[key][name] for name in shape)


def _quantity(shape: tuple[str, ...], stem: str, unit: str) -> GroupKind | None:
    """None leaves the columns free for another shape."""
    stem = stem.lower()
    if re.search(_DERIVED, stem):
        return "other"
    if len(shape) == 9:
        return "matrix" if re.search(_KEYWORDS["matrix"], stem) or (shape[0] == "xx" and not stem) else None
    if len(shape) == 4:
        if re.search(_KEYWORDS["quaternion"], stem):
            return "quaternion"
        return None if shape[0].isdigit() else "maybe quaternion"
    if shape[0] in ("roll", "phi"):
        return "gyro" if re.search(_RATE, stem) or _is_rate(unit) else "other" if "acc" in stem else "euler"
    if shape[0] == "gamma":  # a browser's angles; browsers disagree on the axes of its rates
        return "other" if re.search(f"{_RATE}|rot", stem) else "euler"
    if shape[0] == "p":  # the body rates of flight mechanics
        return "gyro" if not stem or re.search(_RATE, stem) or _is_rate(stem) else None
    if shape[0] == "r":
        return "euler" if not stem or re.search(_KEYWORDS["euler"], stem) else None
    return _vector_quantity(shape, stem, unit)


def _is_rate(unit: str) -> bool:
    return bool(re.fullmatch(r"m?dps|(rad|deg|degrees|°)_s(ec|_1)?", unit))


def _vector_quantity(shape: tuple[str, ...], stem: str, unit: str) -> GroupKind | None:
    if re.search(r"quat|四元数|rotation_?vector|" + word("q|rv|sin"), stem) and shape[0] != "0":
        return "quaternion"  # with w left out
    if _is_rate(unit):
        return "gyro"
    if units.ACCEL.size_in(unit) and re.search("^g$|^(axis)?$", stem):
        return "gravity" if stem == "g" else "accel" if re.search("2|g", unit) else "other"
    if stem in ("rot", "rotation"):
        return "rotation"
    vectors: tuple[GroupKind, ...] = ("euler", "gravity", "gyro", "accel", "mag")
    spelled_out = (q for q in vectors[1:] if re.search(_KEYWORDS[q].partition("|(?<![a-z])")[0], stem))
    quantity = next(spelled_out, None) or next((q for q in vectors if re.search(_KEYWORDS[q], stem)), None)
    if quantity != "euler" and re.search("angle(?!_?(vel|rate|speed))", stem):
        return "other"  # an angle worked out from the gyro or accelerometer alone
    if quantity == "accel" and re.search(_GRAVITY_REMOVED, stem):
        return "other"
    if quantity == "accel" and re.search(_LINEAR, stem):
        return "linear"
    if shape[0].isdigit() and (quantity or not stem):
        return quantity
    return quantity or ("xyz" if stem in ("", "axis", "value", "values", "3dof", "data") else None)
