"""Watches, subscribers and the waits for asyncio."""
import asyncio
import multiprocessing
import os
import select
import threading
import time
import unittest
import unittest.mock
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import unilog
from sandbox import SMALL, SandboxTest, cli, keeper_paused

FORK = multiprocessing.get_context("fork")
MOMENT = timedelta(milliseconds=10)


async def asleep(*coroutines):
    """Returns their tasks, once those have had their chance to finish."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    await asyncio.sleep(0.01)
    return tasks


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, 60))


class Following(SandboxTest):
    def test_a_watch_is_readable_after_a_change_and_at_the_end(self):
        self.assertRaises(unilog.NotFound, unilog.Watch, "hits")
        hits = unilog.Counter("hits", **SMALL)
        with unilog.Watch("hits") as watch:
            self.assertEqual(select.select([watch], [], [], 0)[0], [watch])
            for change in hits.add, lambda: cli("rm", "--force", "hits"):
                watch.reset()
                self.assertEqual(select.select([watch], [], [], 0.01)[0], [])
                change()
                self.assertEqual(select.select([watch], [], [], 60)[0], [watch])
            self.assertRaisesRegex(unilog.Closed, "removed", watch.reset)
        self.assertRaisesRegex(unilog.Closed, "is closed", watch.fileno)

    def test_a_subscriber_gets_calls_batches_and_outcomes(self):
        kv = unilog.Kv("kv", **SMALL)
        kv["early"] = "1"
        feed = unilog.Subscriber("kv")
        self.assertIsNone(feed.next(MOMENT))
        with kv.batch() as batch:
            batch.incr("n", 2)
            batch.put("k", b"\xff")
        kv.put("brief", "v", ttl=timedelta(hours=1))
        both, brief = next(feed), feed.next()
        self.assertEqual((both.position, both.calls), (1, (("incr", ("n", 2)), ("put", ("k", "\udcff")))))
        self.assertEqual(brief.calls, (("putex", ("brief", "v", 3_600_000)),))
        self.assertAlmostEqual(brief.time, time.time(), delta=600)
        self.assertEqual(feed.position(), 3)
        self.assertEqual(unilog.BytesSubscriber("kv", 0).next().calls, (("put", (b"early", b"1")),))

        mirror = unilog.Object("mirror", type="mirror", **SMALL)
        mirror.add(4)
        feed = unilog.Subscriber("mirror")
        mirror.double()
        invocation, outcome = feed.next(60), feed.next(60)
        self.assertEqual((invocation.decides, outcome.decides), (None, invocation.position))
        self.assertEqual(outcome.calls, (("double", (4,)),))

    def test_a_subscriber_refuses_what_is_wrong(self):
        self.assertRaises(unilog.NotFound, unilog.Subscriber, "hits")
        unilog.Counter("hits", **SMALL)
        self.assertRaises(unilog.TypeMismatch, unilog.Subscriber, "hits", type="kv")
        self.assertRaises(unilog.TypeMismatch, unilog.Subscriber, "hits", type="mirror")
        self.assertRaisesRegex(unilog.InvalidArgument, "start must", unilog.Subscriber, "hits", -1)
        self.assertRaises(unilog.InvalidArgument, unilog.Subscriber("hits").next, -MOMENT)

    def test_another_thread_closes_a_subscriber(self):
        unilog.Counter("hits", **SMALL)
        with ThreadPoolExecutor(1) as pool, unilog.Subscriber("hits") as feed:
            waiting = pool.submit(next, feed)
            time.sleep(0.02)
        self.assertIsInstance(waiting.exception(), unilog.Closed)

    def test_async_for(self):
        async def main():
            async def first_three():
                amounts = []
                async for entry in unilog.Subscriber("hits", 0):
                    amounts += entry.calls[0][1]
                    if len(amounts) == 3:
                        return amounts

            [task] = await asleep(first_three())
            for amount in 5, 6, 7:
                hits.add(amount)
            return await task

        hits = unilog.Counter("hits", **SMALL)
        self.assertEqual(run(main()), [5, 6, 7])


class Awaiting(SandboxTest):
    def setUp(self):
        super().setUp()
        self.queue = unilog.Queue("queue", **SMALL)

    def test_a_cancelled_pop_takes_nothing_whenever_it_is_cancelled(self):
        async def main():
            for turns in range(40):
                first, second = (asyncio.create_task(self.queue.pop_async()) for _ in range(2))
                await asyncio.sleep(0)
                self.queue.push("value")
                time.sleep(0.001)
                for _ in range(turns % 5):
                    await asyncio.sleep(0)
                winner, loser = (second, first) if first.cancel() else (first, second)
                self.assertEqual(await winner, "value")
                loser.cancel()
                await asyncio.wait([loser])
                self.assertEqual((loser.cancelled(), len(self.queue)), (True, 0))

        run(main())

    def test_a_value_wakes_few_of_many_tasks_and_idle_ones_do_nothing(self):
        async def main():
            tasks = await asleep(*(self.queue.pop_async() for _ in range(200)))
            await asyncio.sleep(0.01)
            attempts.clear()
            await asyncio.sleep(0.05)
            self.assertEqual(attempts, [])
            cli("call", "queue", "push", "0")
            await tasks[0]
            await asyncio.sleep(0.01)
            self.assertIn(len(attempts), range(1, 10))
            for number in range(1, 200):
                self.queue.push(str(number))
            self.assertEqual(await asyncio.gather(*tasks), [str(number) for number in range(200)])

        self.queue._handle = unittest.mock.Mock(wraps=self.queue._handle)
        attempts = self.queue._handle.pop.call_args_list
        run(main())

    def test_time_runs_out(self):
        async def main():
            self.assertIsNone(await self.queue.pop_async(0))
            self.assertIsNone(await self.queue.pop_async(MOMENT))
            stack = unilog.Stack("stack", **SMALL)
            [top] = await asleep(stack.pop_async())
            stack.push("top")
            self.assertEqual((await top, await stack.pop_async(MOMENT)), ("top", None))
            self.assertIs(await self.queue.wait_for_change_async(0, MOMENT), False)
            near, far = await asleep(*(self.queue.wait_for_change_async(position) for position in (0, 1)))
            self.queue.push("value")
            self.assertEqual((await near, far.done()), (True, False))
            with self.assertRaises(unilog.InvalidArgument):
                await self.queue.pop_async(-1)
            self.assertEqual(len(self.queue), 1)

        run(main())

    def test_closing_or_removing_ends_the_waits(self):
        async def main():
            for end in lambda: asyncio.to_thread(queue.close), lambda: asyncio.to_thread(self.remove_objects):
                queue = unilog.Queue("queue")
                tasks = await asleep(queue.pop_async(), queue.pop_async(), queue.wait_for_change_async(9))
                await end()
                for error in await asyncio.gather(*tasks, return_exceptions=True):
                    self.assertIsInstance(error, unilog.Closed)

        run(main())

    def test_a_wait_follows_the_object_to_a_new_segment(self):
        async def main():
            [task] = await asleep(self.queue.pop_async())
            await asyncio.to_thread(cli, "set", "queue", "--durability", "async")
            self.queue.push("moved")
            return await task

        self.assertEqual(run(main()), "moved")

    def test_several_loops_and_a_fork_share_a_handle_and_leave_nothing(self):
        def consume():
            unilog.Queue("results").push(run(self.queue.pop_async()))

        async def main():
            [task] = await asleep(self.queue.pop_async())
            others = [FORK.Process(target=consume), threading.Thread(target=consume)]
            for other in others:
                other.start()
            await asyncio.sleep(0.05)
            for value in "abc":
                self.queue.push(value)
            got = [await task, await results.pop_async(), await results.pop_async()]
            for other in others:
                other.join()
            return sorted(got)

        results = unilog.Queue("results", **SMALL)
        self.assertEqual(run(main()), ["a", "b", "c"])
        before = len(os.listdir("/proc/self/fd"))
        for _ in range(5):
            run(self.queue.pop_async(0.001))
        self.assertLessEqual(len(os.listdir("/proc/self/fd")), before)

    def test_flush_lets_the_loop_run_and_can_be_cancelled(self):
        async def main():
            with keeper_paused(kv):
                kv["k"] = "later"
                cancelled, kept = await asleep(kv.flush_async(), kv.flush_async())
                cancelled.cancel()
                while threading.active_count() > threads + 1:
                    await asyncio.sleep(0.01)
                self.assertFalse(kept.done())
            await kept

        kv, threads = unilog.Kv("kv", timeout=None, **SMALL), threading.active_count()
        run(main())

    def test_a_time_may_be_a_timedelta(self):
        minute = timedelta(minutes=1)
        self.assertIsNone(self.queue.pop(MOMENT))
        self.assertIs(self.queue.wait_for_change(0, MOMENT), False)
        kv = unilog.Kv("kv", timeout=minute, **SMALL)
        kv.incr("n", ttl=minute)
        self.assertTrue(kv.put_if_absent("k", "v", minute) and kv.expire("k", 2 * minute))
        self.assertTrue(0 < kv.ttl("n") <= 60 < kv.ttl("k") <= 120)
        leases = unilog.Lease("leases", **SMALL)
        self.assertTrue(leases.renew("name", leases.acquire("name", "me", minute), minute))
        limit = unilog.RateLimit("limit", **SMALL)
        self.assertTrue(limit.acquire("key", 1, minute))
        self.assertGreater(limit.acquire("key", 1, minute).wait, 1)


if __name__ == "__main__":
    unittest.main()
