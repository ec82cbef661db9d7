"""The recordings that the explorer may show, and what has been read of them. Free of NumPy.

A page names a recording only by its id, so no request can reach another file. An Analysis is one recording read with
one set of options, into a folder of its own; the few that were used last are kept. One TaskRunner makes analyses and
exports, in turn. Another reads each recording of a folder once, for the list.
"""

from __future__ import annotations

import secrets
import shutil
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from imu_drivers.errors import InputError
from imu_service.analysis.explorer.flags import changed_options
from imu_service.analysis.explorer.runner import TaskRunner
from imu_service.analysis.explorer.scratch import RESULT_FILE, Scratch, no_room
from imu_service.analysis.workers import Stopped
from imu_service.core.options import Options
from imu_service.core.records import Json

MAX_ANALYSES = 4  # the one in view, one that is laid over it, and the two before; each takes 90 bytes of disk a sample
MAX_UPLOADS = 3  # kept at a time
MAX_EXPORTS = 4  # under way, or kept for their download
MAX_UPLOADED_SAMPLES = 5_000_000  # in one analysis: 450 MB of disk


def _new_id() -> str:
    return secrets.token_hex(8)


@dataclass
class ListedRecording:
    path: Path
    name: str  # what people and the `replay` command call it
    id: str = field(default_factory=_new_id)
    listing: Json | None = None  # its line in the list, or its error; None until it has been read


@dataclass
class Analysis:
    recording: ListedRecording
    version: object  # of the file, when it was read
    options: Json  # as a task takes them
    folder: Path
    id: str = field(default_factory=_new_id)
    progress: float | None = None
    outcome: Future[Any] = field(default_factory=Future)

    @property
    def is_usable(self) -> bool:
        """Not if it failed, or the temporary folder was cleaned."""
        return not self.outcome.done() or (not self.outcome.exception() and (self.folder / RESULT_FILE).exists())


@dataclass
class Download:
    """Each request gets a file of its own, since several people may share an Analysis."""

    recording: ListedRecording
    path: Path  # alone in its folder
    id: str = field(default_factory=_new_id)
    outcome: Future[Any] = field(default_factory=Future)


