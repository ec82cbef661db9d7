"""Every benchmark, or those named, as Markdown tables: `python benchmarks/run.py [NAME...]`. Use an idle machine."""

from __future__ import annotations

import compileall
import sys
from pathlib import Path

import accuracy
import decoders
import explorer
import files
import fleet
import fusion
import maths
import serving
import shortcuts
from results import print_table

AGAINST_PEERS = {
    "maths": maths.measure,
    "files": files.measure,
    "fusion": fusion.measure,
    "explorer": explorer.measure,
    "shortcuts": shortcuts.measure,
    "latency": serving.measure_one,
    "load": serving.measure_many,
    "start": serving.measure_start,
}
WITH_OWN_TABLE = {"accuracy": accuracy.main, "decoders": decoders.main, "fleet": fleet.main}


def main(names: list[str]) -> None:
    known = [*AGAINST_PEERS, *WITH_OWN_TABLE]
    if unknown := set(names) - set(known):
        sys.exit(f"there is no benchmark {unknown.pop()!r}: choose from {', '.join(known)}")
    names = names or known
    for package in ("imu_service", "drivers"):  # as an install does, and the peers' libraries are
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    if compared := [AGAINST_PEERS[name] for name in names if name in AGAINST_PEERS]:
        print_table(result for measure in compared for result in measure())
    for name in names:
        if name in WITH_OWN_TABLE:
            print()
            WITH_OWN_TABLE[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
