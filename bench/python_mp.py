#!/usr/bin/python3
"""Races the queues of unilog.mp against those of multiprocessing, with one producer and one consumer."""
import argparse
import contextlib
import importlib
import multiprocessing
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

FORK = multiprocessing.get_context("fork")


class Race(NamedTuple):
    title: str
    make: Callable[[Any], Any]  # a queue, from the module
    value: object
    messages: int


def races() -> list[Race]:
    small = (7, "resize", {"width": 640, "height": 480})
    frame = importlib.import_module("numpy").full((1080, 1920, 3), 7, "uint8")
    return [Race("`Queue()`, an integer", lambda module: module.Queue(), 12345, 400_000),
            Race("`Queue()`, a small tuple", lambda module: module.Queue(), small, 400_000),
            Race("`Queue(1000)`, a small tuple", lambda module: module.Queue(1000), small, 100_000),
            Race("`JoinableQueue()`, a small tuple", lambda module: module.JoinableQueue(), small, 100_000),
            Race("`SimpleQueue()`, a small tuple", lambda module: module.SimpleQueue(), small, 100_000),
            Race("`Queue()`, a 6 MB array", lambda module: module.Queue(), frame, 200),
            Race("`Queue(4)`, a 6 MB array", lambda module: module.Queue(4), frame, 200)]


@contextlib.contextmanager
def instance(build: Path) -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="unilog-bench-") as scratch:
        os.environ["UNILOG_DIR"] = scratch
        command = [str(build / "daemon/unilogd"), "--log-level", "error"]
        # In a session of its own, so that after Ctrl-C it is still there to remove the queues.
        with subprocess.Popen(command, start_new_session=True) as daemon:
            try:
                subprocess.check_output([build / "tools/unilog", "ping", "--wait", "30"])
                yield
            finally:
                for path in Path(scratch).glob("objects/tmp*"):
                    subprocess.run([build / "tools/unilog", "rm", "--force", path.name], capture_output=True)
                daemon.terminate()


def measure(module: Any, race: Race, count: int) -> float:
    """Objects a second, from the first put until the consumer has the last."""
    queue = race.make(module)
    barrier = FORK.Barrier(2)

    def produce() -> None:
        put, value = queue.put, race.value
        barrier.wait(60)
        for _ in range(count):
            put(value)

    producer = FORK.Process(target=produce, daemon=True)
    producer.start()
    get, task_done = queue.get, getattr(queue, "task_done", None)
    barrier.wait(60)
    start = time.monotonic()
    for _ in range(count):
        got = get()
        if task_done:
            task_done()
    seconds = time.monotonic() - start
    producer.join()
    same = got == race.value
    if not (same if isinstance(same, bool) else same.all()):
        sys.exit(f"{race.title}: the last object arrived changed")
    return count / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--build", type=Path, required=True, help="a build with -Dbench=true or -Dtests=true")
    parser.add_argument("--rounds", type=int, default=3, help="the table gives their median")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of objects in a round")
    options = parser.parse_args()
    if min(options.rounds, options.scale) <= 0:
        parser.error("--rounds and --scale must be positive")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # This script's directory goes from the path, and the build's package takes its place.
    sys.path[0] = str(options.build / "libclient/python")
    modules = importlib.import_module("unilog.mp"), FORK

    print("| Objects a second | `unilog.mp` | `multiprocessing` | Ratio |\n| --- | ---: | ---: | ---: |")
    with instance(options.build):
        for race in races():
            count = max(1, round(race.messages * options.scale))
            rounds = [[measure(module, race, count) for module in modules] for _ in range(options.rounds)]
            ours, theirs = (statistics.median(rates[side] for rates in rounds) for side in (0, 1))
            print(f"| {race.title} | {ours:,.0f} | {theirs:,.0f} | {ours / theirs:.1f} |", flush=True)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
