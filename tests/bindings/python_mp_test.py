"""unilog.mp, and the temporary objects beneath it."""
import inspect
import multiprocessing
import os
import pickle
import queue
import signal
import subprocess
import threading
import time
import unittest
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from unittest import mock

import unilog
from sandbox import BUILD, SMALL, SandboxTest, cli, stat
from unilog import _temporary, mp

FORK = multiprocessing.get_context("fork")
PATIENCE = 60


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise AssertionError("it never happened")
        time.sleep(0.002)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def relay(gate, simple, bounded, tasks, answer):
    gate.recv()
    bounded.put(simple.get())
    tasks.put(bounded.get())
    answer.send(tasks.get())
    tasks.task_done()
    tasks.join()


class Unpicklable:
    def __reduce__(self):
        raise TypeError("only a registered reducer can pickle this")


class MpTest(SandboxTest):
    @classmethod
    def daemon_options(cls):
        return []

    def start(self, target, *arguments, context=FORK):
        process = context.Process(target=target, args=arguments)
        process.start()
        self.addCleanup(process.join)
        self.addCleanup(process.kill)
        return process

    def finish(self, process, status=0):
        process.join(PATIENCE)
        self.assertEqual(process.exitcode, status)

    def names(self):
        return {path.name for path in self.dir.glob("objects/[!.]*")}

    def let_the_daemon_look(self):
        """It looks at every temporary object at once, and has done so when another one has gone."""
        tether = _temporary.Tether.new()
        name = tether.create(unilog.BytesQueue).name
        del tether
        eventually(lambda: name not in self.names())
        cli("ping")

    def remove_objects(self):
        for name in self.names():
            subprocess.run([BUILD / "tools/unilog", "rm", "--force", name], capture_output=True)
        eventually(lambda: not os.listdir(self.dir / "objects"))


def outcomes(module):
    """What a series of calls gives, to be compared between the two modules."""
    results = []

    def note(call, *arguments, **named):
        try:
            results.append(call(*arguments, **named))
        except Exception as error:
            results.append(type(error))

    for kind in module.Queue, module.JoinableQueue:
        for maxsize in -1, 2:
            q = kind(maxsize)
            note(q.get_nowait), note(q.get, timeout=0.001), note(q.get, True, -1), note(q.get, False, 100)
            note(q.empty), note(q.put, None), note(q.put_nowait, obj=b""), note(q.full), note(q.qsize)
            note(q.put_nowait, 3), note(q.put, 4, timeout=0.001), note(q.put, bytes(20_000), True, 0.001)
            for _ in range(q.qsize()):
                note(q.get)
                if kind is module.JoinableQueue:
                    note(q.task_done)
            note(q.full), note(q.empty), note(pickle.dumps, q), note(q.join_thread), note(q.close)
            note(q.put, 1), note(q.get), note(q.qsize), note(q.join_thread), note(q.cancel_join_thread)
            note(q.close), note(lambda: q.task_done()), note(lambda: q.join())
    q = module.SimpleQueue()
    note(q.empty), note(q.put, [1]), note(q.empty), note(q.get), note(pickle.dumps, q), note(q.close)
    note(q.put, 1), note(q.get), note(q.empty), note(q.close)
    return results


