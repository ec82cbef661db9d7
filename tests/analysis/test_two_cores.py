"""A long recording's stages side by side: the reader ahead on a thread, and the detectors in a second process."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

from imu_drivers.readings import Description, Readings
from imu_service.analysis import batch, detector_process
from imu_service.analysis.job import Job, run_job
from imu_service.analysis.reader import AHEAD_ROWS, read_ahead
from imu_service.analysis.workers import WorkerDied, Workers
from imu_service.core.options import Options
from tests.support.cli import until
from tests.support.takes import about_z, write_states

HZ, SPINS = 200, 150


@pytest.fixture(scope="module")
def long_pair(tmp_path_factory):
    """Two sensors with more samples than the slots hold, which turn 720° and -360° at a time, in three segments."""
    rows = np.arange(SPINS * 4 * HZ)
    t, turned, segment = rows / HZ, np.cumsum(rows // HZ % 4 == 1) / HZ, rows * 3 // len(rows)
    wrist, ankle = (
        about_z(t, degrees * turned, sensor=name, segment=segment)
        for name, degrees in (("wrist", 720), ("ankle", -360))
    )
    blocks = [states[start : start + 25_000] for start in rows[::25_000] for states in (wrist, ankle)]
    return write_states(tmp_path_factory.mktemp("long") / "pair.csv", *blocks)


def test_two_processes_find_what_one_finds(command, long_pair):
    one, two = (command(long_pair, "--json", "--jobs", jobs) for jobs in (1, 2))
    assert (two.code, two.out == one.out, multiprocessing.active_children()) == (0, True, [])
    for line, degrees in zip(two.lines, (720, 360), strict=True):
        assert [round(spin["degrees"]) for spin in line["spins"]] == [degrees] * SPINS
        assert [trick["id"] for trick in line["tricks"]] == list(range(1, SPINS + 1))


def test_a_second_process_starts_only_where_it_pays(take, long_pair, monkeypatch):
    def takes_two(path, jobs=None, cores=2):
        monkeypatch.setattr(batch, "_cores", lambda: cores)
        return batch._takes_two_cores(Job(path, Options()), jobs)

    monkeypatch.setattr(batch, "BYTES_WORTH_A_WORKER", long_pair.stat().st_size - 1)
    assert [takes_two(long_pair), takes_two(take, jobs=2)] == [True, True]
    assert not any([takes_two(take), takes_two(long_pair, cores=1), takes_two(long_pair, 1), takes_two(Path("-"), 2)])


def test_a_second_process_that_dies_gives_an_error_and_no_part_of_the_spins(long_pair):
    def kill_it(fraction):
        for process in multiprocessing.active_children():
            process.kill()

    outcome = run_job(Job(long_pair, Options(), on_two_cores=True), kill_it)
    assert outcome.summaries == []
    assert "died" in outcome.error
    assert "--jobs 1" in outcome.error


def test_a_script_beside_the_recordings_is_not_taken_for_a_standard_module(take):
    (take.parent / "signal.py").write_text("raise SystemExit('my own signal processing')")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONSAFEPATH"}
    for files in ([take], [take, take]):
        command = [sys.executable, "-P", "-m", "imu_service", "replay", "--jobs", "2", *files]  # -P: as when installed
        done = subprocess.run(command, cwd=take.parent, env=environment, capture_output=True, text=True, check=False)
        assert (done.returncode, done.stderr) == (0, "")


def test_one_process_does_it_all_where_no_second_can_start(command, take, monkeypatch):
    def refuse():
        raise OSError("no shared memory")

    monkeypatch.setattr(detector_process, "_DetectorProcess", refuse)
    assert [round(spin["degrees"]) for spin in command(take, "--json", "--jobs", 2).lines[0]["spins"]] == [716, 360]


def test_the_reader_gets_past_short_blocks_stops_at_its_limit_and_closes_the_file():
    read_rows, closed = [], threading.Event()

    def blocks():
        try:
            while True:
                for rows in (1, 1, 30_000):
                    read_rows.append(rows)
                    yield Readings(Description(), quaternion=np.zeros((rows, 4)))
        finally:
            closed.set()

    ahead = read_ahead(blocks())
    next(ahead)
    until(lambda: sum(read_rows) > AHEAD_ROWS, "reading ahead")
    ahead.close()
    assert closed.is_set()
    assert sum(read_rows) < AHEAD_ROWS + 30_000


def test_no_task_waits_for_ever_on_a_pool_whose_worker_was_killed_at_its_start():
    with closing(Workers()) as workers:
        first = workers.submit(time.sleep, 600)
        last = [workers.submit(len, bytes(100_000)) for _ in range(20)][-1]  # more than its pipe holds
        for process in multiprocessing.active_children():
            process.kill()
        with pytest.raises(WorkerDied):
            workers.result_of(first)
        with suppress(WorkerDied):  # it succeeds if the worker had begun, and so was replaced
            workers.result_of(last)
        assert workers.result_of(workers.submit(len, "again")) == 5
