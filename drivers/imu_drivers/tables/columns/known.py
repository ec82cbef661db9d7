"""Layouts that are known by their header or the shape of their lines, and what any file may state above its rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from imu_drivers import units
from imu_drivers.doubts import Claim
from imu_drivers.readings import Description, Floats
from imu_drivers.tables.columns.names import find_groups, labels_of
from imu_drivers.tables.columns.table import Table

_NUMBER = r"(\d*[.,]?\d+(?:e[-+]?\d+)?)"
_STATED_RATE = (
    rf"(?:(?:sampl(?:e|ing)|update|output|data)[ _]?(?:rate|freq(?:uency)?)|\bodr)\W*?(?:hz\W*?)?{_NUMBER} ?(k?)"
)
_STATED_PERIOD = rf"sampl(?:e|ing)[ _]?(?:time|period|interval)\W*?{_NUMBER} ?([mu]?s)\b"
_STATED_SCALE = rf"(?:scale|sensitivity|resolution)[a-z _]*\W*?{_NUMBER} *([^\n,;]+)"


@dataclass(frozen=True)
class Angles:
    """How a source means its yaw, pitch and roll."""

    sequence: str = "ZYX"  # the axes of the three, which are applied in that order
    signs: tuple[int, int, int] = (1, 1, 1)  # -1 for one that is not right-handed
    convert: Callable[[Floats], Floats] | None = None  # any further conversion, on radians
    claim: Claim | None = None
    degrees_per_unit: float | None = None


@dataclass(frozen=True)
class KnownLayout:
    """One layout. A unit in a column's name outranks the one given here."""

    name: str | None = None  # the `format` of a Summary
    header: str = ""  # a pattern for the names without their units, in lower case, each between commas: `,time,w,x,`
    description: Description = Description(order=None)  # noqa: RUF009 (it is frozen)
    notes: str = ""  # a pattern for `Table.notes`, or for the header as written where there are none
    fits: Callable[[Table], bool] = lambda _: True  # a test of the numbers, where the patterns don't tell
    names: dict[str | int, str] = field(default_factory=dict)  # better ones, by a column's label or place
    clocks: dict[str, float | None] = field(default_factory=dict)  # patterns for names, the best first, and their tick
    angles: Angles | None = None
    prefers_euler: bool = False
    names_quaternions: bool = False  # each quaternion is packed into one column, which has its sensor's name
    may_be_ours: bool = False  # we export this format too, with our provenance in a comment
    fraction_digits: int = 0  # 3 where `5.67` in a clock time is 5 s and 67 ms
    unused: str = "(?!)"  # a pattern for the stems of vectors that would mislead
    claim: Claim | None = None

    def renamed(self, table: Table) -> Table:
        """The table with this layout's better names. A prefix such as `left_` is kept, since it tells sensors apart."""
        names = table.names.copy()
        told = {at for group in find_groups(names) if group.quantity != "xyz" for at in group.columns}
        for at, label in enumerate(labels_of(names) if self.names else ()):
            owner, _, last = label.rpartition("_")
            if name := self.names.get(at) or self.names.get(label):
                names[at] = name
            elif last in self.names and at not in told:
                names[at] = f"{owner} {self.names[last]}"
        return replace(table, names=names)


def recognise(table: Table, layouts: Iterable[KnownLayout]) -> KnownLayout:
    """The first layout that fits, with the rate and scales that the table's notes state."""
    header = f",{','.join(filter(None, labels_of(table.names)))},"
    notes = table.notes or ",".join(table.names)
    matching = (k for k in layouts if re.search(k.header, header) and re.search(k.notes, notes, re.I | re.M))
    return _with_stated(next((known for known in matching if known.fits(table)), KnownLayout()), table.notes.lower())


def _with_stated(known: KnownLayout, notes: str) -> KnownLayout:
    def stated(pattern: str) -> tuple[float, str]:
        found = re.search(pattern, notes, re.MULTILINE)
        return (float(found[1].replace(",", ".")), found[2]) if found else (0.0, "")

    def size(sensor: str, known_units: units.Units) -> float | None:
        """From `gyro sensitivity: 16.4 LSB/dps`, `gyro scale 0.07 dps/LSB` or `gyro units: rad/s`."""
        scale, unit = stated(rf"{sensor}[a-z _]*{_STATED_SCALE}")
        count = re.search("lsb|count|digit", unit)
        if scale and count and (per_unit := known_units.size_in(unit)):
            return per_unit * scale if count.start() else per_unit / scale
        named = re.search(rf"{sensor}[a-z _]*(?:units?\W+|\bin )([^\n,;#]+)", notes)
        return known_units.size_in(named[1]) if named and not re.search("lsb|count|raw", named[1]) else None

    (rate, kilo), (period, unit) = stated(_STATED_RATE), stated(_STATED_PERIOD)
    # Gyroflow's three scales are to seconds, rad/s and g.
    tick_s, to_rad_s, to_g = (stated(rf"^{letter}scale\W+?{_NUMBER}()")[0] for letter in "tga")
    description = replace(
        known.description,
        hz=rate * (1000 if kilo else 1) or (1 / (period * units.TIME.size_of(unit)) if period else None),
        gyro_to_dps=to_rad_s * units.DEGREES_PER_RADIAN or size("gyr", units.GYRO) or known.description.gyro_to_dps,
        accel_to_g=to_g or size("acc", units.ACCEL) or known.description.accel_to_g,
    )
    return replace(known, description=description, clocks={"t": tick_s} if tick_s else known.clocks)
