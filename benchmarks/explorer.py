"""The explorer on a million rows: opening it against `replay`, and the time of a zoom."""

from __future__ import annotations

import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import psutil
from files import HZ, table, write
from results import COMMAND, Result, at_most, best_s, megabytes, print_table, seconds, within

ROWS, SPIN_ROWS = 1_000_000, 1000
COLUMNS = 2048  # what the page asks for on a desktop
ZOOMS = 200


@contextmanager
def _opened(path: Path) -> Iterator[tuple[httpx.Client, int]]:
    """From the command's start to what the page needs for its first picture. Gives a client for the sensor."""
    command = [*COMMAND, "view", "--no-browser", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            url = f"{process.stdout.readline().split()[-1]}/v1/explorer"
            with httpx.Client(base_url=url, trust_env=False, verify=False, timeout=120) as client:
                [recording] = client.get("recordings").json()["recordings"]
                analysis = client.post(f"recordings/{recording['id']}/analyses", json={}).json()["id"]
                while not (result := client.get(f"analyses/{analysis}").raise_for_status().json().get("result")):
                    pass
                if len(result["sensors"][0]["spins"]) != ROWS // SPIN_ROWS // 2:
                    raise RuntimeError("the explorer did not find every spin")
                client.base_url = f"{url}/analyses/{analysis}/sensors/0"
                _zoom_s(client, 0, ROWS / HZ)
                yield client, process.pid
        finally:
            process.terminate()


def _zoom_s(client: httpx.Client, from_t: float, to_t: float) -> float:
    start_s = time.perf_counter()
    client.get("window", params={"from_t": from_t, "to_t": to_t, "columns": COLUMNS}).raise_for_status().json()
    return time.perf_counter() - start_s


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "recording.csv")
        write(path, table(ROWS, SPIN_ROWS))
        opening_s, replay_s = float("inf"), float("inf")
        for _ in range(3):
            replay_s = min(replay_s, *best_s(lambda: subprocess.check_output([*COMMAND, "replay", path]), repeats=1))
            start_s = time.perf_counter()
            with _opened(path):
                opening_s = min(opening_s, time.perf_counter() - start_s)
        yield within("`view` of a million rows, to its first plot", opening_s, "`replay`", replay_s, 1.5, seconds)

        random = np.random.default_rng(0)
        spans_s = np.exp(random.uniform(np.log(4 / HZ), np.log(ROWS / HZ), ZOOMS))
        starts_t = random.uniform(0, ROWS / HZ - spans_s)
        with _opened(path) as (client, pid):
            times_s = [_zoom_s(client, *span) for span in np.column_stack([starts_t, starts_t + spans_s]).tolist()]
            memory_bytes = psutil.Process(pid).memory_info().rss
        yield at_most(f"the slowest of {ZOOMS} zooms, from 4 samples to all", max(times_s), 0.1, seconds)
        yield at_most("the server's memory after them", memory_bytes, 250e6, megabytes)


if __name__ == "__main__":
    print_table(measure())
