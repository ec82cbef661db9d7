"""An attitude for sources that send only gyro and accelerometer. `fusion.py` is the way in."""
