"""Where stamps are too coarse to show a lost row, a smooth motion does: the step there is two or three in one."""

from __future__ import annotations

import numpy as np

from imu_drivers.readings import Floats

NEIGHBOURS = 2  # on each side of a step; the second shortest of them all is what one step is there
MIN_STEP_DEG = 0.2  # shorter steps are mostly rounding and noise
MAX_MISFIT = 0.25  # of a step: how far from a whole number of steps it may be,
MIN_FITTING_FRACTION = 0.75  # for this many of them, or the motion is too rough to tell
MAX_ROWS_IN_A_STEP = 4  # any link loses up to three rows together; a longer step may be a glitch


def steps_deg(quaternions: Floats) -> Floats:
    """The angle from each to the next, at any scale and in any order of components. NaN beside a bad one."""
    with np.errstate(divide="ignore", invalid="ignore"):
        unit = quaternions / np.sqrt((quaternions * quaternions).sum(axis=0))
        cosines = abs((unit[:, 1:] * unit[:, :-1]).sum(axis=0))
        return np.asarray(np.degrees(2 * np.arccos(np.minimum(cosines, 1))))


def rows_in_each_step(quaternions: Floats) -> Floats:
    """1 for each step, and more where rows were lost."""
    steps = steps_deg(quaternions)
    width = 2 * NEIGHBOURS + 1
    if len(steps) < width or not steps.max() > MIN_STEP_DEG:
        return np.ones(len(steps))
    starts = np.clip(np.arange(len(steps)) - NEIGHBOURS, 0, len(steps) - width)
    usual_deg = np.sort(steps[starts[:, None] + np.arange(width)], axis=1)[:, 1]
    moving, ratios = usual_deg > MIN_STEP_DEG, steps / np.maximum(usual_deg, MIN_STEP_DEG)
    rows = np.rint(ratios)
    fits = moving & (abs(ratios - rows) < MAX_MISFIT) & (rows >= 1)
    if fits.sum() < MIN_FITTING_FRACTION * moving.sum():
        return np.ones(len(steps))
    return np.where(fits & (rows <= MAX_ROWS_IN_A_STEP), rows, 1.0)
