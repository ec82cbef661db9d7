"""`replay` as a whole process: a long file against pandas and SciPy, other spellings of it, and many small files."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import psutil
from results import COMMAND, Result, at_most, best_s, faster, megabytes, seconds, within
from scipy.spatial.transform import Rotation

ROWS, HZ, SPINS = 3_000_000, 200, 4000
NOISE_DEG = 0.05
SMALL_FILES, SMALL_ROWS = 100, 12_000
REPLAY = [*COMMAND, "replay", "--json"]
PEERS = str(Path(__file__).with_name("peers.py"))


def table(rows: int, spin_rows: int = ROWS // SPINS // 2) -> pl.DataFrame:
    """Spins at a turn a second, with as many rows of rest after each."""
    count = np.arange(rows)
    angles_deg = np.cumsum(360 / HZ * (count // spin_rows % 2))
    noise_deg = np.random.default_rng(0).normal(0, NOISE_DEG, (rows, 3))
    attitude = Rotation.from_rotvec(np.outer(angles_deg, [0, 0.6, 0.8]), degrees=True)
    q = (attitude * Rotation.from_rotvec(noise_deg, degrees=True)).as_quat(scalar_first=True)
    return pl.DataFrame({"time_s": count / HZ, **dict(zip(("qw", "qx", "qy", "qz"), q.T, strict=True))})


def write(path: Path, rows: pl.DataFrame) -> None:
    rows.write_csv(path, float_precision=6)


def _respelt(csv: Path, path: Path, cell: Callable[[str], pl.Expr], header: str = "") -> Path:
    texts = pl.read_csv(csv, infer_schema=False)
    with path.open("wb") as file:
        file.write(header.encode())
        lines = texts.select(pl.concat_str([cell(name) for name in texts.columns], separator=" "))
        lines.write_csv(file, include_header=False, quote_style="never")
    return path


def _replay(*arguments: object) -> Callable[[], bytes]:
    return partial(subprocess.check_output, [*REPLAY, *map(str, arguments)], stderr=subprocess.DEVNULL)


def _peak_bytes(path: Path) -> int:
    """Of all its processes together, with the pages that they share counted in each.

    A short file would take one process by itself, so two are asked for.
    """
    peak_bytes = 0
    with psutil.Popen([*REPLAY, "--jobs", "2", path], stdout=subprocess.DEVNULL) as replay:
        while replay.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in (replay, *replay.children())))
            time.sleep(0.005)
    return peak_bytes


def _long_file(folder: Path) -> Iterator[Result]:
    write(csv := folder / "long.csv", table(ROWS))
    spellings = {
        "as labelled text": _respelt(csv, folder / "labelled.txt", lambda name: f"{name}: " + pl.col(name)),
        "aligned with spaces": _respelt(
            csv, folder / "aligned.txt", lambda name: pl.col(name).str.pad_start(12), "time_s qw qx qy qz\n"
        ),
    }
    for path in (csv, *spellings.values()):
        if len(json.loads(_replay(path)())["spins"]) != SPINS:
            raise RuntimeError(f"replay did not find every spin in {path.name}")
    peer = partial(subprocess.check_output, [sys.executable, PEERS, "analyse", csv])
    alone = _replay("--jobs", 1, csv)
    peer_s, alone_s, csv_s, *others_s = best_s(peer, alone, *map(_replay, (csv, *spellings.values())), repeats=5)
    yield faster(f"`replay` of 3 M noisy rows at {HZ} Hz, {SPINS:,} spins", csv_s, "pandas and SciPy", peer_s, 2.5)
    yield faster("the same", csv_s, "in one process", alone_s, None)
    for spelling, time_s in zip(spellings, others_s, strict=True):
        yield within(f"the same rows {spelling}", time_s, "CSV", csv_s, 1.5, seconds)
    long_bytes = _peak_bytes(csv)
    write(csv, table(ROWS // 10))
    yield within("its peak memory", long_bytes, "300,000 rows", _peak_bytes(csv), 1.5, megabytes)
    yield at_most("its peak memory", long_bytes, 250e6, megabytes)


def _small_files(folder: Path) -> Iterator[Result]:
    paths, rows = [folder / f"take-{number}.csv" for number in range(SMALL_FILES)], table(SMALL_ROWS)
    for path in paths:
        write(path, rows)
    all_s, one_s = best_s(_replay(*paths), _replay("--jobs", 1, *paths), repeats=3)
    yield faster(f"{SMALL_FILES} recordings of a minute, on {os.cpu_count()} cores", all_s, "one core", one_s, None)


def measure() -> Iterator[Result]:
    for work in (_long_file, _small_files):
        with tempfile.TemporaryDirectory() as scratch:
            yield from work(Path(scratch))
