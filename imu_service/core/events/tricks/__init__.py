"""Tricks: `speeds` samples the angular speed, `bursts` cuts it, `axes` sizes each burst, and `detector` joins them."""
