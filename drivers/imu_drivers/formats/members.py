"""The files of a folder or an archive as one recording."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from pathlib import PurePosixPath
from typing import NamedTuple

from imu_drivers.errors import InputError, printable
from imu_drivers.formats.archives import Members
from imu_drivers.formats.recording import Recording
from imu_drivers.formats.signatures import why_unread
from imu_drivers.formats.source import Source
from imu_drivers.readings import Readings


class Part(NamedTuple):
    source: Source
    sensor: str  # "" where the recording has no other


def choose(label: str, members: Members, rank_of: Callable[[Source], int | None]) -> list[Part]:
    """In each folder, the files with the most direct form of attitude, which is the lowest rank."""
    ranked: defaultdict[PurePosixPath, dict[PurePosixPath, tuple[int, bool]]] = defaultdict(dict)
    refusals = []
    for path, member in members.items():
        try:
            if (rank := rank_of(member)) is not None:
                ranked[path.parent][path] = rank, "uncalibrated" in path.name.lower()
        except InputError as error:
            refusals.append(error)
    chosen = [path for ranks in ranked.values() for path, rank in ranks.items() if rank == min(ranks.values())]
    if not chosen:
        nothing = InputError(printable(f"{label} holds no file with an attitude or a gyro: name a file to see why"))
        named = (each.error(why) for each in members.values() if (why := why_unread(each.head)))
        raise refusals[0] if refusals else next(named, nothing)
    members[chosen[0]].warnings += [f"left out: {refusal}" for refusal in refusals[:5]]
    # The parts of a ROS 2 bag follow one another, and are no sensors.
    owners = [path.parent if path.with_name("metadata.yaml") in members else path for path in chosen]
    return [Part(members[path], name) for path, name in zip(chosen, _short_names(owners), strict=True)]


def chained(parts: list[Part], open_source: Callable[[Source], Recording]) -> Recording:
    current, done = open_source(parts[0].source), 0

    def blocks() -> Generator[Readings, None, None]:
        nonlocal current, done
        for done, part in enumerate(parts):
            current = open_source(part.source) if done else current
            with closing(current.blocks):
                for block in current.blocks:
                    yield replace(block, sensor="/".join(filter(None, (part.sensor, block.sensor))) or None)

    return Recording(current.format, blocks(), lambda: (done + (current.progress() or 0)) / len(parts))


def _short_names(paths: list[PurePosixPath]) -> list[str]:
    """The least that tells the paths apart: nothing for one, else their folders, their names or both."""
    distinct = len(set(paths))
    if distinct == 1:
        return [""] * len(paths)
    choices = [p.parent.name for p in paths], [p.stem for p in paths], [str(p.parent / p.stem) for p in paths]
    return next((names for names in choices if all(names) and len(set(names)) == distinct), list(map(str, paths)))
