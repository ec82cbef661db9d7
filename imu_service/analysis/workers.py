"""`--jobs`: recordings side by side, each worker a process of its own."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from imu_service.analysis.child_process import start_child
from imu_service.analysis.job import Job, Outcome, run_job
from imu_service.core.options import OptionError
from imu_service.export.output_file import discard_draft


def run_in_parallel(jobs: Sequence[Job], count: int) -> Generator[Outcome, None, None]:
    """The Outcomes in the order of the jobs. A worker that dies fails only the job that it had.

    The standard library's pools either fail every job or hang when a worker is killed, as for want of memory.
    """
    waiting = deque(enumerate(jobs))
    busy: dict[object, _Worker] = {}
    done: dict[int, Outcome] = {}
    try:
        for wanted in range(len(jobs)):
            while wanted not in done:
                while waiting and len(busy) < count:
                    worker = _Worker()
                    busy[worker.pipe] = worker
                    worker.begin(*waiting.popleft())
                for pipe in wait([worker.pipe for worker in busy.values()]):
                    worker = busy[pipe]
                    done[worker.index] = worker.outcome()
                    if waiting and worker.process.is_alive():
                        worker.begin(*waiting.popleft())
                    else:
                        busy.pop(pipe).stop()
            yield done.pop(wanted)
    finally:
        for worker in busy.values():
            worker.stop()


class _Worker:
    index: int
    _job: Job

    def __init__(self) -> None:
        self.process, self.pipe = start_child(_work)

    def begin(self, index: int, job: Job) -> None:
        self.index, self._job = index, job
        with suppress(OSError):  # it has died, which `outcome` tells
            self.pipe.send(job)

    def outcome(self) -> Outcome:
        try:
            answer: Outcome | OptionError = self.pipe.recv()
        except (EOFError, OSError):
            self.process.join()
            cause = f"the process that read {self._job.path} died (exit code {self.process.exitcode})"
            return Outcome(self._job, error=f"{cause}: if memory ran out, try fewer --jobs")
        if isinstance(answer, OptionError):
            raise answer
        return answer

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()
        for path in self._job.destinations.values():
            discard_draft(path, self.process.pid or 0)


def _work(pipe: Connection) -> None:
    while True:
        try:
            pipe.send(run_job(pipe.recv()))
        except OptionError as error:
            pipe.send(error)
