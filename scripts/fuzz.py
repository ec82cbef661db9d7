"""Fuzzes a decoder, the detector, the file readers or the push bodies, with atheris (Linux and macOS).

    pip install atheris
    python scripts/fuzz.py xsens -max_total_time=60

An input that raises, warns, takes too long or needs too much memory is kept, and its path is printed. Further
arguments go to libFuzzer. With IMU_TEST_DATA set, its recordings are seeds too.
"""

from __future__ import annotations

import importlib
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

MAX_MEMORY_MB = 1024  # the program with its libraries and the fuzzer's own tables takes about a third of it
MAX_SECONDS_PER_INPUT = 20


def main() -> None:
    try:
        atheris: Any = importlib.import_module("atheris")
    except ImportError:
        sys.exit("fuzzing needs atheris: run pip install atheris")
    with atheris.instrument_imports(include=["imu_drivers", "imu_service"]):
        from fuzzing import decoders, files, push

        targets = decoders.targets() | files.targets() | push.targets()
    if len(sys.argv) < 2 or sys.argv[1] not in targets:
        sys.exit(f"{__doc__}\nTargets: {', '.join(targets)}")
    target, corpus = targets[sys.argv[1]], Path(tempfile.mkdtemp(prefix="imu-fuzz-"))
    for number, seed in enumerate(target.seeds()):
        (corpus / str(number)).write_bytes(seed)
    warnings.simplefilter("error")
    limits = [f"-max_len={target.max_bytes}", f"-rss_limit_mb={MAX_MEMORY_MB}", f"-timeout={MAX_SECONDS_PER_INPUT}"]
    atheris.Setup([sys.argv[0], str(corpus), *limits, f"-artifact_prefix={corpus}/", *sys.argv[2:]], target.run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
