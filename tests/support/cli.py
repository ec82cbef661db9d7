"""Runs the command as a user would."""

import json
import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "imu_service"]


def run(*args, **kwargs):
    kwargs = {"capture_output": True, "encoding": "utf-8", "timeout": 120} | kwargs
    return subprocess.run([*COMMAND, *map(str, args)], check=False, **kwargs)


def summaries(*args, **kwargs):
    """The lines of `replay --json`."""
    done = run("replay", "--json", *args, **kwargs)
    assert done.stdout, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def until(condition, what, timeout_s=30):
    """Poll until the condition gives something true, and return that. The timeout is generous: it is no speed test."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"not within {timeout_s} s: {what}"
        time.sleep(0.02)
    return value
