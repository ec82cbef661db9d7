"""A service and its webhook's receiver, real processes, killed at random. Run as a script, this is the receiver."""

import json
import os
import random
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

from tests.outputs.peers import HERE, WebhookReceiver
from tests.support.broker import free_port
from tests.support.cli import until
from tests.support.server import serve

ANSWER_DELAY_S = 0.01  # between taking an event and saying so, where a kill causes a repeat


class Outcome(NamedTuple):
    stored: list  # as on the stream, in the store's order
    received: list  # with repeats

    @property
    def first_deliveries(self):
        return list({event["key"]: event for event in self.received}.values())


def kill_at_random(folder, kills, seed):
    from imu_service.live.store import Store

    rng, port, log = random.Random(seed), free_port(), folder / "received.jsonl"
    flags = ["--data", folder / "data", "--publish", f"http://127.0.0.1:{port}/hook"]
    log.touch()
    starts = {
        "service": lambda: serve("sim:demo", "--speed", 10, "--alert", "tilt>45", *flags),
        "receiver": lambda: _receiving(port, log),
    }
    with ExitStack() as service, ExitStack() as receiver:
        stacks = {"service": service, "receiver": receiver}  # leaving either context is a SIGKILL
        for name, stack in stacks.items():
            stack.enter_context(starts[name]())
        victims = [list(stacks)[number % 2] for number in range(kills)]
        rng.shuffle(victims)
        for name in victims:
            count = len(_lines(log))
            until(lambda count=count: len(_lines(log)) > count, "events flow")
            time.sleep(rng.uniform(0, 0.3))
            stacks[name].close()
            stacks[name].enter_context(starts[name]())
        service.close()
        with closing(Store(folder / "data")) as store:
            stored = [event for _, event in store.events_after(0, sys.maxsize)]
        with serve("quiet=push", *flags):
            while json.loads((lines := _lines(log))[-1])["key"] != stored[-1]["key"]:  # the backlog may be long
                until(lambda lines=lines: len(_lines(log)) > len(lines), f"more than {len(lines)} of {len(stored)}")
    return Outcome(stored, [json.loads(line) for line in _lines(log)])


def _lines(log):
    return log.read_text().splitlines()


@contextmanager
def _receiving(port, log):
    with subprocess.Popen(
        [sys.executable, "-m", "tests.outputs.kills", str(port), log], cwd=HERE.parents[1]
    ) as process:
        try:
            yield
        finally:
            process.kill()


def _receive(port, log):
    file = os.open(log, os.O_WRONLY | os.O_APPEND)

    def answer(event):
        os.write(file, f"{json.dumps(event)}\n".encode())
        time.sleep(ANSWER_DELAY_S)
        return 204

    receiver = WebhookReceiver(int(port))
    receiver.answer = answer
    receiver.serve_forever()


if __name__ == "__main__":
    _receive(*sys.argv[1:])
