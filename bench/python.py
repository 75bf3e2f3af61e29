#!/usr/bin/python3
"""Races the Python package's Kv against multiprocessing.Manager().dict() and redis-py."""
import argparse
import contextlib
import json
import multiprocessing
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.synchronize import Barrier
from pathlib import Path
from typing import Any, NamedTuple

FORK = multiprocessing.get_context("fork")


class Client(NamedTuple):
    get: Callable[[bytes], bytes | None]
    put: Callable[[bytes, bytes], object]
    finish: Callable[[], object] = lambda: None


Connect = Callable[[], Client]


@contextlib.contextmanager
def server(*command: str | Path) -> Iterator[None]:
    # In a session of its own, so that after Ctrl-C it is still there to remove its objects.
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True) as process:
        try:
            yield
        finally:
            process.terminate()


@contextlib.contextmanager
def unilog_store(build: Path, scratch: Path) -> Iterator[Connect]:
    import unilog

    def cli(*arguments: str) -> None:
        subprocess.run([build / "tools/unilog", "--dir", scratch, *arguments], check=True,
                       stdout=subprocess.DEVNULL)

    def connect() -> Client:
        kv = unilog.BytesKv("bench", dir=scratch)
        return Client(kv.get, kv.put, kv.flush)

    with server(build / "daemon/unilogd", "--dir", scratch, "--log-level", "error"):
        cli("ping", "--wait", "30")
        cli("create", "bench", "--type", "kv")
        try:
            yield connect
        finally:
            cli("rm", "--force", "bench")


@contextlib.contextmanager
def manager_store(build: Path, scratch: Path) -> Iterator[Connect]:
    with FORK.Manager() as manager:
        shared: Any = manager.dict()
        yield lambda: Client(shared.get, shared.__setitem__)


@contextlib.contextmanager
def redis_store(build: Path, scratch: Path) -> Iterator[Connect]:
    import redis  # type: ignore[import]

    if not redis.utils.HIREDIS_AVAILABLE:
        sys.exit("redis-py is slower without its C parser; install python3-hiredis")
    socket = scratch / "redis.sock"

    def connect() -> Client:
        client = redis.Redis(unix_socket_path=str(socket), single_connection_client=True)
        return Client(client.get, client.set)

    with server("redis-server", "--port", "0", "--unixsocket", socket, "--dir", scratch, "--save", ""):
        deadline = time.monotonic() + 30
        while not socket.exists():
            if time.monotonic() > deadline:
                sys.exit("redis-server did not start")
            time.sleep(0.01)
        yield connect


STORES = {"unilog": unilog_store, "manager": manager_store, "redis": redis_store}


class Trial(NamedTuple):
    connect: Connect
    barrier: Barrier
    items: dict[bytes, bytes]
    writes: int  # per cent
    seconds: float


current: Trial  # the workers inherit it


def work(seed: int) -> tuple[int, float, float]:
    """Returns how many operations it made, and from when to when."""
    get, put, finish = current.connect()
    dice = random.Random(seed)
    plan = [(key, value, dice.randrange(100) < current.writes)
            for key, value in dice.choices(list(current.items.items()), k=10_000)]
    runs = [plan[first:first + 100] for first in range(0, len(plan), 100)]
    for key in current.items:
        get(key)
    current.barrier.wait(60)
    start, done = time.monotonic(), 0
    while time.monotonic() - start < current.seconds:
        for key, value, write in runs[done % len(runs)]:
            if write:
                put(key, value)
            elif get(key) != value:
                raise RuntimeError(f"a read of {key!r} gave the wrong value")
        done += 1
    finish()
    return 100 * done, start, time.monotonic()


def measure(peer: str, processes: int, writes: int, options: argparse.Namespace) -> float:
    global current
    keys = (b"key:%012d" % number for number in range(options.keys))
    items = {key: key.ljust(options.value_size, b".") for key in keys}
    with tempfile.TemporaryDirectory(prefix="unilog-bench-") as scratch:
        with STORES[peer](options.build, Path(scratch)) as connect:
            loader = connect()
            for key, value in items.items():
                loader.put(key, value)
            current = Trial(connect, FORK.Barrier(processes), items, writes, options.seconds)
            with ProcessPoolExecutor(processes, FORK) as pool:
                counts, starts, ends = zip(*pool.map(work, range(processes)))
    return float(sum(counts) / (max(ends) - min(starts)))


def numbers(least: int, most: int) -> Callable[[str], list[int]]:
    def number_list(text: str) -> list[int]:
        values = [int(word) for word in text.split(",")]
        if not all(least <= value <= most for value in values):
            raise argparse.ArgumentTypeError(f"each must be from {least} to {most}")
        return values
    return number_list


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--build", type=Path, required=True, help="a build with -Dbench=true or -Dtests=true")
    parser.add_argument("--processes", type=numbers(1, 100), default="1,2,4", help="numbers of workers")
    parser.add_argument("--writes", type=numbers(0, 100), default="0,50,100", help="per cent of operations")
    parser.add_argument("--keys", type=int, default=1000, help="of 16 bytes, chosen uniformly")
    parser.add_argument("--value-size", type=int, default=64, help="bytes, at least 16")
    parser.add_argument("--seconds", type=float, default=0.5, help="for each trial")
    parser.add_argument("--rounds", type=int, default=3, help="the table gives their median")
    parser.add_argument("--json", type=Path, help="for every round, in place of BUILD/bench/python.json")
    options = parser.parse_args()
    if min(options.keys, options.rounds, options.seconds) <= 0 or options.value_size < 16:
        parser.error("--keys, --rounds and --seconds must be positive, and --value-size at least 16")
    return options


def main() -> None:
    options = parse_options()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # This script's directory goes from the path, and the build's package takes its place.
    sys.path[0] = str(options.build / "libclient/python")
    peers = list(STORES)
    cells = []
    print("| processes | writes | unilog, op/s | manager, op/s | redis, op/s | × manager | × redis |")
    print("| ---: " * 7 + "|")
    for processes in options.processes:
        for writes in options.writes:
            rates: dict[str, list[float]] = {peer: [] for peer in peers}
            for turn in range(options.rounds):
                for peer in peers[turn % len(peers):] + peers[:turn % len(peers)]:
                    rates[peer].append(measure(peer, processes, writes, options))
            cells.append({"processes": processes, "writes": writes, "rates": rates})
            ours, manager, redis = (statistics.median(rates[peer]) for peer in peers)
            print(f"| {processes} | {writes}% | {ours:,.0f} | {manager:,.0f} | {redis:,.0f} "
                  f"| {ours / manager:.1f} | {ours / redis:.1f} |", flush=True)
    report = options.json or options.build / "bench/python.json"
    report.parent.mkdir(parents=True, exist_ok=True)
    report.write_text(json.dumps({"options": vars(options), "cells": cells}, indent=1, default=str) + "\n")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
