"""How a recording is to be read, found before any of it is played: what has been announced can't be tracked again."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Generator
from contextlib import closing

from imu_drivers.readings import Readings
from imu_service.core.judge.judge import Hindsight, judge_recording
from imu_service.core.options import Options


class Verdicts:
    """Kept for the latest options, since every seek needs them, and so do the slider's marks."""

    def __init__(
        self, open_blocks: Callable[[Options], Generator[Readings, None, None]], stopping: threading.Event
    ) -> None:
        self._open_blocks, self._stopping, self._lock = open_blocks, stopping, threading.Lock()
        self._latest: tuple[Options, Hindsight] | None = None

    def under(self, options: Options) -> Hindsight:
        with self._lock:
            if not self._latest or self._latest[0] != options:
                with closing(self._open_blocks(options)) as blocks:
                    wanted = itertools.takewhile(lambda _: not self._stopping.is_set(), blocks)
                    self._latest = options, judge_recording(wanted, options)
            return self._latest[1]