class Library:
    """With `for_uploads`, it owns its recordings' folders and reads them under limits. Any thread may call it."""

    def __init__(self, options: Options, by_sensor: Mapping[str, Options], *, for_uploads: bool) -> None:
        self.for_uploads = for_uploads
        self.scratch = Scratch()
        self.recordings: dict[str, ListedRecording] = {}
        self.exports: dict[str, Download] = {}  # oldest first
        self._options, self._by_sensor = options, by_sensor
        self._analyses: dict[str, Analysis] = {}  # the one that was used last comes last
        self._lock = threading.RLock()
        self._reader, self._lister = (TaskRunner(self.scratch, limited=for_uploads) for _ in range(2))
        self._reading, self._listing = ThreadPoolExecutor(1, "explorer"), ThreadPoolExecutor(1, "explorer-list")

    def add_files(self, paths: Sequence[Path]) -> None:
        """A lone recording is opened at once, while the server and the browser start."""
        added = [ListedRecording(path, str(path)) for path in paths]
        self.recordings |= {recording.id: recording for recording in added}
        if len(added) == 1:
            self.analyse(added[0], {})
            return
        for recording in added:
            self._listing.submit(self._list, recording)

    def add_upload(self, path: Path, name: str) -> ListedRecording:
        """`path` is alone in a folder from `scratch`."""
        recording = ListedRecording(path, name)
        with self._lock:
            self.recordings = self.recordings | {recording.id: recording}
            for oldest in list(self.recordings)[:-MAX_UPLOADS]:
                self.remove_upload(oldest)
        return recording

    def forget_deleted_uploads(self) -> None:
        """A cleaner of the temporary folder may have taken them."""
        for recording in self.recordings.values():
            if self.for_uploads and not recording.path.exists():
                self.remove_upload(recording.id)

    def remove_upload(self, id: str) -> None:
        with self._lock:
            if recording := self.recordings.get(id):
                self.recordings = {key: each for key, each in self.recordings.items() if key != id}
                for analysis in [each for each in self._analyses.values() if each.recording is recording]:
                    self.discard(analysis)
                shutil.rmtree(recording.path.parent, ignore_errors=True)
                for export in [each for each in self.exports.values() if each.recording is recording]:
                    self._discard_export(export)

    def analyse(self, recording: ListedRecording, changes: Json) -> Analysis:
        """Starts one, unless the same is at hand. A change to None resets an option. Raises OptionError."""
        options, version = self._task_options(changes), _version(recording.path)
        with self._lock:
            for known in list(self._analyses.values()):
                if known.recording is recording and (known.options, known.version) == (options, version):
                    if known.is_usable:
                        return self.analysis(known.id) or known
                    self.discard(known)
            analysis = Analysis(recording, version, options, self._new_folder())
            self._analyses[analysis.id] = analysis
            analysis.outcome = self._reading.submit(self._read, analysis, as_given=not changes)
            for oldest in list(self._analyses.values())[:-MAX_ANALYSES]:
                self.discard(oldest)
        return analysis

    def analysis(self, id: str) -> Analysis | None:
        with self._lock:
            if analysis := self._analyses.pop(id, None):
                self._analyses[id] = analysis
            return analysis

    def discard(self, analysis: Analysis) -> None:
        with self._lock:
            self._analyses.pop(analysis.id, None)
            if not analysis.outcome.cancel() and analysis.outcome.running():
                self._reader.interrupt()
        analysis.outcome.add_done_callback(lambda _: shutil.rmtree(analysis.folder, ignore_errors=True))

    def export(self, analysis: Analysis, request: Json) -> Download | None:
        """Starts one, in place of the oldest. None while too many are under way."""
        recording = analysis.recording
        with self._lock:
            if len(self.exports) >= MAX_EXPORTS:
                oldest = next(iter(self.exports.values()))
                if not oldest.outcome.done():
                    return None
                self._discard_export(oldest)
            export = Download(recording, self._new_folder() / f"{request['kind']}.{request['format']}")
            task = _task("export", recording, analysis.options) | request | {"to": str(export.path)}
            export.outcome = self._reading.submit(self._reader.run, task)
            self.exports[export.id] = export
        return export

    def close(self) -> None:
        for worker, thread in ((self._reader, self._reading), (self._lister, self._listing)):
            thread.shutdown(wait=False, cancel_futures=True)
            worker.close()
        self.scratch.close()

    def _discard_export(self, export: Download) -> None:
        del self.exports[export.id]
        export.outcome.add_done_callback(lambda _: shutil.rmtree(export.path.parent, ignore_errors=True))

    def _new_folder(self) -> Path:
        try:
            return self.scratch.new_folder()
        except OSError as error:
            raise InputError(no_room(error)) from None

    def _task_options(self, changes: Json) -> Json:
        by_sensor = {name: changed_options(options, changes) for name, options in self._by_sensor.items()}
        return {"options": changed_options(self._options, changes), "options_by_sensor": by_sensor}

    def _read(self, analysis: Analysis, as_given: bool) -> None:
        def note(fraction: float | None) -> None:
            analysis.progress = fraction

        task = _task("analyse", analysis.recording, analysis.options)
        task |= {"folder": str(analysis.folder), "max_samples": MAX_UPLOADED_SAMPLES if self.for_uploads else None}
        try:
            listing = self._reader.run(task, note)
        except InputError as error:
            if as_given and not isinstance(error, Stopped):
                analysis.recording.listing = {"error": str(error)}
            raise
        if as_given:
            analysis.recording.listing = listing

    def _list(self, recording: ListedRecording) -> None:
        try:
            recording.listing = recording.listing or self._lister.run(_task("list", recording, self._task_options({})))
        except InputError as error:
            recording.listing = {"error": str(error)}


def _task(kind: str, recording: ListedRecording, options: Json) -> Json:
    return {"task": kind, "path": str(recording.path), "name": recording.name, **options}


def _version(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
