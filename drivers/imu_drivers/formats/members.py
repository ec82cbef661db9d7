"""The files of a folder or an archive as one recording."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import PurePosixPath
from typing import NamedTuple

from imu_drivers.errors import InputError, printable
from imu_drivers.formats.archives import Members
from imu_drivers.formats.neighbours import neighbours_by_word, take_of
from imu_drivers.formats.recording import Recording
from imu_drivers.formats.signatures import why_unread
from imu_drivers.formats.source import Source
from imu_drivers.readings import Description, Readings

BAG_INDEX = "metadata.yaml"  # marks the folder of a ROS 2 bag
MAX_EXPLAINED = 5  # files that are left out, each with its own reason
MAX_NAMED = 40  # files in one warning


class SensorFile(NamedTuple):
    source: Source
    sensor: str  # "" where the recording has no other


def choose(
    label: str, members: Members, rank_of: Callable[[Source], int | None], is_one_take: bool
) -> tuple[list[SensorFile], list[str]]:
    """The files to read, and warnings that name the others.

    Of the files of one take, those with the most direct form of attitude are read, which is the lowest rank.
    """
    takes: defaultdict[object, dict[PurePosixPath, tuple[int, bool]]] = defaultdict(dict)
    refusals: dict[PurePosixPath, InputError] = {}
    for path, member in members.items():
        try:
            if (rank := rank_of(member)) is not None:
                take = takes[path.parent, is_one_take or take_of(path.name)]
                take[path] = rank, "uncalibrated" in path.name.lower()
        except InputError as error:
            refusals[path] = error
    best = {path for ranks in takes.values() for path, rank in ranks.items() if rank == min(ranks.values())}
    if not (chosen := [path for path in members if path in best]):
        nothing = InputError(printable(f"{label} holds no file with an attitude or a gyro: name a file to see why"))
        named = (each.error(why) for each in members.values() if (why := why_unread(each.head)))
        raise next(iter(refusals.values())) if refusals else next(named, nothing)
    explained = list(refusals)[:MAX_EXPLAINED]
    warnings = [f"left out: {refusals[path]}" for path in explained]
    if not is_one_take:
        siblings = {other.label for path in chosen for other in neighbours_by_word(members[path]).values()}
        unread = [path for path in members if path not in best and members[path].label not in siblings]
        ranked = {path for ranks in takes.values() for path in ranks}
        unusable = [path for path in unread if path not in ranked and path not in explained and path.name != BAG_INDEX]
        warnings += _passed_over([path for path in unread if path in ranked], "another form of a take that is read")
        warnings += _passed_over(unusable, "no recording that can be read here")
    # The parts of a ROS 2 bag follow one another, and are no sensors.
    owners = [path.parent if path.with_name(BAG_INDEX) in members else path for path in chosen]
    return [SensorFile(members[path], name) for path, name in zip(chosen, _short_names(owners), strict=True)], warnings


def chained(parts: list[SensorFile], warnings: list[str], open_source: Callable[[Source], Recording]) -> Recording:
    """A file that can't be opened is left out with a warning, unless none can."""
    refusals: list[InputError] = []
    formats: dict[str | None, str] = {}

    def opened() -> Iterator[tuple[int, Recording]]:
        for index, part in enumerate(parts):
            try:
                yield index, open_source(part.source)
            except InputError as error:
                refusals.append(error)

    rest = opened()
    if not (first := next(rest, None)):
        raise refusals[0]
    done, current = first

    def blocks() -> Generator[Readings, None, None]:
        nonlocal current, done
        for done, current in itertools.chain([first], rest):
            with closing(current.blocks):
                for block in current.blocks:
                    if current.formats and block.sensor is None and not len(block):  # an archive's own warnings
                        yield block
                        continue
                    sensor = "/".join(filter(None, (parts[done].sensor, block.sensor))) or None
                    formats[sensor] = current.formats.get(block.sensor, current.format)
                    yield replace(block, sensor=sensor)
        if notes := (*warnings, *(f"left out: {refusal}" for refusal in refusals)):
            yield Readings(Description(), warnings=notes)

    return Recording(current.format, blocks(), lambda: (done + (current.progress() or 0)) / len(parts), formats)


def _passed_over(paths: list[PurePosixPath], reason: str) -> list[str]:
    more = f" and {len(paths) - MAX_NAMED:,} more" * (len(paths) > MAX_NAMED)
    return [printable(f"passed over, as {reason}: {', '.join(map(str, paths[:MAX_NAMED]))}{more}")] * bool(paths)


def _short_names(paths: list[PurePosixPath]) -> list[str]:
    """The least that tells the paths apart: nothing for one, else their folders, their names or both."""
    distinct = len(set(paths))
    if distinct == 1:
        return [""] * len(paths)
    choices = [p.parent.name for p in paths], [p.stem for p in paths], [str(p.parent / p.stem) for p in paths]
    return next((names for names in choices if all(names) and len(set(names)) == distinct), list(map(str, paths)))
