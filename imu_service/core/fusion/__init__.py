"""An attitude from a raw sensor's gyro, accelerometer and magnetometer. Start at `fusion.py`.

review    one run of the calibrator, and then of the course, over the intervals that are held
course    the best fit of the attitude to those intervals (`course.py`)
anchor    the interval up to which earlier reviews are final
ledger    what is still known of the count of turns before the anchor (`ledger.py`)
steering  a correction of the heading, kept apart from the attitude so that it is never taken for a spin

`calibration/__init__.py` explains intervals, the gyro frame and iron.
"""
