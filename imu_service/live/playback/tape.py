"""One sensor's states in a temporary file, so that a long recording is played from any place in little memory."""

from __future__ import annotations

import pickle
import weakref
from bisect import bisect_right
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

import numpy as np

from imu_drivers.provenance import Provenance
from imu_drivers.readings import Floats
from imu_service.core.states import States
from imu_service.core.tare import DEVICE, Origin
from imu_service.export.results import Results

PIECE_ROWS = 2048  # read from the file at a time
MAX_BYTES_IN_MEMORY = 2_000_000  # a minute or two, so that a short recording needs no disk


class Piece(NamedTuple):
    """Consecutive states, and what held for all of them."""

    states: States
    origin: Origin
    provenance: Provenance
    path_deg: (
        Floats  # at each state, the angles between attitudes, summed from the start: it measures a spin's progress
    )


class Tape:
    """One thread fills it, and then one other reads it."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(MAX_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._starts_t: list[float] = []
        self._offsets: list[int] = []
        self._origin, self._path_deg = DEVICE, 0.0
        self._last: Floats | None = None  # the latest attitude

    def add(self, results: Results) -> None:
        """Raises OSError where the temporary folder is full."""
        states = results.states
        for seq, origin in results.origins:
            row = int(np.searchsorted(states.seq, seq))
            self._write(states[:row], results.provenance)
            states, self._origin = states[row:], origin
        self._write(states, results.provenance)

    def pieces_from(self, t: float) -> Iterator[Piece]:
        """From the one that holds `t`, or else the nearest."""
        for offset in self._offsets[max(bisect_right(self._starts_t, t) - 1, 0) :]:
            self._file.seek(offset)
            yield pickle.load(self._file)

    def path_deg_at(self, t: float) -> float:
        piece = next(self.pieces_from(t))
        return float(np.interp(t, piece.states.t, piece.path_deg))

    def _write(self, states: States, provenance: Provenance) -> None:
        for row in range(0, len(states), PIECE_ROWS):
            piece = states[row : row + PIECE_ROWS]
            attitudes = np.vstack([piece.quaternion[0] if self._last is None else self._last, piece.quaternion])
            cosines = np.abs(np.sum(attitudes[1:] * attitudes[:-1], axis=1))
            path_deg = self._path_deg + np.cumsum(np.degrees(2 * np.arccos(np.minimum(cosines, 1))))
            self._last, self._path_deg = attitudes[-1], path_deg.item(-1)
            self._starts_t.append(piece.t.item(0))
            self._offsets.append(self._file.tell())
            pickle.dump(Piece(piece, self._origin, provenance, path_deg), self._file, pickle.HIGHEST_PROTOCOL)
