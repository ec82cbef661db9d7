"""Corrections in the words that a person would use."""

from __future__ import annotations

from collections.abc import Mapping

from imu_service.core.calibration.corrections import Axes, Corrections


def describe_corrected(corrections: Corrections) -> str:
    """Which parts are applied, in one line."""
    parts = {
        "the gyro's bias": corrections.gyro_bias_dps,
        "its scale" if corrections.gyro_bias_dps else "the gyro's scale": corrections.gyro_scale,
        "the accelerometer": corrections.accel_offset_g or corrections.accel_scale,
        "the magnetometer": corrections.mag_offset or corrections.mag_matrix,
    }
    return ", ".join(name for name, part in parts.items() if part)


def correction_facts(corrections: Corrections, errors: Mapping[str, float]) -> dict[str, str]:
    """Each part's figures for x, y and z, and how well they are known."""

    def line(name: str, axes: Axes | None, figure: str, unit: str = "") -> str:
        if not axes:
            return "not known"
        figures = "  ".join("not known" if value is None else format(value, figure) for value in axes)
        return f"{figures}{unit}" + (f"  (± {errors[name]:.2g})" if name in errors else "")

    facts = {
        "Gyro bias": line("gyro_bias_dps", corrections.gyro_bias_dps, "+.2f", " °/s"),
        "Gyro scale": line("gyro_scale", corrections.gyro_scale, ".4f"),
        "Accel. offset": line("accel_offset_g", corrections.accel_offset_g, "+.4f", " g"),
        "Accel. scale": line("accel_scale", corrections.accel_scale, ".4f"),
    }
    if corrections.mag_offset:
        facts["Mag. offset"] = line("mag_offset", corrections.mag_offset, "+.4g")
    if corrections.mag_strength:
        facts["Field"] = f"{corrections.mag_strength:.4g}, in the magnetometer's own unit"
    return facts
