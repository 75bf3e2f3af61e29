"""Made tests/golden/0.1 with the released programs. It refuses to replace those files.

    UNILOG_BUILD_DIR=build /usr/bin/python3 tests/release/write_stored.py NEW_DIRECTORY

It needs nats-server, a release that was built with NATS ($UNILOG_RELEASE_PREFIX), and a mount namespace, in
which the files get a boot id that no host has.
"""
import json
import lzma
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from builds import FROZEN, released
from instance import Instance

BOOT_ID = "00000000-0000-0000-0000-000000000001\n"
BOOT_ID_FILE = Path("/proc/sys/kernel/random/boot_id")
# No answer may depend on the date: a life either lasts 95 years, or its end is in the log.
LONG = 3_000_000_000_000
CRATE = (True, 1, (-1, -300, -70000, -5000000000), (40, 60), (1.5, -2.25), "best", (2, "ada"), 90,
         [1, 1 << 63], ["a", "b"], [3, -1, 2], {"smell": [True, False], "look": []})

# For each type, three stages with a checkpoint between them. A tuple is a call, and a list is a batch.
PILE = ([("push", "a"), ("push", b"\xff\0"), ("push", "c"), ("pop",)],
        [[("push", "d"), ("push", "e"), ("pop",), ("size",)]],
        [("push", ""), ("push", "g"), ("pop",)])
STAGES = {
    "counter": ([("add", 5), ("add", 2**63 - 1)], [[("add", -2), ("add", -2), ("get",)]], [("add", 10)] * 5),
    "kv": ([("put", "ada", "1"), ("put", b"\xff\0", b"\0\xfe"), ("putex", "saved", "s", LONG),
            ("put", "gone", "x"), ("putex", "brief", "b", 500)],
           [("incr", "ada", 41), ("incr", "saved"),
            [("put", "bob", "2"), ("cas", "bob", "2", "3"), ("get", "bob")],
            ("put", "long", "x" * 300), ("ttl", "saved")],
           [("del", "gone"), ("putex", "logged", "l", LONG), ("expire", "bob", LONG), ("expire", "long", 1),
            [("incr", "n"), ("incr", "n"), ("put", "", "")]]),
    "queue": PILE,
    "stack": PILE,
    "set": ([("add", member) for member in "abcde"] + [("take",)],
            [[("add", "f"), ("take",), ("add", "g")], ("remove", "a")],
            [("add", "h"), ("take",), ("add", "h")]),
    "consensus": ([("propose", "k", "first")], [[("propose", "k", "second"), ("propose", "l", b"\xff")]],
                  [("propose", "m", "last"), ("propose", "l", "late")]),
    "lease": ([("acquire", "door", "ada", LONG), ("acquire", "brief", "bob", 500),
               ("acquire", "door", "bob", 1)],
              [[("acquire", "gate", "bob", LONG), ("release", "gate", 3)], ("renew", "door", 1, LONG)],
              [("acquire", "gate", "eve", LONG), ("release", "door", 2)]),
    # A bucket whose rate changes keeps the moment at which it is full, so each second call is refused.
    "ratelimit": ([("acquire", "a", 1, 3600), ("acquire", "a", 100, 1),
                   ("acquire", "hour", 1, 3_600_000), ("acquire", "hour", 100, 1000)],
                  [("reset", "hour"), ("acquire", "saved", 1, LONG), ("acquire", "saved", 100, 1),
                   [("acquire", "burst", 3, LONG, 2, 3), ("acquire", "burst", 3, LONG, 2, 3)]],
                  [("acquire", "logged", 1, LONG), ("acquire", "logged", 100, 1),
                   [("acquire", "batched", 1, LONG), ("acquire", "batched", 100, 1)]]),
    "orchard": ([("plant", "pear", 2), ("store", CRATE), ("draw",), ("open", 500), ("pick", "pears")],
                [[("plant", "pear", 0), ("note", "rain"), ("draw",), ("draw",)]],
                [("pick", "plums"), ("draw",), ("plant", "pear", 3)]),
}

# Lines for `unilog call`, which read the contents and then write. The last is a read.
QUESTIONS = {
    "counter": ["get", "add 1", "get"],
    "kv": ["keys", "get ada", r"get $'\xff\x00'", "get bob", "get saved", "get logged", "get n", "ttl ada",
           "ttl saved", "ttl logged", "ttl bob", "incr ada", "del saved", "put new value", "keys"],
    "queue": ["size", "push new", *["pop"] * 5, "size"],
    "stack": ["size", *["pop"] * 5, "push new", "size"],
    "set": ["size", *(f"contains {member}" for member in "abcdefgh"), "add new", "size"],
    "consensus": ["get k", "get l", "get m", "propose k late", "propose new value", "get new"],
    "lease": ["holder door", "holder gate", "holder brief", "acquire door bob 1", f"acquire brief eve {LONG}",
              "release door 1", "holder door"],
    "ratelimit": ["size", *(f"acquire {key} 1 {LONG}" for key in ("saved", "logged", "batched", "a")),
                  "reset saved", "reset logged", "size"],
    "orchard": ["count pear", "stored", "notes", "drawn", "is_open", "plant pear 1", "count pear"],
}


