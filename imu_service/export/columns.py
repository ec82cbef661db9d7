"""The columns of the tables that we write. Programs read them by place, so new ones go last. Free of NumPy."""

# Of what follows from the attitude, and of gyro and accelerometer. Times and quaternions keep every digit, and so does
# the magnetometer, whose unit may be tesla.
DECIMALS = 6

COUNT_COLUMNS = ("seq", "segment")
SAMPLE_COLUMNS = ("t", "unix", "qw", "qx", "qy", "qz", "norm")
_AXES = ("body_axis_x", "body_axis_y", "body_axis_z", "world_axis_x", "world_axis_y", "world_axis_z")
DERIVED_COLUMNS = (
    *("vertical_x", "vertical_y", "vertical_z", "yaw_deg", "pitch_deg", "roll_deg", "heading_deg"),
    *("lambda", "rate_dps", *_AXES, "turns"),
    *("gyro_x_dps", "gyro_y_dps", "gyro_z_dps", "accel_x_g", "accel_y_g", "accel_z_g"),
)
MAG_COLUMNS = ("mag_x", "mag_y", "mag_z")
GRAVITY_COLUMNS = ("tilt_deg", "linear_accel_x_g", "linear_accel_y_g", "linear_accel_z_g")
STEERING_COLUMNS = ("north_correction_deg", "drift_correction_deg")
STATE_COLUMNS_V1 = ("sensor", *COUNT_COLUMNS, *SAMPLE_COLUMNS, "up", "north", *DERIVED_COLUMNS, "imu_service_format")
STATE_COLUMNS_V2 = (*STATE_COLUMNS_V1, "doubtful", "provenance")
STATE_COLUMNS = (*STATE_COLUMNS_V2, *MAG_COLUMNS, *GRAVITY_COLUMNS, *STEERING_COLUMNS, "level_axis")

_WHEN = ("sensor", "id", "start_t", "end_t", "start_unix", "duration_s")
_SPIN_V1 = (
    *(*_WHEN, "degrees", "path_degrees", *_AXES, "vertical"),
    *("mean_rate_dps", "peak_rate_dps", "wobble_deg", "direction", "flags"),
)
_TRICK = (*_WHEN, "label", "degrees", "twist_degrees", *_AXES, "vertical", "peak_rate_dps", "direction", "flags")
_TRUST = ("doubtful", "doubts", "checked", "fused", "basis")

SPIN_COLUMNS_V1 = ("file", *_SPIN_V1)
EVENT_COLUMNS = {  # by what the table holds: a recording's events, or a data folder's
    "spins": (*SPIN_COLUMNS_V1, "turns", "about", *_TRUST),
    "tricks": ("file", *_TRICK, "turns", *_TRUST),
    "stored spins": ("start_utc", *_SPIN_V1, "turns", "about", "key", *_TRUST),
    "stored tricks": ("start_utc", *_TRICK, "turns", "key", *_TRUST),
}
