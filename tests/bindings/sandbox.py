"""A private instance with a real daemon, for each class of tests."""
import contextlib
import json
import os
import signal
import subprocess
import tempfile
import unittest
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ["UNILOG_BUILD_DIR"])
SMALL = {"log_size": 1 << 20, "max_clients": 16}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=250, **options)
    if done.returncode != 0:
        raise AssertionError(f"{command} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def cli(*arguments):
    return run(BUILD / "tools/unilog", *arguments)


def stat(name):
    return json.loads(cli("stat", "--json", name))


@contextlib.contextmanager
def keeper_paused(handle):
    handle.post("put", "k", "v")
    handle.flush()
    keeper = stat(handle.name)["keeper_pid"]
    os.kill(keeper, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(keeper, signal.SIGCONT)


class SandboxTest(unittest.TestCase):
    @classmethod
    def daemon_options(cls):
        return ["--plugin", BUILD / "tests/bindings/libmirror.so"]

    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory(prefix="unilog-test-")
        cls.addClassCleanup(scratch.cleanup)
        cls.scratch = Path(scratch.name)
        cls.dir = cls.scratch / "instance"
        os.environ["UNILOG_DIR"] = str(cls.dir)
        options = ["--log-level", "error", *cls.daemon_options()]
        cls.daemon = subprocess.Popen([BUILD / "daemon/unilogd", *options])
        cls.addClassCleanup(cls.daemon.wait)
        cls.addClassCleanup(cls.daemon.terminate)
        cli("ping", "--wait", "30")

    def setUp(self):
        self.addCleanup(self.remove_objects)

    def remove_objects(self):
        for path in self.dir.glob("objects/[!.]*"):
            cli("rm", "--force", path.name)
