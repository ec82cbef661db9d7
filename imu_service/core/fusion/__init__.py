"""An attitude for sources that send only gyro and accelerometer."""