class Calls(MpTest):
    def test_they_answer_as_those_of_multiprocessing_do(self):
        self.assertEqual(outcomes(mp), outcomes(multiprocessing))
        for name in "Queue", "JoinableQueue", "SimpleQueue":
            theirs = type(getattr(multiprocessing, name)())
            for method in (method for method in dir(theirs) if not method.startswith("_")):
                ours, wanted = ([(one.name, one.default) for one in
                                 inspect.signature(getattr(kind, method)).parameters.values()]
                                for kind in (getattr(mp, name), theirs))
                self.assertEqual(ours, wanted, method)

    def test_objects_of_every_size_and_kind(self):
        q = mp.Queue()
        sizes = [0, 2000, *range(16_360, 16_390), 65_536, 2 << 20]
        for value in [*map(os.urandom, sizes), bytearray(100_000), "é" * 70_000, list(range(30_000))]:
            q.put(value)
            self.assertEqual(q.get(), value)
        shared = ["once"]
        for _ in range(2):
            q.put((shared, shared))
            first, second = q.get()
            self.assertEqual((first, first is second), (shared, True))

        self.assertRaisesRegex(TypeError, "registered", q.put, ["x" * 100_000, Unpicklable()])
        self.assertTrue(q.empty())
        ForkingPickler.register(Unpicklable, lambda _: (str, ("reduced",)))
        reader, writer = multiprocessing.Pipe(False)
        q.put([Unpicklable(), writer])
        word, passed = q.get()
        passed.send(word)
        self.assertEqual(reader.recv(), "reduced")

    def test_arrays_arrive_as_writable_copies(self):
        import numpy

        large = numpy.arange(300_000.0).reshape(500, 600)
        fixed = numpy.frombuffer(large.tobytes())
        arrays = [large, large.T, large[::2, ::3], large[0], large[:0], fixed, fixed[:5], numpy.array([{}])]
        for q in mp.SimpleQueue(), mp.JoinableQueue(2):
            expected = [array.copy() for array in arrays]
            q.put(arrays)
            large += 1
            for got, wanted in zip(q.get(), expected, strict=True):
                numpy.testing.assert_array_equal(got, wanted, strict=True)
                self.assertTrue(got.flags.writeable and got.flags.aligned)

    def test_a_put_waits_for_no_consumer_when_shared_memory_is_used_up(self):
        with mock.patch.object(_temporary, "_sizes", lambda: {**SMALL, "max_bytes": 1 << 20}):
            q = mp.Queue(16)
        values = [os.urandom(size) for size in [300_000, 10, 2 << 20, 5000] * 4]
        with mock.patch.object(_temporary, "_shared_memory", lambda: (20 << 20, 64 << 20)):
            self.finish(self.start(lambda: [q.put(value) for value in values]))
        self.assertRaises(queue.Full, q.put, bytes(2 << 20), timeout=0.001)
        self.assertGreaterEqual(len(list(self.dir.glob("objects/*/files/*"))), 9)
        self.assertEqual([q.get_nowait() for _ in values], values)
        self.assertEqual(list(self.dir.glob("objects/*/files/*")), [])

    def test_many_producers_and_consumers(self):
        def produce(who):
            for number in range(300):
                tasks.put((who, number, bytes(number % 50 * 400)))

        def consume():
            while True:
                results.put((os.getpid(), *tasks.get()[:2]))
                tasks.task_done()

        tasks, results = mp.JoinableQueue(5), mp.Queue()
        for _ in range(2):
            self.start(consume)
        producers = [self.start(produce, who) for who in range(2)]
        thread = threading.Thread(target=produce, args=(2,))
        thread.start()
        produce(3)
        thread.join()
        for producer in producers:
            self.finish(producer)
        tasks.join()
        got = [results.get_nowait() for _ in range(results.qsize())]
        self.assertEqual(sorted(one[1:] for one in got), [(who, n) for who in range(4) for n in range(300)])
        for pair in {one[:2] for one in got}:
            numbers = [one[2] for one in got if one[:2] == pair]
            self.assertEqual(numbers, sorted(numbers))

    def test_another_process_may_finish_a_task(self):
        tasks = mp.JoinableQueue()
        gate = mp.SimpleQueue()
        finisher = self.start(lambda: (gate.get(), tasks.task_done()))
        for number in range(3):
            tasks.put(number)
        tasks.get(), tasks.task_done(), tasks.get()
        gate.put("go")
        self.finish(finisher)
        self.finish(self.start(tasks.get))
        tasks.join()
        tasks.task_done()
        self.assertRaisesRegex(ValueError, "too many", tasks.task_done)

    def test_a_child_may_use_what_its_parent_has_closed(self):
        q = mp.Queue()
        q.close()
        self.finish(self.start(q.put, 1))
        self.assertEqual(q.qsize(), 1)

    def test_peers_that_are_killed_in_their_calls_hold_up_nobody(self):
        def churn():
            while True:
                q.put(bytes(100_000)), q.put(0), q.get(), q.get()
                rounds.put(None)

        for q in mp.Queue(), mp.Queue(100):
            rounds = mp.Queue()
            for _ in range(5):
                victim, before = self.start(churn), rounds.qsize()
                eventually(lambda: rounds.qsize() > before)
                victim.kill()
                self.finish(victim, -signal.SIGKILL)
            q.put("last")
            while (value := q.get(timeout=PATIENCE)) != "last":
                self.assertIn(value, (0, bytes(100_000)))

    def test_join_outlasts_a_consumer_that_dies_with_a_task(self):
        tasks = mp.JoinableQueue()
        tasks.put(bytes(100_000))
        holder = self.start(lambda: (tasks.get(), signal.pause()))
        eventually(tasks.empty)
        joiner = self.start(tasks.join)
        joiner.join(0.05)
        self.assertTrue(joiner.is_alive())
        holder.kill()
        self.finish(joiner)
        self.assertRaises(queue.Empty, tasks.get_nowait)


