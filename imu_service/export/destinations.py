"""Where `--out`, `--spins`, `--tricks` and `--report` go, checked before any work is done. Free of NumPy."""

from __future__ import annotations

import os
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from imu_drivers.formats.neighbours import neighbours_by_word
from imu_drivers.formats.source import Source
from imu_service.core.options import OptionError

PLACEHOLDER = "{name}"
TABLE_EXTENSIONS = (".csv", ".parquet", ".xlsx")
EXTENSIONS = {
    "out": (".csv", ".parquet", ".jsonl", ".ndjson", ".xlsx", ".tum", ".txt", ".mcap"),
    "spins": TABLE_EXTENSIONS,
    "tricks": TABLE_EXTENSIONS,
    "report": (".html", ".htm"),
}

Destinations = dict[str, Path]  # by flag
_Identity = tuple[int, int]  # device and inode: the same under any name, link or letter case


def plan_destinations(inputs: Sequence[Path], given: Mapping[str, Path]) -> tuple[list[Destinations], Destinations]:
    """Each input's own files, and those that cover all inputs. Raises OptionError for any that can't be written."""
    shared = {flag: path for flag, path in given.items() if len(inputs) > 1 and PLACEHOLDER not in str(path)}
    if "out" in shared:
        example = Path(PLACEHOLDER + "-states" + given["out"].suffix)
        raise OptionError(f"--out takes one recording's states: for several, put {PLACEHOLDER} in it, as in {example}")
    own = [
        {flag: Path(str(path).replace(PLACEHOLDER, name)) for flag, path in given.items() if flag not in shared}
        for name in _names(inputs)
    ]
    read = {identity for path in inputs for identity in _identities(path)} if given else set()
    taken: set[str] = set()
    for destinations in (*own, shared):
        for flag, path in destinations.items():
            check_destination(flag, path, EXTENSIONS[flag], read)
            if (key := str(path.resolve()).casefold()) in taken:
                raise OptionError(f"--{flag} {path} would be written twice: give each output a name of its own")
            taken.add(key)
    return own, shared


def _names(inputs: Sequence[Path]) -> list[str]:
    """The files' names without extension, behind as many of their folders as it takes to tell them apart."""
    paths = [Path("stdin") if str(path) == "-" else Path(os.path.normpath(path.absolute())) for path in inputs]
    parts = [(*path.parent.parts[1:], Path(path.name.removesuffix(".gz")).stem) for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["-".join(part[-depth:]) for part in parts]
        if len({name.casefold() for name in names}) == len(names):
            return names
    return [path.name for path in paths]


def _identities(source: Path) -> set[_Identity]:
    """Of every file that a source may be read from. Stdin may be a redirected file."""
    found = set()
    with suppress(OSError, ValueError):
        if str(source) == "-":
            return {_identity(os.fstat(0))}
        for path in _files(source):
            with suppress(OSError):
                found.add(_identity(path.stat()))
    return found


def _files(source: Path) -> Iterable[Path]:
    if source.name == "metadata.yaml":  # it stands for its ROS 2 bag
        source = source.parent
    if source.is_dir():
        return source.rglob("*")
    return [source, *(sibling.path for sibling in neighbours_by_word(Source.of_file(source)).values() if sibling.path)]


def _identity(status: os.stat_result) -> _Identity:
    return status.st_dev, status.st_ino


def check_destination(flag: str, path: Path, extensions: Sequence[str], read: Container[_Identity] = ()) -> None:
    if path.suffix.lower() not in extensions:
        raise OptionError(f"--{flag} takes a file that ends in {', '.join(extensions)}, not {path}")
    try:
        fault = _fault(path, read)
    except (OSError, RuntimeError) as error:  # a name that is too long, or links in a circle
        fault = f"{getattr(error, 'strerror', error)}: pick another name"
    if fault:
        raise OptionError(f"can't write --{flag} {path}: {fault}")


def _fault(path: Path, read: Container[_Identity]) -> str | None:
    folder = path.resolve().parent
    if not folder.is_dir():
        return f"there is no folder {folder}; create it first"
    if path.exists() and _identity(path.stat()) in read:
        return "it is an input, which is never replaced; pick another name"
    if path.exists() and not path.is_file():
        return "it is a folder or a device; name a file"
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        return "no permission; pick another name or folder"
    return None
