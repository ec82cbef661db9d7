"""Replay, export and report."""
