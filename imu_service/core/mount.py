"""Which way a sensor is mounted in an object, from two poses of that object.

The object's x is forward and its z is up. Held level, its z points up, so the vertical as the sensor sees it is the
object's z. With the nose raised, the vertical moves towards the object's x. The heading plays no part, so the object
may be turned between the poses, and a fused attitude that drifts serves as well as any.
"""

from __future__ import annotations

import math

import numpy as np

from imu_drivers.readings import Floats
from imu_service import rotation

HOLD_S = 0.8  # a pose is the mean over this time
MAX_HOLD_S = 5.0  # a slow sensor gets longer, to send a few samples
MIN_HOLD_SAMPLES = 3
MAX_WOBBLE_DEG = 3.0  # a steady hand stays within one or two
MIN_NOSE_UP_DEG = 20.0  # a sideways lean turns the mount by lean / sin(angle): here, by three times the lean
WOBBLE_PERCENTILE = 95  # a single glitch is no movement

Mount = tuple[float, float, float]  # yaw, pitch and roll in degrees, as --mount takes them


class PoseError(Exception):
    """A pose was not made as asked, or the poses do not fit together. The message is for the person."""


def held_attitude(quaternions: Floats) -> Floats:
    """The mean of unit quaternions, if they show a sensor that was held still."""
    if len(quaternions) < MIN_HOLD_SAMPLES:
        raise PoseError("too few samples arrived: hold the pose for a second while the sensor streams")
    middle = quaternions[len(quaternions) // 2]
    aligned = quaternions * np.where(quaternions @ middle < 0, -1.0, 1.0)[:, None]
    mean: Floats = rotation.normalize(np.median(aligned, axis=0))
    wobble_deg = math.degrees(np.percentile(rotation.angle_between(quaternions, mean), WOBBLE_PERCENTILE))
    if wobble_deg > MAX_WOBBLE_DEG:
        raise PoseError(f"it was still moving (by {wobble_deg:.0f}°): hold it still for a second, then try again")
    return mean


def check_nose_up(level: Floats, nose_up: Floats) -> None:
    """Both are the vertical as a unit vector in the sensor's frame."""
    angle_deg = math.degrees(math.acos(np.clip(level @ nose_up, -1, 1)))
    if angle_deg < MIN_NOSE_UP_DEG:
        raise PoseError(
            f"the two poses are too alike ({angle_deg:.0f}° apart): raise the nose by {MIN_NOSE_UP_DEG:.0f}° or more, "
            "best straight up"
        )
    if angle_deg > 180 - MIN_NOSE_UP_DEG:
        raise PoseError("it is upside down, which does not show where the nose is: point the nose straight up")


def find_mount(level: Floats, nose_up: Floats) -> Mount:
    """From the vertical in each pose, as a unit vector in the sensor's frame. To a tenth of a degree."""
    check_nose_up(level, nose_up)
    left = np.cross(level, nose_up)
    left /= np.linalg.norm(left)
    sensor_to_object = rotation.from_matrix(np.array([np.cross(left, level), left, level]))
    yaw, pitch, roll = (round(math.degrees(angle), 1) + 0.0 for angle in rotation.to_euler("ZYX", sensor_to_object))
    return yaw, pitch, roll


def mount_quaternion(mount: Mount | None) -> Floats:
    """It takes a vector from the sensor's frame to the object's."""
    return rotation.from_euler("ZYX", np.radians(mount or (0.0, 0.0, 0.0)))
