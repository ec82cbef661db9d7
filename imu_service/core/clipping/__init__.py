"""A gyro that is spun beyond its range: `limit.py` finds where, and `repair.py` restores what was lost."""
