#!/usr/bin/python3
"""Races the Python package's Kv against multiprocessing.Manager().dict(), redis-py, diskcache and LMDB."""
import argparse
import contextlib
import functools
import json
import multiprocessing
import os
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
TMPFS = Path("/dev/shm")


class Client(NamedTuple):
    get: Callable[[bytes], bytes | None]
    put: Callable[[bytes, bytes], object]
    finish: Callable[[], object] = lambda: None


class Store(NamedTuple):
    connect: Callable[[], Client]
    servers: tuple[int, ...] = ()  # process ids
    files: Callable[[], list[Path]] = lambda: []  # those outside its scratch directory


def proc_bytes(pid: int, file: str, field: str) -> int:
    words = Path(f"/proc/{pid}/{file}").read_text().split()
    return int(words[words.index(field) + 1]) * 1024


def own_bytes() -> int:
    return sum(proc_bytes(os.getpid(), "status", field) for field in ("RssAnon:", "VmPTE:"))


def store_bytes(store: Store, scratch: Path) -> int:
    # By proportional share, since the manager is a fork of this process.
    total = sum(proc_bytes(pid, "smaps_rollup", "Pss_Anon:") + proc_bytes(pid, "status", "VmPTE:")
                for pid in store.servers)
    for file in [*scratch.rglob("*"), *store.files()]:
        with contextlib.suppress(FileNotFoundError):
            total += file.lstat().st_blocks * 512
    return total


@contextlib.contextmanager
def server(*command: str | Path) -> Iterator[int]:
    # In a session of its own, so that after Ctrl-C it is still there to remove its objects.
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


@contextlib.contextmanager
def unilog_store(build: Path, scratch: Path) -> Iterator[Store]:
    import unilog

    def cli(*arguments: str) -> bytes:
        return subprocess.check_output([build / "tools/unilog", "--dir", scratch, *arguments])

    def connect() -> Client:
        kv = unilog.BytesKv("bench", dir=scratch)
        return Client(kv.get, kv.put, kv.flush)

    with server(build / "daemon/unilogd", "--dir", scratch, "--log-level", "error") as daemon:
        cli("ping", "--wait", "30")
        cli("create", "bench", "--type", "kv")
        try:
            stat = json.loads(cli("stat", "bench", "--json"))
            history = scratch / "objects/bench/history"
            yield Store(connect, (daemon, stat["keeper_pid"]),
                        lambda: [*TMPFS.glob(Path(stat["segment"]).name + "*"), *history.iterdir()])
        finally:
            cli("rm", "--force", "bench")


@contextlib.contextmanager
def manager_store(build: Path, scratch: Path) -> Iterator[Store]:
    with FORK.Manager() as manager:
        shared: Any = manager.dict()
        servers = tuple(child.pid for child in FORK.active_children() if child.pid)
        yield Store(lambda: Client(shared.get, shared.__setitem__), servers)


@contextlib.contextmanager
def redis_store(build: Path, scratch: Path) -> Iterator[Store]:
    import redis  # type: ignore[import]

    if not redis.utils.HIREDIS_AVAILABLE:
        sys.exit("redis-py is slower without its C parser; install python3-hiredis")
    socket = scratch / "redis.sock"

    def connect() -> Client:
        client = redis.Redis(unix_socket_path=str(socket), single_connection_client=True)
        return Client(client.get, client.set)

    with server("redis-server", "--port", "0", "--unixsocket", socket, "--dir", scratch, "--save", "") as pid:
        deadline = time.monotonic() + 30
        while not socket.exists():
            if time.monotonic() > deadline:
                sys.exit("redis-server did not start")
            time.sleep(0.01)
        yield Store(connect, (pid,))


@contextlib.contextmanager
def diskcache_store(build: Path, scratch: Path, shards: int = 1) -> Iterator[Store]:
    import diskcache  # type: ignore[import]

    def connect() -> Client:
        # With no eviction policy and no statistics a read writes nothing. Values stay inside SQLite.
        kind = functools.partial(diskcache.FanoutCache, shards=shards) if shards > 1 else diskcache.Cache
        cache = kind(str(scratch), timeout=60, eviction_policy="none", cull_limit=0, sqlite_synchronous=0,
                     sqlite_mmap_size=1 << 30, disk_min_file_size=1 << 30)
        return Client(cache.get, cache.set)

    yield Store(connect)


