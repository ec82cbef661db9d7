"""Finds a raw sensor's errors from its own readings. Start at `calibrator.py`.

interval    a quarter of a second of samples, summed (`intervals.py`)
spell       four intervals, over which the gyro is tested for a steady rate (`spells.py`)
level       a steady rate that the gyro has held; one of them is rest (`rest.py`)
gyro frame  the world as the integrated gyro alone sees it, which drifts by the gyro's errors
witness     gravity or the earth's field: it stands still, so its drift in that frame shows the errors (`witnesses.py`)
evidence    what some data says about the errors, in a form that can be added up (`evidence.py`)
iron        the magnetometer's errors: an offset (hard iron) and a distortion (soft iron)
nats        natural logarithms of a ratio of likelihoods; 3 is 20 to 1
"""
