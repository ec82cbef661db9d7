"""Decides how a source is to be read, by testing what it claims against its other sensors.

`judge.py` collects samples and says when to look at them, and `review.py` takes one look and gives a Verdict.
"""