class Lives(MpTest):
    def test_a_child_keeps_what_it_has_not_opened_yet(self):
        for method in "fork", "spawn", "forkserver":
            with self.subTest(method):
                (gate, opener), (answers, answer) = multiprocessing.Pipe(False), multiprocessing.Pipe(False)
                queues = [mp.SimpleQueue(), mp.Queue(1), mp.JoinableQueue()]
                queues[0].put(bytes(50_000))
                names = self.names()
                child = self.start(relay, gate, *queues, answer, context=multiprocessing.get_context(method))
                os.kill(child.pid, signal.SIGSTOP)
                del queues
                self.let_the_daemon_look()
                self.assertEqual(self.names(), names)
                os.kill(child.pid, signal.SIGCONT)
                opener.send("go")
                self.finish(child)
                self.assertEqual(answers.recv(), bytes(50_000))
                eventually(lambda: not self.names())

    def test_nothing_is_left_after_a_kill(self):
        def hold():
            q = mp.Queue()
            q.put(bytes(100_000))
            with mock.patch.object(_temporary, "_shared_memory", lambda: (0, 64 << 20)):
                q.put(bytes(100_000))
            sender.send(None)
            signal.pause()

        receiver, sender = multiprocessing.Pipe(False)
        holder = self.start(hold)
        receiver.recv()
        name, = self.names()
        segment = Path(stat(name)["segment"]).name
        history = (self.dir / "objects" / name / "history").resolve()
        self.assertTrue(list(self.dir.glob("objects/*/files/*")))
        self.assertTrue(history.exists() and list(Path("/dev/shm").glob(segment + "*")))
        holder.kill()
        eventually(lambda: not os.listdir(self.dir / "objects"))
        self.assertFalse(history.exists() or list(Path("/dev/shm").glob(segment + "*")))

    def test_a_creator_may_be_killed_while_it_waits_for_the_daemon(self):
        def create():
            threading.Timer(0.05, die).start()
            mp.Queue()

        self.daemon.send_signal(signal.SIGSTOP)
        try:
            self.finish(self.start(create), -signal.SIGKILL)
        finally:
            self.daemon.send_signal(signal.SIGCONT)
        self.let_the_daemon_look()
        eventually(lambda: not os.listdir(self.dir / "objects"))

    def test_a_new_daemon_removes_only_what_has_no_user(self):
        ordinary = {"tmp", "tmp-0123456789abcde", "tmp.0123456789abcde"}
        for name in ordinary:
            unilog.Counter(name, **SMALL).close()
        kept = mp.Queue()
        kept.put("before")
        names = self.names()
        dropped = mp.Queue()
        self.daemon.kill()
        self.daemon.wait()
        del dropped
        kept.put("meanwhile")
        self.assertRaisesRegex(unilog.NoDaemon, "needs a running daemon.*start unilogd", mp.Queue)

        daemon = type(self).daemon = subprocess.Popen(self.daemon.args)
        self.addClassCleanup(daemon.wait)
        self.addClassCleanup(daemon.terminate)
        cli("ping", "--wait", "30")
        self.assertEqual(self.names(), names)
        self.assertEqual((kept.get(), kept.get()), ("before", "meanwhile"))
        del kept
        eventually(lambda: self.names() == ordinary)

    def test_refusals(self):
        with mock.patch.dict(os.environ, UNILOG_DIR=str(self.scratch / "nothing")):
            self.assertRaisesRegex(unilog.NoDaemon, "needs a running daemon.*start unilogd", mp.SimpleQueue)
        self.assertRaises(TypeError, mp.Queue, 1.5)
        self.assertRaisesRegex(unilog.InvalidArgument, "nobody holds", unilog.Queue, "tmp~0123456789abcde")
        self.assertRaisesRegex(unilog.InvalidArgument, "cannot name", unilog.Queue, "tmp~1")
        q = mp.Queue()
        name, = self.names()
        self.assertRaisesRegex(AssertionError, "is temporary", cli, "set", name, "--durability", "sync")
        self.assertTrue(q.empty())


if __name__ == "__main__":
    unittest.main()
