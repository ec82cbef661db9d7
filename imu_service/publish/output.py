"""What every --publish output is, and how they are run."""

from __future__ import annotations

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from imu_drivers.errors import printable
from imu_service.live.hub import Hub, Listener
from imu_service.live.service import OutputHealth, explain

if TYPE_CHECKING:
    from imu_service.publish.mqtt.publisher import Publisher

STOP_TIMEOUT_S = 0.35  # for all of them together to send what a stop has cut short; one that hangs is left behind
RESTART_S = 2.0  # after a fault of our own

log = logging.getLogger(__name__)


class Output(Listener, ABC):
    """The hub calls it on the sensors' threads, where it only queues the work. All waiting is done in `run`."""

    def __init__(self, name: str) -> None:
        self.health = OutputHealth(name)
        self._problem: str | None = None

    @abstractmethod
    def run(self, stopping: threading.Event) -> None:
        """On a thread of its own. It looks at `stopping` at least ten times a second, unless a receiver holds it up."""

    def report(self, problem: str | None) -> None:
        """None when all is well. Each change is logged once."""
        if problem != self._problem:
            self._problem, self.health.failing = problem, problem is not None
            news = f"{problem}; trying again" if problem else "sending again"
            log.warning("%s", printable(f"{self.health.name}: {news}"))


@contextmanager
def running(hub: Hub, outputs: Sequence[Output | Publisher]) -> Iterator[None]:
    """They outlast the service's own threads, so that the spins which a stop cuts are sent too."""
    stopping = threading.Event()
    threads = [threading.Thread(target=_keep_running, args=(each, stopping), daemon=True) for each in outputs]
    for output, thread in zip(outputs, threads, strict=True):
        hub.add_listener(output)
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        deadline_s = time.monotonic() + STOP_TIMEOUT_S
        for thread in threads:
            thread.join(max(0.0, deadline_s - time.monotonic()))


def _keep_running(output: Output | Publisher, stopping: threading.Event) -> None:
    while True:
        try:
            output.run(stopping)
            return
        except Exception as error:
            explain(error)  # which logs it
            if stopping.wait(RESTART_S):
                return
