"""The running whole, without HTTP: the hub, the store, the recordings, and every thread."""

from __future__ import annotations

import itertools
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from imu_drivers.errors import InputError, printable
from imu_service.core.options import OptionError
from imu_service.live.alerts import AlertMonitor
from imu_service.live.data_folder import RECORDINGS_NAME
from imu_service.live.hub import Hub
from imu_service.live.kept.options import SensorOptions
from imu_service.live.recorder import Recordings
from imu_service.live.sensor import LocalSensor
from imu_service.live.settings import ServiceSettings
from imu_service.live.sources.spec import Kind
from imu_service.live.store import NO_ROOM_ERRNOS, KeptRow, Store, StoreError

UPKEEP_INTERVAL_S = 0.5
KEEP_TURNS_INTERVAL_S = 0.7  # with the time that a write takes, a power cut then loses under a second
KEEP_CORRECTIONS_INTERVAL_S = 5.0
ALERT_INTERVAL_S = 0.1  # silences are judged this often; states are judged as they come
SECONDS_PER_DAY = 86_400
MAX_LABEL_LENGTH = 128
STOP_TIMEOUT_S = 0.6  # for all threads together; one that is still blocked then is left behind

log = logging.getLogger(__name__)


@dataclass
class OutputHealth:
    name: str  # shown in the metrics, so it holds no secret
    sent: int = 0
    dropped: int = 0
    failing: bool = False


@dataclass
class BrokerHealth:
    """One connection, as the metrics show it."""

    url: str
    connected: bool = False
    connections: int = 0
    received: int = 0
    dropped: Counter[str] = field(default_factory=Counter)  # by reason


