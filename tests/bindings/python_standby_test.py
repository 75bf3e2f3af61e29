"""wait_shipped, from Python and so through the C interface, against a real NATS server."""
import asyncio
import json
import os
import shutil
import signal
import subprocess
import time
import unittest
from concurrent.futures import ThreadPoolExecutor

import unilog
from sandbox import SMALL, SandboxTest, cli, stat

SERVER = shutil.which("nats-server", path=os.environ["PATH"] + ":/usr/sbin")


@unittest.skipUnless(SERVER, "nats-server is not installed")
class Shipping(SandboxTest):
    @classmethod
    def daemon_options(cls):
        cls.server = subprocess.Popen([SERVER, "--addr", "127.0.0.1", "--port", "-1", "--jetstream",
                                       "--store_dir", cls.scratch, "--ports_file_dir", cls.scratch],
                                      stderr=subprocess.DEVNULL)
        cls.addClassCleanup(cls.server.wait)
        cls.addClassCleanup(cls.server.kill)
        while cls.server.poll() is None:
            if ports := "".join(path.read_text() for path in cls.scratch.glob("*.ports")):
                return ["--nats", json.loads(ports)["nats"][0]]
            time.sleep(0.01)
        raise AssertionError("nats-server did not start")

    def test_a_write_is_confirmed_only_once_the_server_has_it(self):
        kv = unilog.Kv("kv", **SMALL)
        self.assertRaisesRegex(unilog.InvalidArgument, "unilog ship kv", kv.wait_shipped, 1)
        cli("ship", "kv")
        self.assertRaises(unilog.InvalidArgument, kv.wait_shipped, -1)
        kv["k"] = "first"
        self.assertIs(kv.wait_shipped(60), True)
        self.assertEqual(stat("kv")["shipped"], 1)

        self.server.send_signal(signal.SIGSTOP)
        os.waitpid(self.server.pid, os.WUNTRACED)
        kv["k"] = "second"
        self.assertIs(kv.wait_shipped(0.05), False)
        self.assertIs(asyncio.run(kv.wait_shipped_async(0.01)), False)
        with ThreadPoolExecutor(1) as pool:
            waiting = pool.submit(kv.wait_shipped, 60)
            time.sleep(0.05)
            self.assertEqual((kv["k"], waiting.done()), ("second", False))
            self.server.send_signal(signal.SIGCONT)
            self.assertIs(waiting.result(), True)
        self.assertEqual(stat("kv")["shipped"], 2)
        kv["k"] = "third"
        self.assertIs(asyncio.run(kv.wait_shipped_async(60)), True)
        self.assertEqual(stat("kv")["shipped"], 3)


if __name__ == "__main__":
    unittest.main()
