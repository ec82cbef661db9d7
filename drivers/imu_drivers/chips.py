"""What common gyro chips read: the scales of their raw counts, and the rates at which they clip."""

# Counts for each °/s. InvenSense's and Bosch's chips, which most boards carry, at ranges of 250 to 2000 °/s.
COMMON_COUNTS = (131.0, 65.5, 32.8, 16.4)
# ST's chips, rarer ranges, and fixed-point numbers.
OTHER_COUNTS = (262.4, 1000 / 4.375, 1000 / 8.75, 1000 / 17.5, 1000 / 35, 1000 / 70, 1000 / 140, 8.2, 10.0, 100.0)
# The gyro's counts for each °/s, by the accelerometer's for each g: sketches often set the two ranges alike.
COUNTS_BESIDE_ACCEL = dict(zip((16384, 8192, 4096, 2048), COMMON_COUNTS, strict=True))

# The highest readings at the wide ranges. ST's chips, set to 2000 °/s, read up to 2293.76.
HIGH_LIMITS_DPS = (2000.0, 2293.76, 4000.0)
# And at the narrow ones: the highest count, over each scale as data sheets give it and as sketches round it.
LOW_LIMITS_DPS = tuple(32767 / counts for counts in (131.072, 131, 65.536, 65.5, 32.768, 32.8))
MAX_WHOLE_DPS = 2300.0  # a chip that sends whole degrees a second has a range of 2000, so larger numbers are counts