class Service:
    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self.hub = Hub(Store(settings.data if settings.durable else None))
        self.recordings = Recordings(settings.data / RECORDINGS_NAME, settings.rotate_bytes, settings.quota_bytes)
        self.stopping = threading.Event()
        self.brokers: list[BrokerHealth] = []
        self.outputs: list[OutputHealth] = []
        self.alerts = AlertMonitor(self.hub, settings.alerts)
        self.reserved_names: set[str] = set()
        self.configured_as: dict[str, None] = {}  # the names under which options were looked up, in order
        self._labels: dict[str, str] = {}  # by name, where they differ
        self.on_new_sensor: Callable[[LocalSensor], None] = self._record if settings.record else lambda sensor: None
        self._threads: dict[threading.Thread, bool] = {}  # and whether `stop` waits for it
        self._started = False
        self._lock = threading.RLock()

    @property
    def local_sensors(self) -> list[LocalSensor]:
        return [sensor for sensor in self.hub.sensors.values() if isinstance(sensor, LocalSensor)]

    def reserve_name(self, wanted: str | None = None, label: str | None = None) -> str:
        """The wanted name, numbered if it is taken; or the first free one of imu0, imu1…"""
        numbered = (f"{wanted}_{n + 2}" if wanted else f"imu{n}" for n in itertools.count())
        with self._lock:
            name = next(
                name for name in itertools.chain([wanted], numbered) if name and name not in self.reserved_names
            )
            self.reserved_names.add(name)
            if label:
                self._labels[name] = printable(label)[:MAX_LABEL_LENGTH]
        return name

    def options_for(self, name: str) -> SensorOptions:
        """As flags, variables and the config file give them. The file may know a sensor by its label."""
        known_as = self._labels.get(name, name)
        self.configured_as[known_as] = None
        return SensorOptions(self.settings.options_for(known_as), self.settings.given_for(known_as))

    def add_sensor(
        self,
        name: str,
        kind: Kind,
        source: str,
        like: LocalSensor | SensorOptions | None = None,
        label: str | None = None,
    ) -> LocalSensor:
        """It takes the flags of `like`, or else those given for its own name."""
        options = like.given_options if isinstance(like, LocalSensor) else like or self.options_for(name)
        if kind == "stdin":  # it can't be read again, so the meaning of its columns is settled at the start
            options = options.locking(("columns", "time_unit"))
        label = self._labels.get(name) or printable(label or name)[:MAX_LABEL_LENGTH]
        sensor = LocalSensor(name, label, kind, printable(source), options, self.hub, self.settings)
        if not label.isascii():
            with suppress(StoreError):  # its events then show under its name
                self.hub.store.keep_label(name, label)
        self.on_new_sensor(sensor)
        self.hub.add_sensor(sensor)
        return sensor

    def spawn(self, work: Callable[[], None], sensor: LocalSensor | None = None, wait_for_it: bool = True) -> None:
        """Run `work` on a thread of its own once the service has started. If it fails, only that sensor ends."""
        name = sensor.name if sensor else "service"
        thread = threading.Thread(target=self._guarded, args=(work, sensor), name=name, daemon=True)
        with self._lock:
            self._threads[thread] = wait_for_it
            if self._started:
                thread.start()

    def start(self) -> None:
        self._repeat(self._keep_up, UPKEEP_INTERVAL_S)
        self._repeat(self.save_corrections, KEEP_CORRECTIONS_INTERVAL_S)
        self._repeat(self.save_turns, KEEP_TURNS_INTERVAL_S)
        if self.settings.alerts:
            self._repeat(self.alerts.tick, ALERT_INTERVAL_S)
        with self._lock:
            self._started = True
            for thread in self._threads:
                thread.start()

    def stop(self) -> None:
        """End every source. Open spins end as cut, and are stored and announced."""
        if self.stopping.is_set():
            return
        self.stopping.set()
        deadline = time.monotonic() + STOP_TIMEOUT_S
        for thread, wait_for_it in list(self._threads.items()):
            if wait_for_it and thread.is_alive():
                thread.join(max(0.0, deadline - time.monotonic()))
        for sensor in self.local_sensors:
            self._guarded(sensor.interrupt, sensor)
        for sensor in self.local_sensors:
            sensor.stop_recording(self.recordings)
        self.save_turns(exactly=True)
        self.save_corrections()
        self.hub.store_waiting()
        if unstored := self.hub.unstored().total():
            log.error("%d events could not be stored: check the data folder's disk", unstored)

    def close(self) -> None:
        self.stop()
        self.hub.store.close()

    def save_turns(self, exactly: bool = False) -> None:
        try:
            self._save(lambda sensor: sensor.keeper.unsaved_turns(exactly))
            self.hub.turns_error = None
        except StoreError as error:
            self.hub.turns_error = f"the turns are not being kept, since {error}"

    def save_corrections(self) -> None:
        with suppress(StoreError):  # the next round tries again, and they can be learnt again
            self._save(lambda sensor: sensor.keeper.unsaved_corrections(sensor.learnt_corrections))

    def _save(self, unsaved: Callable[[LocalSensor], list[KeptRow]]) -> None:
        """Write the rows of all sensors in one commit. No sensor's lock is held while the disk works."""
        with self.hub.store.keeping:
            changes = {}
            for sensor in self.local_sensors:
                with sensor.lock:
                    changes[sensor] = unsaved(sensor)
            self.hub.store.keep(itertools.chain(*changes.values()))
            for sensor, rows in changes.items():
                with sensor.lock:
                    sensor.keeper.note_written(rows)

    def _record(self, sensor: LocalSensor) -> None:
        try:
            sensor.start_recording(self.recordings)
        except OSError as error:
            if error.errno not in NO_ROOM_ERRNOS:
                raise InputError(f"can't record in {self.settings.data} ({error.strerror}): change --data") from None
            log.error("%s is not recorded, since the disk is full: make room, and press Record", sensor.name)

    def _repeat(self, work: Callable[[], None], interval_s: float) -> None:
        def run() -> None:
            while not self.stopping.wait(interval_s):
                self._guarded(work, None)

        self.spawn(run)

    def _keep_up(self) -> None:
        self.hub.store_waiting()
        for sensor in self.local_sensors:
            sensor.announce()
        with suppress(StoreError):  # the next round tries again
            now_unix = self.hub.store.follow_clock()
            if self.settings.keep_days:
                self.hub.store.delete_stored_before(now_unix - self.settings.keep_days * SECONDS_PER_DAY)

    @staticmethod
    def _guarded(work: Callable[[], None], sensor: LocalSensor | None) -> None:
        try:
            work()
        except Exception as error:
            message = explain(error)
            if sensor:
                sensor.set_status("ended", message)


def explain(error: Exception) -> str:
    """What to tell the user. A fault of our own is logged in full."""
    if isinstance(error, InputError | OptionError):
        return printable(str(error))
    log.error("internal error", exc_info=error)
    return f"internal error ({type(error).__name__}): please report it, with the service's log"
