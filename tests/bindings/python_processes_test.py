"""The Python package among threads, processes and signals."""
import contextlib
import http.client
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import unittest
import unittest.mock
from concurrent.futures import ThreadPoolExecutor

import unilog
from sandbox import SMALL, SOURCE, SandboxTest, cli, keeper_paused, stat

FORK = multiprocessing.get_context("fork")


def count(kv, times=300):
    return [kv.incr("n") for _ in range(times)]


class Threads(SandboxTest):
    def test_threads_share_a_handle(self):
        def work(key):
            for i in range(100):
                kv[key] = key * i
                self.assertEqual(kv[key], key * i)
            return count(kv, 100)

        for access in "replica", "remote":
            kv = unilog.Kv(access, access=access, **SMALL)
            with ThreadPoolExecutor(4) as pool:
                self.assertEqual(sorted(sum(pool.map(work, "abcd"), [])), list(range(1, 401)))

    def test_a_blocked_pop_lets_other_threads_push_and_close(self):
        queue = unilog.Queue("queue", **SMALL)
        with ThreadPoolExecutor(1) as pool, queue:
            popped = pool.submit(queue.pop, None)
            time.sleep(0.05)
            queue.push("job")
            self.assertEqual(popped.result(60), "job")
            popped = pool.submit(queue.pop, None)
            time.sleep(0.05)
        self.assertIsInstance(popped.exception(), unilog.Closed)
        self.assertEqual(stat("queue")["clients"], 0)

    def test_a_writer_that_waits_for_room_holds_up_neither_python_nor_a_fork(self):
        kv = unilog.Kv("kv", timeout=100, **SMALL)
        value = "v" * 1000
        with ThreadPoolExecutor(2) as pool, keeper_paused(kv):
            while kv.try_post("put", "k", value):
                pass
            with self.assertRaises(unilog.LogFull), unilog.Kv("kv", timeout=0) as impatient:
                while True:
                    impatient["k"] = value
            write = pool.submit(kv.put, "late", value * 50)
            time.sleep(0.05)
            read = pool.submit(kv.get, "k")
            time.sleep(0.05)
            child = FORK.Process(target=lambda: sys.exit(kv["k"] != value))
            child.start()
            child.join()
            self.assertEqual((child.exitcode, write.done()), (0, False))
        self.assertEqual((write.result(), read.result(), kv["late"]), (None, value, value * 50))

    def test_ctrl_c_ends_a_blocked_pop(self):
        queue = unilog.Queue("queue", **SMALL)
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        self.addCleanup(signal.signal, signal.SIGINT, before)
        with self.assertRaises(KeyboardInterrupt):
            threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
            queue.pop(None)
        queue.push("job")
        self.assertEqual(queue.pop(), "job")


class Signals(SandboxTest):
    def setUp(self):
        super().setUp()
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        self.addCleanup(signal.signal, signal.SIGINT, before)

    def assert_interrupted(self, wait, *arguments, **options):
        with self.assertRaises(KeyboardInterrupt):
            threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
            wait(*arguments, **options)

    def test_ctrl_c_ends_the_waits_for_the_keeper(self):
        kv = unilog.Kv("kv", timeout=None, **SMALL)
        remote = unilog.Kv("kv", timeout=None, access="remote")
        with ThreadPoolExecutor(1) as pool, keeper_paused(kv):
            self.assert_interrupted(remote.get, "k")
            self.assert_interrupted(remote.incr, "n")
            while kv.try_post("put", "k", "v" * 1000):
                pass
            self.assert_interrupted(kv.put, "lost", "v" * 50000)
            self.assert_interrupted(kv.flush)
            pool.submit(kv.put, "late", "v" * 50000)
            time.sleep(0.2)
            self.assert_interrupted(kv.get, "k")  # behind the other thread
        self.assertEqual((sorted(kv), remote["n"]), (["k", "late", "n"], "1"))

    def test_ctrl_c_ends_the_waits_for_the_disk_and_the_daemon(self):
        kv = unilog.Kv("kv", timeout=None, durability="sync", **SMALL)
        with keeper_paused(kv):
            self.assert_interrupted(kv.put, "k", "w")
        self.daemon.send_signal(signal.SIGSTOP)
        try:
            self.assert_interrupted(unilog.Kv, "new", timeout=None, **SMALL)
        finally:
            self.daemon.send_signal(signal.SIGCONT)
        self.assertEqual(len(unilog.Kv("new", **SMALL)), 0)

    def test_a_handler_may_use_the_handle_that_waits(self):
        kv = unilog.Kv("kv", timeout=None, durability="sync", **SMALL)
        seen = []

        def look_and_resume(*_):
            seen.append(kv["k"])
            os.kill(stat("kv")["keeper_pid"], signal.SIGCONT)

        signal.signal(signal.SIGINT, look_and_resume)
        with keeper_paused(kv):
            threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
            self.assertEqual(kv.incr("n"), 1)
        self.assertEqual((seen, stat("kv")["clients"]), (["v"], 1))


