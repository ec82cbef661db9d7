"""Plays a recording in real time: it is analysed once, as by `replay`, and a cursor moves over the result."""
