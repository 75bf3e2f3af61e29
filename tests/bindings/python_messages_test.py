"""Loans, views and work queues from Python."""
import asyncio
import ctypes
import multiprocessing
import os
import pickle
import signal
import sys
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy

import unilog
from sandbox import BUILD, SMALL, SOURCE, SandboxTest, run, stat

FORK = multiprocessing.get_context("fork")
MOMENT = timedelta(milliseconds=10)
SIZE = 2 << 20
ONE_PAYLOAD = {"max_bytes": 3 << 20, **SMALL}


def filled(handle, byte):
    loan = handle.loan(SIZE)
    numpy.frombuffer(loan, numpy.uint8)[:] = byte
    return loan


def awaited(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, 60))


class Payloads(SandboxTest):
    def setUp(self):
        super().setUp()
        self.queue = unilog.BytesQueue("frames", **ONE_PAYLOAD)

    def assert_budget_used_up(self):
        self.assertRaisesRegex(unilog.LogFull, "budget", self.queue.loan, SIZE, MOMENT)

    def test_a_loan_reaches_another_process_as_a_read_only_view(self):
        def consume():
            with self.queue.pop_view(60) as view:
                pixels = numpy.frombuffer(view, numpy.uint8)
                sys.exit(not (pixels[2:] == 7).all() or pixels.flags.writeable or view[:2] != b"hi")

        child = FORK.Process(target=consume)
        child.start()
        loan = filled(self.queue, 7)
        loan[:2] = b"hi"
        self.assertEqual((len(loan), loan[2]), (SIZE, 7))
        self.queue.push(loan)
        child.join()
        self.assertEqual(child.exitcode, 0)
        for use in self.queue.push, memoryview, len:
            self.assertRaisesRegex(unilog.InvalidArgument, "spent", use, loan)
        self.assertIsNone(self.queue.pop_view(MOMENT))

    def test_an_array_keeps_the_memory_of_a_closed_view(self):
        for make in (lambda view: numpy.frombuffer(view, numpy.uint8), numpy.asarray, lambda view: view[:],
                     lambda view: numpy.ndarray(SIZE, numpy.uint8, view),
                     lambda view: numpy.ndarray(SIZE, numpy.uint8, memoryview(view))):
            self.queue.push(filled(self.queue, 7))
            with unilog.BytesQueue("frames") as consumer, consumer.pop_view() as view:
                array = make(view)
            self.assertRaisesRegex(unilog.InvalidArgument, "closed", bytes, view)
            del view, consumer
            self.assert_budget_used_up()
            self.assertEqual(bytes(array), b"\7" * SIZE)
            del array
        self.queue.loan(SIZE)

    def test_an_array_keeps_the_memory_of_a_pushed_loan(self):
        for make in (lambda loan: numpy.frombuffer(loan, numpy.uint8), (ctypes.c_uint8 * SIZE).from_buffer,
                     lambda loan: numpy.ndarray(SIZE, numpy.uint8, loan)):
            loan = filled(self.queue, 9)
            array = make(loan)
            self.queue.push(loan)
            del loan
            self.assertEqual(self.queue.pop(), b"\11" * SIZE)
            self.assert_budget_used_up()
            self.assertEqual(array[SIZE - 1], 9)
            del array
        self.queue.loan(SIZE)

    def test_closing_gives_the_memory_back(self):
        with self.queue.loan(SIZE) as loan:
            self.assert_budget_used_up()
        self.queue.push(filled(self.queue, 1))
        with self.queue.pop_view() as view:
            self.assertEqual(numpy.frombuffer(view, numpy.uint8).sum(), SIZE)
            self.assertRaises(TypeError, view.__setitem__, 0, 1)
        self.assertEqual(len(self.queue.loan(SIZE)), SIZE)
        self.assertIsInstance(loan, unilog.Loan)

    def test_push_takes_any_buffer(self):
        square = numpy.arange(512 * 512).reshape(512, 512)
        for value in square, square.T, square[:2, :2], numpy.zeros((0, 3)), numpy.zeros(2, [("Odd", "u1")]):
            self.queue.push(value)
            self.assertEqual(self.queue.pop(), value.tobytes())
        self.queue.push("")
        self.assertTrue(self.queue.pop_view())
        self.queue.push(self.queue.loan(0))
        self.assertEqual(self.queue.pop(), b"")
        self.queue.push("é" * (SIZE // 2))
        self.assertEqual(unilog.Queue("frames").pop(), "é" * (SIZE // 2))

    def test_what_is_wrong_is_refused(self):
        self.assertRaisesRegex(TypeError, "any other buffer", self.queue.push, 1)
        self.assertRaisesRegex(TypeError, "Python objects", self.queue.push, numpy.array([None]))
        self.assertRaisesRegex(unilog.InvalidArgument, "0 bytes or more", self.queue.loan, -1)
        self.assertRaisesRegex(unilog.TooLarge, "max-bytes", self.queue.loan, 2 * SIZE)
        self.assertRaises(unilog.TooLarge, self.queue.loan, 1 << 70)
        self.assertRaises(TypeError, self.queue.loan, 1.5)
        self.assertRaises(unilog.InvalidArgument, self.queue.pop_view, float("nan"))
        self.assertRaises(TypeError, pickle.dumps, self.queue.loan(1))
        loan = self.queue.loan(1)
        self.assertRaises(unilog.ReadOnly, unilog.Queue("frames", access="read_only").push, loan)
        self.queue.push(loan)
        self.assertEqual(len(self.queue), 1)

    def test_a_wait_for_the_budget_ends_with_room_or_with_close(self):
        self.queue.push(bytes(SIZE))
        with ThreadPoolExecutor(1) as pool, self.queue:
            waiting = pool.submit(self.queue.loan, SIZE, None)
            time.sleep(0.02)
            self.queue.pop_view().close()
            self.assertEqual(len(waiting.result(60)), SIZE)
            endless = pool.submit(self.queue.loan, SIZE, None)
            time.sleep(0.02)
        self.assertIsInstance(endless.exception(), unilog.Closed)

    def test_a_handler_may_close_a_view_while_its_handle_waits_for_the_log(self):
        class Done(Exception):
            pass

        def handler(*_):
            view.close()
            raise Done

        self.queue.push(bytes(SIZE))
        view = self.queue.pop_view()
        self.addCleanup(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, handler))
        keeper = stat("frames")["keeper_pid"]
        os.kill(keeper, signal.SIGSTOP)
        self.addCleanup(os.kill, keeper, signal.SIGCONT)
        while self.queue.try_post("push", bytes(10_000)):
            pass
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        self.assertRaises(Done, self.queue.push, bytes(10_000))
        os.kill(keeper, signal.SIGCONT)
        self.assertEqual(len(self.queue.loan(SIZE)), SIZE)

    def test_awaiting_room_and_views(self):
        async def main():
            await self.queue.push_async(b"\1" * SIZE)
            with self.assertRaisesRegex(unilog.LogFull, "budget"):
                await self.queue.loan_async(SIZE, MOMENT)
            cancelled = asyncio.create_task(self.queue.push_async(b"\2" * SIZE))
            kept = asyncio.create_task(self.queue.push_async(b"\3" * SIZE))
            await asyncio.sleep(0.01)
            cancelled.cancel()
            for byte in 1, 3:
                with await self.queue.pop_view_async() as view:
                    self.assertEqual(view[SIZE - 1], byte)
            await kept
            for value in await self.queue.loan_async(5), "small":
                await self.queue.push_async(value)
            self.assertEqual([len(await self.queue.pop_async()) for _ in range(len(self.queue))], [5, 5])

        awaited(main())


class Work(SandboxTest):
    def test_order_ids_and_answers(self):
        for access in None, "remote":
            jobs = unilog.WorkQueue(str(access), access=access, **SMALL)
            self.assertIsNone(jobs.reserve(MOMENT))
            self.assertIs(jobs.push("plain", id=""), True)
            self.assertIs(jobs.push("twin", id=b""), False)
            jobs.push("far", delay=timedelta(days=1))
            jobs.push(b"urgent", priority=1)
            job = jobs.reserve()
            self.assertEqual((job.value, job.view(), job.attempts), ("urgent", b"urgent", 1))
            self.assertEqual((jobs.counts()[:4], len(jobs)), ((1, 1, 1, 0), 2))
            self.assertAlmostEqual(jobs.counts().oldest, time.time(), delta=600)
            self.assertEqual([job.extend(60), job.ack()], [True, True])
            self.assertEqual([job.extend(60), job.ack(), job.release()], [False] * 3)
            self.assertTrue(jobs.reserve().release(MOMENT))
            late = jobs.reserve(60, lease=MOMENT)
            job = jobs.reserve(None)
            self.assertEqual((job.value, job.attempts, late.ack(), job.ack()), ("plain", 3, False, True))
            self.assertIs(jobs.join(MOMENT), False)

    def test_the_job_of_a_killed_worker_comes_back_until_it_is_a_dead_letter(self):
        def die():
            job = jobs.reserve(60, lease=3600)
            os.kill(os.getpid(), signal.SIGKILL if job.value == b"poison" else signal.SIGTERM)

        jobs = unilog.BytesWorkQueue("jobs", max_attempts=2, **SMALL)
        jobs.push("poison")
        for _ in range(2):
            worker = FORK.Process(target=die)
            worker.start()
            worker.join()
            self.assertEqual(worker.exitcode, -signal.SIGKILL)
        self.assertIs(jobs.join(60), True)
        [letter] = pickle.loads(pickle.dumps(jobs)).dead()
        self.assertEqual((letter.value, letter.attempts), (b"poison", 2))
        self.assertEqual((jobs.retry(letter.number + 1), jobs.retry(letter.number)), (0, 1))
        unilog.WorkQueue("jobs", max_attempts=1)
        jobs.reserve().release()
        self.assertEqual((jobs.counts().dead, jobs.discard(), jobs.dead()), (1, 1, []))

    def test_a_full_queue_makes_a_push_wait(self):
        jobs = unilog.WorkQueue("jobs", max_length=1, **SMALL)
        jobs.push("first")
        loan = jobs.loan(4)
        loan[:] = b"next"
        for timeout in 0, MOMENT:
            self.assertRaisesRegex(unilog.Timeout, "is full", jobs.push, loan, timeout=timeout)
        with ThreadPoolExecutor(2) as pool, jobs:
            pushed = pool.submit(jobs.push, loan)
            time.sleep(0.02)
            self.assertEqual((jobs.reserve().value, pushed.result(60)), ("first", True))
            waits = pool.submit(jobs.push, "never", timeout=None), pool.submit(jobs.join)
            time.sleep(0.02)
        self.assertEqual([type(wait.exception()) for wait in waits], [unilog.Closed] * 2)

    def test_an_answered_job_holds_no_payload(self):
        jobs = unilog.BytesWorkQueue("jobs", **ONE_PAYLOAD)
        jobs.push(filled(jobs, 1))
        unread = jobs.reserve()
        unread.ack()
        jobs.push(numpy.full(SIZE, 2, numpy.uint8))
        viewed = jobs.reserve()
        array = numpy.frombuffer(viewed.view(), numpy.uint8)
        viewed.ack()
        self.assertRaises(unilog.LogFull, jobs.loan, SIZE, 0)
        self.assertEqual((unread.value, array.sum(), array.flags.writeable), (b"\1" * SIZE, 2 * SIZE, False))
        self.assertRaisesRegex(unilog.InvalidArgument, "before the answer", lambda: viewed.value)
        del array
        jobs.loan(SIZE)

    def test_closing_gives_a_job_back(self):
        jobs = unilog.WorkQueue("jobs", **SMALL)
        for value in "small", "é" * SIZE:
            jobs.push(value)
            with unilog.WorkQueue("jobs") as worker:
                job = worker.reserve(lease=3600)
            self.assertRaises(unilog.Closed, job.ack)
            again = jobs.reserve(60)
            self.assertTrue(job.value == again.value == value and again.ack())

    def test_daemon_threads_may_be_in_the_middle_of_calls_at_exit(self):
        unilog.Queue("queue", **SMALL)
        self.assertEqual(run(sys.executable, "-c", """if True:
            import threading, time, unilog
            queue = unilog.BytesQueue("queue", access="remote")
            def churn():
                while True:
                    queue.push(queue.loan(100_000))
                    queue.pop_view(None)
                    queue.push(bytearray(100_000))
                    queue.pop(None)
            for _ in range(4):
                threading.Thread(target=churn, daemon=True).start()
            time.sleep(0.05)
            print("done")
        """), "done\n")

    def test_what_is_wrong_is_refused(self):
        self.assertRaisesRegex(unilog.InvalidArgument, "max_length", unilog.WorkQueue, "jobs", max_length=-1)
        limited = unilog.WorkQueue("limited", max_length=4, **SMALL)
        limited.set_limits(max_attempts=2)
        self.assertEqual(limited.limits(), (2, 4))
        self.assertRaisesRegex(TypeError, "seconds or a timedelta", limited.reserve, lease=None)
        jobs = unilog.WorkQueue("jobs", **SMALL)
        for delay in -1, -0.5, -MOMENT, 1 << 62, 1 << 70:
            self.assertRaisesRegex(unilog.Rejected, "a delay must", jobs.push, "job", delay)
        self.assertRaisesRegex(unilog.Rejected, "a lease must", jobs.reserve, lease=0)
        self.assertRaisesRegex(OverflowError, "priority", jobs.push, "job", priority=1 << 31)
        self.assertRaisesRegex(TypeError, "for an id", jobs.push, "job", id=1)
        self.assertRaises(unilog.InvalidArgument, jobs.push, "job", timeout=-1)
        self.assertEqual(jobs.counts(), (0, 0, 0, 0, None))

    def test_awaiting(self):
        async def work():
            while True:
                job = await jobs.reserve_async()
                done.append(int(job.value))
                job.ack()

        async def main():
            self.assertIsNone(await jobs.reserve_async(MOMENT))
            await jobs.push_async("0", delay=MOMENT)
            with self.assertRaisesRegex(unilog.Timeout, "is full"):
                await jobs.push_async("-1", timeout=0.03)
            self.assertLess(jobs.position(), 5)
            self.assertIs(await jobs.join_async(MOMENT), False)
            workers = [asyncio.create_task(work()) for _ in range(3)]
            await asyncio.gather(*(jobs.push_async(str(number)) for number in range(1, 30)))
            self.assertIs(await jobs.join_async(), True)
            for worker in workers:
                worker.cancel()
            jobs.push("left")
            await asyncio.wait(workers)

        jobs, done = unilog.WorkQueue("jobs", max_length=1, **SMALL), []
        awaited(main())
        self.assertEqual((sorted(done), jobs.counts()[:2]), (list(range(30)), (1, 0)))

    def test_a_tied_lease_ends_with_its_holder(self):
        def hold():
            leases.acquire("tied", "child", 3600, tied=True)
            leases.acquire("loose", "child", 3600)
            os.kill(os.getpid(), signal.SIGKILL if leases.client() != client else signal.SIGTERM)

        leases = unilog.Lease("leases", **SMALL)
        client = leases.client()
        child = FORK.Process(target=hold)
        child.start()
        child.join()
        while (seen := leases.position()) and leases.holder("tied"):
            self.assertTrue(leases.wait_for_change(seen, 60))
        self.assertEqual((child.exitcode, leases.holder("loose").owner), (-signal.SIGKILL, "child"))
        self.assertEqual(leases.acquire("tied", "parent", 1), 3)

    def test_the_example_loses_no_frame_with_its_worker(self):
        output = run(sys.executable, SOURCE / "examples/frames/pool.py", BUILD / "examples/frames/camera")
        frames = [f"frame {n:02}: brightness {10 * n}, attempt {2 if n == 7 else 1}" for n in range(20)]
        self.assertEqual(output.splitlines(), [*frames, "2 of 3 workers are left"])


if __name__ == "__main__":
    unittest.main()