def set_defaults(kv):
    return [kv.setdefault(str(key), str(os.getpid())) for key in range(2000)]


class Processes(SandboxTest):
    def test_setdefault_gives_every_process_the_same_value(self):
        kv = unilog.Kv("kv", **SMALL)
        with FORK.Pool(4) as pool:
            for got in pool.map(set_defaults, [kv] * 4, 1):
                self.assertEqual(got, [kv[str(key)] for key in range(2000)])

    def test_setdefault_does_not_overwrite_what_came_after_its_read(self):
        kv = unilog.Kv("kv", **SMALL)
        kv._get = lambda key: kv.put(key, "first")
        self.assertEqual(kv.setdefault("k", "second"), "first")
        self.assertFalse(kv.put_if_absent("k", "third", ttl=60))
        self.assertTrue(kv.put_if_absent("brief", "v", ttl=60))
        self.assertEqual((kv.ttl("k"), kv.ttl("brief") > 1), (None, True))

    def test_update_passes_over_keys_that_go(self):
        source, target = unilog.Kv("source", **SMALL), unilog.Kv("target", **SMALL)
        source["stays"] = "v"
        source.list_keys = lambda: ["gone", "stays"]
        target.update(source, more="w")
        self.assertEqual(target, {"stays": "v", "more": "w"})
        self.assertEqual([item in target.items() for item in [("more", "w"), ("no", None), (1, 2)]],
                         [True, False, False])

    def test_settings_are_reported_and_a_weaker_object_is_refused(self):
        kv = unilog.Kv("kv", **SMALL)
        self.assertEqual(kv.settings(), unilog.Settings("memory", 1 << 20, 16, 0o600, 1 << 20))
        with self.assertRaisesRegex(unilog.SettingsMismatch, "memory, and sync"):
            unilog.Kv("kv", durability="sync")
        cli("set", "kv", "--durability", "sync")
        self.assertEqual(kv.settings(), unilog.Kv("kv", durability="sync").settings())

    def test_each_interpreter_has_its_own_errors(self):
        try:
            import _xxsubinterpreters as interpreters
        except ImportError:
            self.skipTest("this Python has no module _xxsubinterpreters")
        script = """if True:
            import unilog
            try:
                unilog.Kv("missing", create=False)
            except unilog.NotFound:
                unilog.Counter("caught", log_size=1 << 20).add()
            """
        for _ in range(2):
            interpreter = interpreters.create()
            interpreters.run_string(interpreter, script)
            interpreters.destroy(interpreter)
        self.assertEqual(unilog.Counter("caught").get(), 2)
        self.assertRaises(unilog.NotFound, unilog.Kv, "missing", create=False)

    def test_a_handle_is_pickled_with_its_instance(self):
        for method in "fork", "spawn":
            kv = unilog.Kv(method, **SMALL)
            with unittest.mock.patch.dict(os.environ, UNILOG_DIR=str(self.scratch / "another")):
                with multiprocessing.get_context(method).Pool(2) as pool:
                    self.assertEqual(sorted(sum(pool.map(count, [kv] * 3), [])), list(range(1, 901)))
                    kv["n"] = "text"
                    self.assertRaises(unilog.Rejected, pool.apply, count, (kv,))

    def test_a_forked_child_goes_on_with_a_handle(self):
        for access in "replica", "remote":
            kv = unilog.Kv(access, access=access, **SMALL)
            kv.incr("n")
            children = [FORK.Process(target=count, args=(kv,)) for _ in range(2)]
            for child in children:
                child.start()
            count(kv)
            for child in children:
                child.join()
            self.assertEqual(kv["n"], "901")

    def test_the_example_limits_all_workers_together(self):
        def get(_):
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
                connection.request("GET", "/")
                response = connection.getresponse()
                return response.status, response.getheader("Retry-After") is not None

        cli("create", "requests", "--type", "ratelimit", "--log-size", "1M")
        command = [sys.executable, SOURCE / "examples/rate_limiter/server.py", "--port", "0", "--limit", "10",
                   "--period", "36000"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
            try:
                port = int(server.stdout.readline().rpartition(b":")[2])
                with ThreadPoolExecutor(4) as pool:
                    answers = sorted(pool.map(get, range(40)))
                self.assertEqual(answers, [(200, False)] * 10 + [(429, True)] * 30)
            finally:
                server.terminate()
        self.assertEqual((server.returncode, stat("requests")["clients"]), (0, 0))


if __name__ == "__main__":
    unittest.main()
