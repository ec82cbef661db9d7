"""A service and its webhook's receiver are killed at random: `python benchmarks/webhook.py [--kills N] [--seed N]`.

Exits 1 unless every stored event arrives, in order, and each repeat has the key of the event just before it.
"""

from __future__ import annotations

import argparse
import itertools
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.outputs.kills import kill_at_random


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        stored, received = kill_at_random(Path(scratch), args.kills, args.seed)
    keys = [key for key, _ in itertools.groupby(event["key"] for event in received)]
    is_whole = keys == [event["key"] for event in stored]
    print(f"kills: {args.kills}; stored: {dict(Counter(event['type'] for event in stored))}")
    print(f"received: {len(keys)}, and {len(received) - len(keys)} repeats; all in order: {is_whole}")
    return int(not is_whole)


if __name__ == "__main__":
    raise SystemExit(main())
