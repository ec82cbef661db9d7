"""Recordings in turn or side by side, whichever is quicker. The results are the same, and come in the same order."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

from imu_drivers.errors import InputError, printable
from imu_service.analysis.job import Job, Outcome, run_job, write_results
from imu_service.analysis.reader import MAX_SENSORS, is_stream
from imu_service.export.output_file import discard_draft

DEFAULT_MAX_WORKERS = 8  # each takes up to a few hundred MB
# What could be replayed while a worker starts.
FILES_WORTH_A_WORKER = 12
BYTES_WORTH_A_WORKER = 20_000_000
MAX_COUNTED_FILES = FILES_WORTH_A_WORKER * DEFAULT_MAX_WORKERS  # in a folder: more would change nothing

Progress = Callable[[str, float | None], None]  # a label, and the fraction that is done


def run_batch(jobs: Sequence[Job], workers: int | None, on_progress: Progress) -> Generator[Outcome, None, None]:
    count = worker_count(jobs, workers)
    if count > 1 and len(jobs) == 1:
        on_progress(printable(jobs[0].path.name), None)
        yield _run_in_shares(jobs[0], count)
    elif count > 1:
        with closing(run_in_parallel(jobs, count)) as outcomes:
            for done in range(len(jobs)):
                on_progress(f"{done} of {len(jobs)} files", done / len(jobs))
                yield next(outcomes)
    else:
        for index, job in enumerate(jobs, 1):
            label = printable(job.path.name) + f" ({index} of {len(jobs)})" * (len(jobs) > 1)
            yield run_job(replace(job, on_two_cores=_takes_two_cores(job, workers)), partial(on_progress, label))


def run_in_parallel(jobs: Sequence[Job], count: int) -> Generator[Outcome, None, None]:
    """The Outcomes in the order of the jobs. A worker that dies fails only the job that it had."""
    from imu_service.analysis.workers import WorkerDied, Workers

    workers = Workers(count)
    try:
        futures = deque(workers.submit(run_job, job) for job in jobs)
        for job in jobs:
            try:
                yield workers.result_of(futures.popleft())
            except WorkerDied as error:
                yield Outcome(job, error=f"{error} on {job.path}: if memory ran out, try fewer --jobs")
    finally:
        workers.close()
        for path in (path for job in jobs for path in job.destinations.values()):
            discard_draft(path)


def worker_count(jobs: Sequence[Job], wanted: int | None) -> int:
    """Unless the user says, as many as there are cores, and work enough to pay for their start."""
    if any(is_stream(job.path) for job in jobs):
        return 1
    sizes = [size for job in jobs for size in _file_sizes(job.path)]
    work = len(sizes) / FILES_WORTH_A_WORKER + sum(sizes) / BYTES_WORTH_A_WORKER
    most = len(sizes) if len(jobs) == 1 and _can_be_shared(jobs[0]) else len(jobs)
    return max(1, min(wanted or min(_cores(), DEFAULT_MAX_WORKERS, int(work)), most))


def _takes_two_cores(job: Job, wanted: int | None) -> bool:
    if wanted:
        return wanted > 1 and not is_stream(job.path)
    return _cores() > 1 and sum(_file_sizes(job.path)) > BYTES_WORTH_A_WORKER


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _file_sizes(path: Path) -> list[int]:
    with suppress(OSError):
        files = (each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]
        return [file.stat().st_size for file in islice(files, MAX_COUNTED_FILES)]
    return []


def _can_be_shared(job: Job) -> bool:
    """A folder is one recording, whose sensors are its files. An export has one writer; a bag is one stream."""
    is_folder = os.path.isdir(job.path) and not os.path.exists(job.path / "metadata.yaml")  # noqa: PTH110, PTH112
    return is_folder and job.sensor is None and "out" not in job.destinations


def _run_in_shares(job: Job, count: int) -> Outcome:
    shares = list(run_in_parallel([replace(job, destinations={}, share=(k, count)) for k in range(count)], count))
    summaries = [summary for share in shares for summary in share.summaries]
    if any(share.error for share in shares) or not 0 < len(summaries) <= MAX_SENSORS:
        return run_job(job)  # what is an error in a share may be none in the whole, and the reverse
    outcome = Outcome(
        job,
        summaries,
        {sensor: envelope for share in shares for sensor, envelope in share.envelopes.items()},
    )
    try:
        write_results([outcome], job.destinations, outcome.notices.append)
    except InputError as error:
        return Outcome(job, error=str(error), notices=outcome.notices)
    return outcome