@contextlib.contextmanager
def lmdb_store(build: Path, scratch: Path) -> Iterator[Store]:
    import lmdb  # type: ignore[import]

    def connect() -> Client:
        # The binding keeps a finished read transaction and renews it.
        begin = lmdb.open(str(scratch), map_size=64 << 30, sync=False, metasync=False, writemap=True,
                          meminit=False, max_spare_txns=1).begin

        def get(key: bytes) -> Any:
            return begin().get(key)

        def put(key: bytes, value: bytes) -> None:
            with begin(write=True) as transaction:
                transaction.put(key, value)

        return Client(get, put)

    yield Store(connect)


STORES: dict[str, Callable[[Path, Path], contextlib.AbstractContextManager[Store]]] = {
    "unilog": unilog_store, "manager": manager_store, "redis": redis_store, "diskcache": diskcache_store,
    "diskcache-fanout": functools.partial(diskcache_store, shards=8), "lmdb": lmdb_store}

# Each has a name, a title, a format, and a way to sum up the rounds.
METRICS: list[tuple[str, str, str, Callable[[list[float]], float]]] = [
    ("rates", "Operations a second", ",.0f", statistics.median),
    ("memory_mb", "All memory, MB", ",.1f", statistics.median),
    ("first_read_ms", "Slowest first read, ms, worst round", ",.2f", max)]


class Trial(NamedTuple):
    connect: Callable[[], Client]
    barrier: Barrier
    items: dict[bytes, bytes]
    writes: int  # per cent
    seconds: float


current: Trial  # the workers inherit it


def load() -> None:
    client = current.connect()
    for key, value in current.items.items():
        client.put(key, value)
    client.finish()


def work(seed: int) -> tuple[int, float, float, int, float]:
    """Returns how many operations it made, from when to when, its growth in bytes, and its first wait."""
    dice = random.Random(seed)
    plan = [(key, value, dice.randrange(100) < current.writes)
            for key, value in dice.choices(list(current.items.items()), k=10_000)]
    runs = [plan[first:first + 100] for first in range(0, len(plan), 100)]
    current.barrier.wait(60)
    before, opened = own_bytes(), time.monotonic()
    get, put, finish = current.connect()
    get(plan[0][0])
    first_read = time.monotonic() - opened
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
    return 100 * done, start, time.monotonic(), own_bytes() - before, first_read


def measure(peer: str, processes: int, writes: int, options: argparse.Namespace) -> list[float]:
    """Returns a value for each of METRICS."""
    global current
    keys = (b"key:%012d" % number for number in range(options.keys))
    items = {key: key.ljust(options.value_size, b".") for key in keys}
    with tempfile.TemporaryDirectory(prefix="unilog-bench-", dir=TMPFS) as scratch:
        with STORES[peer](options.build, Path(scratch)) as store:
            current = Trial(store.connect, FORK.Barrier(processes), items, writes, options.seconds)
            # In a child, since neither SQLite nor LMDB may be open across a fork.
            with ProcessPoolExecutor(1, FORK) as pool:
                pool.submit(load).result()
            with ProcessPoolExecutor(processes, FORK) as pool:
                counts, starts, ends, growths, first_reads = zip(*pool.map(work, range(processes)))
                memory = sum(growths) + store_bytes(store, Path(scratch))
    return [sum(counts) / (max(ends) - min(starts)), memory / 1e6, max(first_reads) * 1e3]


def print_tables(cells: list[dict[str, Any]]) -> None:
    ours, *others = STORES
    for name, title, form, sum_up in METRICS:
        compared = others if name == "rates" else []
        headings = ["processes", "writes", *STORES, *(f"× {peer}" for peer in compared)]
        print(f"\n{title}:\n\n| {' | '.join(headings)} |\n{'| ---: ' * len(headings)}|")
        for cell in cells:
            figures = {peer: sum_up(rounds) for peer, rounds in cell[name].items()}
            row = [str(cell["processes"]), f"{cell['writes']}%",
                   *(format(figures[peer], form) for peer in STORES),
                   *(f"{figures[ours] / figures[peer]:.1f}" for peer in compared)]
            print(f"| {' | '.join(row)} |")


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
    for processes in options.processes:
        for writes in options.writes:
            print(f"processes={processes} writes={writes}", file=sys.stderr)
            cell = {name: {peer: list[float]() for peer in peers} for name, *_ in METRICS}
            for turn in range(options.rounds):
                for peer in peers[turn % len(peers):] + peers[:turn % len(peers)]:
                    for rounds, value in zip(cell.values(), measure(peer, processes, writes, options)):
                        rounds[peer].append(value)
            cells.append({"processes": processes, "writes": writes, **cell})
    print_tables(cells)
    report = options.json or options.build / "bench/python.json"
    report.parent.mkdir(parents=True, exist_ok=True)
    report.write_text(json.dumps({"options": vars(options), "cells": cells}, indent=1, default=str) + "\n")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
