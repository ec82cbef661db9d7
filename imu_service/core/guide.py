"""A guided calibration, for the terminal and the page alike: what the poses and turns so far show, and what is missing.

Nothing has to be confirmed, or done in order. Every look goes through all the samples again, as through a recording.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from imu_drivers.doubts import FIELD_DISTURBED, Doubt
from imu_drivers.readings import Floats
from imu_service.core.calibration.calibrator import LASTING, Calibrator
from imu_service.core.calibration.corrections import MAX_FIELD, NO_CORRECTIONS, Corrections
from imu_service.core.calibration.faces import FACES, HOLD_S, MAX_MISS_G, Faces, fit_faces
from imu_service.core.calibration.intervals import Start, integrate, rows_per_interval
from imu_service.core.calibration.parameters import BIAS, DEG, GAIN, HARD_IRON, in_field_unit
from imu_service.core.calibration.samples import FIELD, FORCE, HEIGHT, LOST, NO_SAMPLES, RATE, Samples, T
from imu_service.core.clipping.limit import GyroLimit
from imu_service.core.doubts import spoils_corrections
from imu_service.core.fusion.fusion import MAX_FORCE_G, LatestReading
from imu_service.core.fusion.navigator import Navigator
from imu_service.core.fusion.recorded import STRETCH_ROWS, RecordedFusion
from imu_service.core.states import States
from imu_service.rotation import components

MAX_ROWS = STRETCH_ROWS - 1  # the latest are kept: 22 minutes at 100 Hz
MAX_BLOCKS = 1024  # before they are joined

OWN_ATTITUDE = (
    "{} gives its own attitude, which no correction here would change: "
    "calibrate it with its maker's tool, or have it send only the raw gyro and accelerometer"
)
_POSES = {
    "+z": "Lay it flat, with its z axis up",
    "-z": "Turn it over, so that its z axis points down",
    "+x": "Stand it on edge, with its x axis up",
    "-x": "Stand it on the opposite edge, with its x axis down",
    "+y": "Stand it on edge, with its y axis up",
    "-y": "Stand it on the opposite edge, with its y axis down",
}


class GuideStep(NamedTuple):
    name: str  # a face's axis that points up, a turn's axis, or "field"
    kind: Literal["face", "turn", "field"]
    label: str
    instruction: str
    done: float  # from 0 to 1


@dataclass(frozen=True)
class Findings:
    steps: list[GuideStep]
    corrections: Corrections  # what is known well enough to keep
    errors: dict[str, float]  # how well, by the name of a part and in its unit: the worst axis's standard deviation
    problems: list[str]

    @property
    def missing(self) -> list[GuideStep]:
        return [step for step in self.steps if step.done < 1]

    def to_json(self) -> dict[str, Any]:
        return {
            "steps": [step._asdict() for step in self.steps],
            "next": self.missing[0].name if self.missing else None,
            "corrections": self.corrections.to_json(),
            "errors": self.errors,
            "problems": self.problems,
        }


class Guide:
    """Collects a raw sensor's states."""

    def __init__(self) -> None:
        self._parts = [NO_SAMPLES]

    def add(self, states: States, mount: components.Quaternion | None) -> None:
        """`mount` is undone, since corrections belong to the chip's own axes."""
        if states.gyro_dps is None:
            return
        samples = np.zeros((HEIGHT, len(states)))
        samples[T] = states.t
        for rows, column in ((RATE, states.gyro_dps * DEG), (FORCE, states.accel_g), (FIELD, states.mag)):
            samples[rows] = np.nan if column is None else column.T
            if mount:
                samples[rows] = components.rotate(components.conjugate(mount), samples[rows])
        self._parts.append(samples)
        if len(self._parts) > MAX_BLOCKS or len(states) > MAX_BLOCKS:
            self.samples()

    def samples(self) -> Samples:
        self._parts = [np.concatenate(self._parts, axis=1)[:, -MAX_ROWS:]]
        return self._parts[0]


