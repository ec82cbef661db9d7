"""Set up, and run the tests: `python3 scripts/test.py [PYTEST ARGUMENTS]`."""

import os
import sys

from environment import ROOT, install, run

MAX_WORKERS = 8  # each may run a browser

if __name__ == "__main__":
    install("test")
    os.chdir(ROOT)
    # Many tests wait for a server or a clock, so there are more workers than cores. A file's tests share their servers.
    workers = min(MAX_WORKERS, (os.cpu_count() or 1) + 1)
    run("-m", "pytest", "-n", str(workers), "--dist", "loadfile", *sys.argv[1:])
