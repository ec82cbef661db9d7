"""Learns a raw sensor's errors from its own readings. `calibrator.py` says how."""
