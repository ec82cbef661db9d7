"""Set up, and run the tests: `python3 scripts/test.py [PYTEST ARGUMENTS]`."""

import os
import subprocess
import sys

from environment import PYTHON, ROOT, install, run

MAX_WORKERS = 8  # each may run a browser

if __name__ == "__main__":
    install("test")
    os.chdir(ROOT)
    for package in ("imu_service", "drivers"):  # or each process that a test starts may compile them again
        subprocess.run([PYTHON, "-m", "compileall", "-q", package], check=True)
    # Many tests wait for a server or a clock, so there are more workers than cores. A file's tests share their servers.
    workers = min(MAX_WORKERS, (os.cpu_count() or 1) + 1)
    run("-m", "pytest", "-n", str(workers), "--dist", "loadfile", *sys.argv[1:])
