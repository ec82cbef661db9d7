"""IMU chips on a Linux I2C bus, such as a Raspberry Pi's."""