def findings(samples: Samples, doubts: Iterable[Doubt]) -> Findings:
    """`doubts` are the source's. One that puts its units or its health in question leaves nothing to keep."""
    problems = [doubt.message for doubt in doubts if spoils_corrections(doubt)]
    samples = _tidied(samples)
    navigator, faces = Navigator(NO_CORRECTIONS, learns=True), Faces(dict.fromkeys(FACES, 0.0), NO_CORRECTIONS, None)
    if samples.shape[1] > 1:
        start = Start(samples[:, 0].tolist())
        faces = fit_faces(integrate(samples, rows_per_interval(samples[T]), start, navigator.calibrator.applied)[0])
        fusion = RecordedFusion(navigator := Navigator(faces.corrections, learns=True))
        for _ in (*fusion.feed(samples), *fusion.release(is_last=True)):
            pass
    found = NO_CORRECTIONS if problems else navigator.lasting
    if navigator.course.is_disturbed and found.gyro_scale:
        problems += [kind.fill().message for kind in navigator.doubts if kind.about == FIELD_DISTURBED.about]
    if (faces.miss_g or 0) >= MAX_MISS_G:
        problems.append("the still poses do not all read 1 g, whatever is corrected: start again, on a firm table")
    steps = _steps(faces, navigator.calibrator, found, bool(np.isfinite(samples[FIELD]).any()))
    return Findings(steps, found, _errors(faces, navigator.calibrator, found), problems)


def _tidied(samples: Samples) -> Samples:
    samples = samples[:, np.isfinite(samples[RATE].sum(axis=0))]
    if samples.size:
        samples[FORCE] = LatestReading(MAX_FORCE_G).filled(samples[T], samples[FORCE])
        samples[FIELD] = LatestReading(MAX_FIELD).filled(samples[T], samples[FIELD])
        if (clipped := GyroLimit().feed(samples[RATE] / DEG, None)) is not None:
            samples[LOST] = clipped
    return samples


def _steps(faces: Faces, calibrator: Calibrator, found: Corrections, has_field: bool) -> list[GuideStep]:
    # Evidence adds up, so this grows evenly with the turning.
    known = np.minimum((in_field_unit(LASTING, calibrator.field_scale) / calibrator.deviations) ** 2, 0.95).round(2)
    steps = [
        GuideStep(
            face, "face", f"{face[1]} {'up' if face[0] == '+' else 'down'}", f"{_POSES[face]}, and leave it still", done
        )
        for face in FACES
        for done in [min(faces.held_s[face] / HOLD_S, 1.0)]
    ]
    for axis, scale, share in zip("xyz", found.gyro_scale or [None] * 3, known[GAIN].tolist(), strict=True):
        instruction = f"Hold its {axis} axis level, and roll it slowly about that axis, two times round"
        steps.append(GuideStep(axis, "turn", f"roll on {axis}", instruction, 1.0 if scale else share))
    if has_field:
        is_done = found.mag_offset is not None and None not in found.mag_offset
        instruction = "Away from steel and magnets, wave it slowly through every direction"
        steps.append(
            GuideStep("field", "field", "compass", instruction, 1.0 if is_done else known[HARD_IRON].min().item())
        )
    return steps


def _errors(faces: Faces, calibrator: Calibrator, found: Corrections) -> dict[str, float]:
    def worst(deviations: Floats, axes: tuple[float | None, ...] | None) -> float | None:
        return max(
            (deviation for deviation, axis in zip(deviations, axes or (), strict=False) if axis is not None),
            default=None,
        )

    errors = {
        "gyro_bias_dps": worst(calibrator.deviations[BIAS] / DEG, found.gyro_bias_dps),
        "gyro_scale": worst(calibrator.deviations[GAIN], found.gyro_scale),
        "accel_offset_g": found.accel_offset_g and faces.miss_g,
        "mag_offset": worst(calibrator.deviations[HARD_IRON], found.mag_offset),
    }
    return {name: float(f"{error:.2g}") for name, error in errors.items() if error is not None}