def ask(instance, name, questions):
    """A time that is left becomes `*`."""
    answers = instance.call(name, questions)
    return [[question, re.sub(r"\d{12,}", "*", answer) if question.startswith(("ttl", "acquire")) else answer]
            for question, answer in zip(questions, answers, strict=True)]


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def fill(instance, name, kind, durability):
    import unilog
    with unilog.Object(name, type=kind, dir=instance.dir, durability=durability, log_size=1 << 20,
                       max_clients=4, mode=0o640, retain=2 << 20) as handle:
        for number, stage in enumerate(STAGES[kind]):
            if number > 0:
                instance.cli("checkpoint", name)
            for step in stage:
                try:
                    if isinstance(step, list):
                        with handle.batch() as batch:
                            for call in step:
                                batch.call(*call)
                    else:
                        handle.call(*step)
                except unilog.Rejected:
                    pass


def add_old_version(instance, release):
    """An object at the first version of the plugin's type."""
    plugin = instance.scratch / "old.so"
    instance.run("c++", "-std=c++20", "-shared", "-fPIC", f"-I{release.tool.parents[1]}/include",
                 f"-I{FROZEN}", "-xc++", "-", "-o", plugin,
                 input='#include <unilog/plugin.hpp>\n#include "orchard.hpp"\nUNILOG_PLUGIN(OldOrchard)\n')
    instance.start(plugin=plugin)
    instance.cli("create", "old-orchard", "--type", "orchard", "--durability", "sync", "--log-size", "1M")
    instance.call("old-orchard", ["plant fig 3"])
    instance.cli("checkpoint", "old-orchard")
    instance.call("old-orchard", ["plant fig 1"])
    instance.stop()


def add_roles(alpha, beta):
    """Counters at 7, named for the role that they have on alpha."""
    for name, first in ("leader", alpha), ("follower", beta), ("fenced", alpha):
        first.cli("create", name, "--type", "counter", "--durability", "sync", "--log-size", "1M")
        first.cli("ship", name)
        first.call(name, ["add 7"])
        until(lambda: first.stat(name)["shipped"] == 1)
        second = beta if first is alpha else alpha
        second.cli("follow", name)
        until(lambda: second.call(name, ["get"]) == ["7"])
    beta.cli("promote", "fenced", "--force")
    until(lambda: alpha.stat("fenced")["role"] == "fenced")


def add_long_backup(instance, archive):
    """The keeper journals all the pops at once, so the backup has a longer part than 0.1 can restore."""
    import unilog
    with unilog.Queue("pops", dir=instance.dir, durability="async", log_size=64 << 20) as queue:
        for _ in range(600_000):
            queue.push("x")
        queue.flush()
        instance.stop()
        for _ in range(600_000):
            assert queue.pop() == "x"
        instance.start()
        queue.push("last")
        queue.flush()
    instance.cli("backup", "pops", "pops")
    assert "entries do not fill their part" in instance.cli("restore", "pops", "again", status=1)
    archive.write_bytes(lzma.compress((instance.scratch / "pops").read_bytes()))


def pack(directory, member, archive):
    subprocess.run(["tar", "--create", "--gzip", "--sort=name", "--owner=0", "--group=0", "--numeric-owner",
                    "--file", archive, "--directory", directory, member], check=True)


def write(release, target, alpha, beta, url):
    add_old_version(alpha, release)
    alpha.start("--nats", url, "--nats-node", "alpha")
    beta.start("--nats", url, "--nats-node", "beta")
    add_roles(alpha, beta)
    kinds = {f"{kind}-{durability}": (kind, durability)
             for kind in STAGES for durability in ("memory", "async", "sync")}
    for name, (kind, durability) in kinds.items():
        fill(alpha, name, kind, durability)
    time.sleep(6)  # for the ticks that end the short lives

    expected = {}
    (alpha.scratch / "backups").mkdir()
    for name, (kind, durability) in kinds.items():
        alpha.cli("backup", name, f"backups/{name}")
        stat = alpha.stat(name)
        fields = "type type_version durability log_size max_clients mode retain tail".split()
        expected[name] = {"stat": {field: stat[field] for field in fields}}
        if durability == "sync":
            expected[name]["history"] = alpha.dump(name, 0)
    alpha.stop()
    pack(alpha.scratch, "instance", target / "instance.tar.gz")
    pack(alpha.scratch, "backups", target / "backups.tar.gz")

    alpha.start("--nats", url, "--nats-node", "alpha")
    for name, (kind, _) in kinds.items():
        expected[name]["calls"] = ask(alpha, name, QUESTIONS[kind])
    with open(target / "expected.jsonl", "w") as file:
        for name, facts in expected.items():
            print(json.dumps({"name": name, **facts}, separators=(",", ":")), file=file)


def main(target):
    release = released()
    if BOOT_ID_FILE.read_text() != BOOT_ID:
        with tempfile.NamedTemporaryFile("w") as boot_id:
            print(BOOT_ID, end="", file=boot_id, flush=True)
            return subprocess.call(
                ["unshare", "--map-root-user", "--mount", "sh", "-c",
                 f'mount --bind "$0" {BOOT_ID_FILE} && exec "$@"', boot_id.name, sys.executable, *sys.argv],
                env={**os.environ, "LD_LIBRARY_PATH": release.library_dir, "PYTHONPATH": release.python_path})
    target.mkdir()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as store:
        server = subprocess.Popen(["nats-server", "-js", "-sd", store, "-a", "127.0.0.1", "-p", str(port)],
                                  stderr=subprocess.DEVNULL)
        try:
            with Instance(release) as alpha, Instance(release) as beta:
                write(release, target, alpha, beta, f"nats://127.0.0.1:{port}")
            with Instance(release) as instance:
                instance.start()
                add_long_backup(instance, target / "pops.backup.xz")
        finally:
            server.terminate()
            server.wait()
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve()))
