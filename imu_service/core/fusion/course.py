"""The likeliest attitude at each interval that the calibrator holds, from all of them.

The corrected gyro gives the motion. Gravity levels it: a sensor's speed stays small, so the slope of the summed force
in the gyro frame is gravity. The field then turns it to north, by a correction that may change only as fast as
the gyro may be wrong: hardly at all at rest, so a passing magnet moves nothing, and freely where the gyro clipped.

Each review starts from an anchor, an interval that the review before had settled. Where it finds north elsewhere
than that one did, the difference goes to `north_rad`: that is a correction, and no rotation. Once the compass is
trusted, the anchor keeps its heading instead, and the count of turns is tied to the field for as long as that lasts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.calibration.calibrator import Calibrator
from imu_service.core.calibration.intervals import Intervals, gyro_slopes, regyroed, world_field
from imu_service.core.calibration.parameters import DEG, GAIN, GYRO, HARD_IRON, MAG
from imu_service.core.calibration.samples import chained, lengths, matrices, nearby_sum, times
from imu_service.core.calibration.smoothing import random_walk, spline
from imu_service.core.calibration.steadiness import usual
from imu_service.core.calibration.witnesses import field_sizes, field_votes
from imu_service.rotation import components

TILT_S = 3.5  # over about twice this, pushes cancel and a calibrated gyro holds
TILT_WANDER_RAD = 0.05 * DEG  # the gyro's error in one interval that TILT_S assumes
# Where the mean over four seconds is outside these, as in a fall or a launch, the gyro goes on alone. A runner's is
# as low as 0.5 g, if the accelerometer clips.
LASTING_REACH, LASTING_G = 8, (0.35, 1.5)
PUSH_REACH = 20  # intervals beside such a push are left out too: a rocket's drag passes through 1 g as it fades
STANDING_G = 0.15  # off 1 g: from the start until it is further off, the sensor has not yet been pushed
MAX_FORCE_G = 16.0  # an interval's mean; more is garbage
# How the heading may wander, for each root of a second: at rest, in motion, and by the rate in rad/s.
REST_WANDER_RAD, MOVING_WANDER_RAD, TURNING_WANDER = 0.005 * DEG, 0.02 * DEG, 0.002
DRIFT_S, DRIFT_REACH = 10.0, 40  # how long an error of the gyro pushes one way; in intervals
MIN_UPRIGHT = 0.9  # the cosine of 25°
BEARING_NOISE_RAD = 3 * DEG  # over a second. It is the room's doing more than the chip's
FULL_PULL_RAD = 5 * DEG  # a bearing that is further off pulls no harder
FIELD_SLACK = 0.15  # of its strength: a field that is this far from its usual strength and dip counts a quarter
MIN_USUAL_SHARE = 0.4  # of the time, for there to be a usual field
MOVE_RAD, MAX_FOLLOWING = 3 * DEG, 0.5  # in an interval; and the share of that by which the bearing may change
MIN_TELLING_RAD = 270 * DEG  # of turning. Over less, iron that is not yet known follows the sensor too
STUCK_SHARE = 1e-9  # of a reading: a smaller change is the rounding of its mean
_CANDIDATES = 64
_FIXED = 1e12  # as a weight


class Bearings(NamedTuple):
    angles_rad: Floats  # of the field, from +y towards +x
    trust: Floats  # from 0 to 1


class Course:
    def __init__(self, calibrator: Calibrator) -> None:
        self._calibrator = calibrator
        self.north_rad = 0.0
        self.has_north = False
        self.is_disturbed = False  # the field has no usual strength and dip, or not the known one
        self.turns = np.zeros((4, 0))  # from the gyro frame to the world, at each interval's middle
        self.attitudes = np.zeros((4, 0))  # at each one's end
        self.count_slopes = np.zeros((0, 6))  # how much further each turned about the vertical, by bias and gain
        self.anchor = 0
        self._is_tied = False  # the compass was trusted at the anchor, whose heading therefore stays

    @property
    def is_steered(self) -> bool:
        """The compass can be trusted, and corrects the heading."""
        return self.has_north and self._calibrator.knows_iron and not self.is_disturbed

    def review(self) -> None:
        calibrator, intervals = self._calibrator, self._calibrator.intervals
        values = calibrator.estimate.values
        biases = calibrator.biases(values)
        middles, ends = regyroed(intervals, biases, values[GAIN])
        gravity = times(matrices(middles), intervals["world_force"])
        level = _levelling(intervals, gravity)
        middles, ends = components.product(level, middles), components.product(level, ends)
        turn = matrices(middles)
        self.count_slopes = gyro_slopes(intervals, turn, biases, calibrator.at_rest)[:, 2]
        attitudes = np.array(components.product(ends, intervals["attitude"].T))
        before_rad = (
            yaw_between(attitudes[:, self.anchor], self.attitudes[:, self.anchor]) if self.attitudes.size else None
        )
        field = self._field(turn)
        field[np.isnan(gravity[:, 0])] = np.nan
        headings_rad = self._headings_rad(field, before_rad)
        if before_rad is not None:
            self.north_rad += components.wrap(headings_rad.item(self.anchor) - before_rad)
        self.turns, self.attitudes = (np.array(yawed(each, headings_rad)) for each in (middles, attitudes))

    def retire(self, count: int, anchor: int) -> None:
        self._calibrator.retire(count)
        self.count_slopes = self.count_slopes[count:]
        self.attitudes, self.anchor, self._is_tied = (
            self.attitudes[:, count:],
            anchor - count,
            self._is_tied or self.is_steered,
        )

    def _field(self, turn: Floats) -> Floats:
        """(n, 3), in the levelled world.

        A sensor that has only turned on the spot shows no iron along that axis. So all of the field along it is left
        out: it may be many times the earth's, and the least error of tilt would turn it into one of heading.
        """
        calibrator = self._calibrator
        field, slopes = world_field(calibrator.intervals, calibrator.estimate.values, calibrator.pivot)
        field = times(turn, field)
        if calibrator.knows_iron and np.isnan(calibrator.estimate.applied[HARD_IRON]).sum() == 1:
            unknown = np.linalg.eigh(calibrator.estimate.open_minded.covariance[HARD_IRON, HARD_IRON])[1][:, -1]
            along = times(turn, slopes[..., :3] @ unknown)
            if abs(upward := np.nanmedian(along[:, 2])) > MIN_UPRIGHT:
                field -= along * np.nanmedian(field[:, 2]) / upward
        return field

    def _headings_rad(self, field: Floats, before_rad: float | None) -> Floats:
        """The turn about the vertical that takes each interval to north."""
        calibrator, intervals = self._calibrator, self._calibrator.intervals
        headings_rad = np.full(len(field), before_rad or 0.0)
        if not np.isfinite(field[self.anchor :, 0]).any():
            self.is_disturbed = self.has_north
            return headings_rad
        angles_rad, trust = self._bearings(field)
        self.has_north = True
        self._is_tied &= calibrator.knows_iron and MAG not in calibrator.contradicted
        free = slice(self.anchor, None)
        duration_s, angles_rad = intervals["duration_s"][free], angles_rad[free]
        weights, pointers = trust[free] * duration_s / BEARING_NOISE_RAD**2, np.exp(1j * angles_rad)
        if self.is_disturbed or not (calibrator.knows_iron or calibrator.estimate.seems_calibrated[HARD_IRON].all()):
            return headings_rad if self._is_tied else np.full(len(field), np.angle(weights @ pointers))
        if self._is_tied:
            weights[0], angles_rad[0], pointers[0] = _FIXED, headings_rad[0], np.exp(1j * headings_rad[0])
        wander = np.where(calibrator.at_rest[free], REST_WANDER_RAD, MOVING_WANDER_RAD) ** 2
        wander += (TURNING_WANDER * intervals["path_rad"][free] / duration_s) ** 2
        wander += self._drift_variances()[free] * DRIFT_S
        variances = (wander * duration_s + intervals["lost_rad"][free] ** 2)[1:]
        path_rad = np.unwrap(np.angle(random_walk(pointers, weights, variances)))
        for _ in range(2):
            misses_rad = components.wrap(angles_rad - path_rad)
            path_rad = random_walk(path_rad + misses_rad, weights / np.hypot(1, misses_rad / FULL_PULL_RAD), variances)
        return np.concatenate([np.full(self.anchor, path_rad[0]), path_rad])

    def _drift_variances(self) -> Floats:
        """Of the heading's drift around each interval, by what is unknown of the gyro, or is not applied."""
        estimate, reach = self._calibrator.estimate, DRIFT_REACH
        seconds = nearby_sum(self._calibrator.intervals["duration_s"], reach)
        slopes = np.transpose([nearby_sum(column, reach) / seconds for column in self.count_slopes.T])
        left = (estimate.open_minded.mean - estimate.values)[GYRO]
        covariance = estimate.covariance[GYRO, GYRO] + np.outer(left, left)
        return np.sum(slopes @ covariance * slopes, axis=1) * ~self._calibrator.at_rest * self._calibrator.learns  # type: ignore[no-any-return]

    def _bearings(self, field: Floats) -> Bearings:
        intervals, known = self._calibrator.intervals, np.isfinite(field[:, 0])
        x, y, z = np.nan_to_num(field).T
        shapes = np.hypot(x, y) + 1j * z  # strength and dip
        strength, size = field_sizes(intervals, field, np.array([0.0, 0.0, 1.0]))
        strength, slack = self._calibrator.strength or strength, FIELD_SLACK * size + 1e-300
        votes = known * field_votes(intervals)
        candidates = shapes[known][:: max(1, known.sum() // _CANDIDATES)]
        every = max(1, len(shapes) // (8 * _CANDIDATES))
        support = (votes / np.hypot(1, (abs(shapes) - strength) / slack))[::every] / (
            1 + (2 * abs(shapes[::every] - candidates[:, None]) / slack) ** 2
        )
        shape = candidates[support.sum(axis=1).argmax()]
        off = nearby_sum(known * (abs(shapes - shape) / slack) ** 2, 3) / np.maximum(nearby_sum(known, 3), 1)
        angles_rad, trust = np.arctan2(x, y), known / (1 + off) ** 2
        is_usual = votes @ (off < 2) > MIN_USUAL_SHARE * votes.sum() and abs(abs(shape) - strength) < 1.5 * slack
        self.is_disturbed = not is_usual or _follows_the_sensor(angles_rad[known], intervals[known])
        return Bearings(angles_rad, trust)


def _follows_the_sensor(angles_rad: Floats, intervals: Intervals) -> bool:
    """The field turns when the sensor does, as it seems to where the magnetometer is stuck or has other axes."""
    path_rad, readings = intervals["path_rad"][1:], intervals["field"]
    moves_rad = path_rad * (path_rad > MOVE_RAD)
    stands = abs(components.wrap(np.diff(angles_rad))) < MAX_FOLLOWING * moves_rad
    stands &= lengths(np.diff(readings, axis=0)) > STUCK_SHARE * lengths(readings[1:])
    return bool(moves_rad.sum() > MIN_TELLING_RAD and moves_rad @ stands < MIN_USUAL_SHARE * moves_rad.sum())


def yawed(quaternion: components.Quaternion, angle_rad: components.Component) -> components.Quaternion:
    """Turned about the world's z."""
    cosine, sine, (w, x, y, z) = np.cos(angle_rad / 2), np.sin(angle_rad / 2), quaternion
    return cosine * w - sine * z, cosine * x - sine * y, cosine * y + sine * x, cosine * z + sine * w


def yaw_between(quaternion: components.Quaternion, other: components.Quaternion) -> components.Component:
    """The turn about the world's z that brings the first nearest to the other."""
    w, _, _, z = components.product(other, components.conjugate(quaternion))
    return components.wrap(2 * np.arctan2(z, w))


def _levelling(intervals: Intervals, gravity: Floats) -> Floats:
    """(4, n): what turns gravity onto +z at each interval, with no turn about the vertical from one to the next."""
    known = lengths(gravity) < MAX_FORCE_G
    lasting_g = lengths(usual(gravity, known, LASTING_REACH))
    is_pushed = known & ((lasting_g < LASTING_G[0]) | (lasting_g > LASTING_G[1]))
    is_standing = np.logical_and.accumulate(abs(lengths(gravity) - 1) < STANDING_G)
    if (unpushed := is_standing | known & (nearby_sum(is_pushed, PUSH_REACH) < 1)).any():
        known = unpushed
    if not known.any():
        return chained(np.zeros((3, len(gravity))))
    if not known.all():
        places, beside = np.arange(len(gravity)), usual(gravity, known)[known]
        gravity = np.where(
            known[:, None], gravity, np.transpose([np.interp(places, places[known], axis) for axis in beside.T])
        )
    mean = gravity.mean(axis=0)
    speeds = np.cumsum(np.vstack([np.zeros(3), gravity - mean]), axis=0)
    lost_rad = np.maximum(intervals["lost_rad"][1:], intervals["lost_rad"][:-1])
    stiffness = (TILT_S / np.median(intervals["duration_s"])) ** 4 / (1 + (lost_rad / TILT_WANDER_RAD) ** 2)
    ups = (np.diff(spline(speeds, np.minimum(stiffness, 1e9)), axis=0) + mean).T
    before = np.column_stack([(0, 0, 1), ups[:, :-1]])
    axes = np.array(components.cross(ups, before))
    axes[0] += 1e-12 * (components.dot(ups, before) < 0)  # exactly upside down, any level axis will do
    sines = components.length(axes)
    return chained(axes * np.arctan2(sines, components.dot(ups, before)) / (sines + 1e-300))
