"""The Python package within one thread."""
import os
import pickle
import random
import time
import unittest
from collections.abc import MutableMapping

import unilog
from sandbox import SMALL, SandboxTest, cli, keeper_paused


def outcome(action):
    try:
        return action()
    except KeyError as error:
        return KeyError, error.args


class Maps(SandboxTest):
    def test_it_behaves_like_a_dict(self):
        seed = int(os.environ.get("UNILOG_SEED", random.getrandbits(32)))
        dice = random.Random(seed)
        kv, model = unilog.Kv("kv", **SMALL), {}
        self.assertIsInstance(kv, MutableMapping)
        steps = [
            lambda d: d.__setitem__(key, value), lambda d: d.update({key: value}), lambda d: d[key],
            lambda d: d.__delitem__(key), lambda d: d.get(key), lambda d: d.get(key, 7), lambda d: d.pop(key),
            lambda d: d.pop(key, None), lambda d: d.setdefault(key, value), lambda d: key in d, len,
            lambda d: sorted(d.items()), lambda d: sorted(d.values()), lambda d: value in d.values(),
        ]
        for _ in range(3000):
            key, value = (dice.choice(["", "a", "b\0", "é", "😀", "x" * 200]) for _ in range(2))
            step = dice.choice(steps)
            self.assertEqual(outcome(lambda: step(kv)), outcome(lambda: step(model)), f"UNILOG_SEED={seed}")
        self.assertEqual(kv, model)
        kv.clear()
        self.assertRaises(KeyError, kv.popitem)
        kv.update(b="2", a="1")
        self.assertEqual((kv.popitem(), list(kv)), (("a", "1"), ["b"]))

    def test_str_and_bytes_name_the_same_data(self):
        text, binary = unilog.Kv("kv", **SMALL), unilog.BytesKv("kv")
        text["é"] = "ü"
        self.assertEqual(dict(binary), {b"\xc3\xa9": b"\xc3\xbc"})
        self.assertEqual(cli("call", "kv", "get", "é"), '"ü"\n')
        binary[bytearray(b"all")] = memoryview(bytes(range(256)))
        text["copy"] = text["all"]
        self.assertEqual(binary[b"copy"], bytes(range(256)))
        for wrong in 5, None, ["a"]:
            with self.assertRaisesRegex(TypeError, r"put\(\) needs str or bytes"):
                text["key"] = wrong
        self.assertNotIn(5, text)
        self.assertEqual(len(text), 3)

    def test_iteration_passes_over_keys_that_go(self):
        kv = unilog.Kv("kv", **SMALL)
        kv.update(a="1", b="2", c="3")
        items = iter(kv.items())
        del kv["b"]
        self.assertEqual(list(items), [("a", "1"), ("c", "3")])

    def test_incr_cas_expiry_and_prefixes(self):
        for name, options in ("kv", {}), ("remote", {"access": "remote"}), ("sync", {"durability": "sync"}):
            with self.subTest(name), unilog.Kv(name, **options, **SMALL) as kv:
                self.assertEqual((kv.incr("n"), kv.incr("n", -5)), (1, -4))
                self.assertEqual((kv.cas("n", "0", "x"), kv.cas("n", "-4", "x")), (False, True))
                self.assertRaisesRegex(unilog.Rejected, "decimal", kv.incr, "n")
                kv.put("user:1", "v", ttl=3600)
                kv["user:2"] = "v"
                self.assertAlmostEqual(kv.ttl("user:1"), 3500, delta=100)
                self.assertIsNone(kv.ttl("user:2"))
                self.assertEqual(kv.list_keys("user:"), ["user:1", "user:2"])
                self.assertEqual(kv.list_keys(limit=1), ["n"])
                self.assertEqual((kv.expire("n", 0.0001), kv.expire("absent", 1)), (True, False))
                time.sleep(0.005)
                self.assertFalse(kv.delete("n"))
                kv.flush()

    def test_incr_gives_a_life_only_to_a_new_key(self):
        kv = unilog.Kv("kv", **SMALL)
        self.assertEqual((kv.incr("new", ttl=3600), kv.incr("new", 2, ttl=1)), (1, 3))
        self.assertAlmostEqual(kv.ttl("new"), 3500, delta=100)
        self.assertEqual((kv.incr("old"), kv.incr("old", ttl=1), kv.ttl("old")), (1, 2, None))

    def test_clear_takes_one_position(self):
        kv = unilog.Kv("kv", **SMALL)
        kv.update(a="1", b="2")
        kv.clear()
        self.assertEqual((len(kv), kv.position()), (0, 3))

    def test_a_batch_takes_one_position(self):
        kv = unilog.Kv("kv", **SMALL)
        with kv.batch() as batch:
            batch.put("n", "41")
            total, read = batch.incr("n"), batch.get("n")
            self.assertRaises(unilog.InvalidArgument, total.result)
        self.assertEqual((total.result(), read.result(), kv.position()), (42, "42", 1))

        with self.assertRaises(TypeError), batch:
            batch.put("n", "lost")
            batch.put("n", 5)
        self.assertEqual((batch.run(), kv["n"], kv.position()), ([], "42", 1))

        with self.assertRaisesRegex(unilog.Rejected, "overflow"), batch:
            batch.incr("n", 2**63 - 1)
            total = batch.incr("n")
        self.assertEqual(total.result(), 43)

    def test_a_batch_of_reads_sees_no_expired_key(self):
        kv = unilog.Kv("kv", **SMALL)
        with keeper_paused(kv):  # or it would log the expiry by itself
            kv.put("brief", "v", ttl=0.001)
            time.sleep(0.005)
            batch = kv.batch()
            batch.get("brief")
            self.assertEqual(batch.run(), [None])


class Options(SandboxTest):
    def test_a_limit_is_reported_and_pickled(self):
        kv = unilog.Kv("limited", max_bytes=1 << 20, **SMALL)
        self.assertEqual(kv.settings().max_bytes, 1 << 20)
        pickled = pickle.dumps(kv)
        self.assertEqual(pickle.loads(pickled).settings(), kv.settings())
        cli("set", "limited", "--max-bytes", "none")
        self.assertIsNone(kv.settings().max_bytes)
        self.assertRaisesRegex(unilog.SettingsMismatch, "--max-bytes 1M", pickle.loads, pickled)
        self.assertRaisesRegex(unilog.InvalidArgument, "at least 4K", unilog.Kv, "small", max_bytes=100)
        self.assertRaisesRegex(unilog.InvalidArgument, "only a kv", unilog.Stack, "jobs", max_bytes=1 << 20)

    def test_each_kind_of_handle_opens(self):
        unilog.Kv("kinds", **SMALL).put("k", "v")
        for access in (None, "replica", "shared", "read_only", "remote"):
            self.assertEqual(unilog.Kv("kinds", access=access)["k"], "v")
        self.assertRaisesRegex(unilog.InvalidArgument, "only a kv", unilog.Counter, "hits", access="shared")


class Others(SandboxTest):
    def test_counter(self):
        counter = unilog.Counter("counter", **SMALL)
        self.assertEqual((counter.add(), counter.add(-2**63), counter.get()), (1, 1 - 2**63, 1 - 2**63))
        self.assertRaises(unilog.Rejected, counter.add, -2)
        self.assertRaises(OverflowError, counter.add, 2**63)
        self.assertRaises(TypeError, counter.add, 1.5)

    def test_queue_and_stack(self):
        for name, kind, expected in (("q", unilog.Queue, ["", "b"]), ("q", unilog.BytesQueue, [b"", b"b"]),
                                     ("s", unilog.Stack, ["b", ""]), ("s", unilog.BytesStack, [b"b", b""])):
            pile = kind(name, **SMALL)
            pile.push("")
            pile.push(b"b")
            self.assertEqual((len(pile), [pile.pop(), pile.pop(1)]), (2, expected))
            position, start = pile.position(), time.monotonic()
            self.assertEqual((pile.pop(), pile.pop(0.02), pile.position()), (None, None, position))
            self.assertGreaterEqual(time.monotonic() - start, 0.02)
        for timeout in -1, float("nan"):
            self.assertRaises(ValueError, pile.pop, timeout)

    def test_set_and_consensus(self):
        members = unilog.Set("set", **SMALL)
        self.assertEqual([members.add(value) for value in "aab"], [True, False, True])
        self.assertEqual((len(members), "a" in members, "c" in members), (2, True, False))
        self.assertEqual((members.remove("a"), members.remove("a")), (True, False))
        self.assertEqual((unilog.BytesSet("set").take(), members.take()), (b"b", None))
        votes = unilog.Consensus("votes", **SMALL)
        self.assertEqual((votes.get("k"), votes.propose("k", "a"), votes.propose("k", "b")), (None, "a", "a"))
        self.assertEqual(unilog.BytesConsensus("votes").get("k"), b"a")

    def test_rate_limit_and_lease(self):
        limit = unilog.RateLimit("limit", **SMALL)
        self.assertEqual(limit.acquire("k", 1, 3600, cost=2, burst=3), unilog.Admission(True, 1, 0))
        refused = limit.acquire("k", 1, 3600, cost=2, burst=3)
        self.assertFalse(refused)
        self.assertAlmostEqual(refused.wait, 3500, delta=100)
        limit.reset("k")
        self.assertTrue(limit.acquire("k", 1, 3600))
        lease = unilog.Lease("lease", **SMALL)
        token = lease.acquire("db", "ada", 60)
        self.assertIsNone(lease.acquire("db", "bob", 60))
        self.assertEqual((lease.renew("db", token + 1, 1), lease.renew("db", token, 3600)), (False, True))
        holder = lease.holder("db")
        self.assertEqual((holder.owner, holder.token), ("ada", token))
        self.assertAlmostEqual(holder.end - time.time(), 3600, delta=100)
        self.assertEqual((lease.release("db", token), lease.holder("db")), (True, None))

    def test_each_failure_has_its_exception(self):
        with unilog.Kv("kv", log_size=1 << 20, max_clients=1) as kv:
            self.assertRaises(unilog.NoSlot, unilog.Kv, "kv")
            self.assertRaises(unilog.TooLarge, kv.put, "k", bytes(1 << 20))
            self.assertRaises(unilog.InvalidArgument, kv.post, "get", "k")
        self.assertRaises(unilog.Closed, kv.get, "k")
        kv.close()
        kv = unilog.Kv("kv")
        self.assertRaises(unilog.ReadOnly, unilog.Kv("kv", access="read_only").put, "k", "v")
        self.assertRaises(unilog.TypeMismatch, unilog.Queue, "kv")
        self.assertRaises(unilog.NotFound, unilog.Kv, "absent", create=False)
        self.assertRaises(unilog.NotFound, unilog.Object, "absent")
        with self.assertRaisesRegex(unilog.NoDaemon, "start unilogd") as caught:
            unilog.Kv("kv", dir=self.scratch)
        self.assertEqual(caught.exception.code, 4)
        for wrong in ({"access": "all"}, {"durability": "disk"}, {"log_size": -1}, {"log_size": 5},
                      {"max_clients": 2**32 + 1}, {"timeout": -1}, {"type": "queue"}, {"dir": "a\0b"}):
            with self.subTest(wrong), self.assertRaises(ValueError):
                unilog.Kv("new", **wrong)
        cli("rm", "--force", "kv")
        self.assertRaisesRegex(unilog.Closed, "removed", kv.get, "k")


class Plugins(SandboxTest):
    NUMBERS = (True, -128, 65535, -2**31, 2**64 - 1, 0.5, 1e300)

    def setUp(self):
        super().setUp()
        self.mirror = unilog.Object("mirror", type="mirror", **SMALL)

    def test_asking_for_a_replica_gives_a_remote_handle(self):
        self.assertEqual(unilog.Object("mirror", access="replica").add(2), 2)
        self.assertRaisesRegex(unilog.InvalidArgument, "remote", unilog.Object, "mirror", access="shared")

    def test_every_shape_comes_back(self):
        self.assertEqual(self.mirror.numbers(self.NUMBERS), self.NUMBERS)
        nested = (["a", None], {(): (0, None), (-1, 2): (1, -7), (3,): (2, "text")})
        self.assertEqual(self.mirror.nested(nested), nested)
        self.assertEqual(unilog.BytesObject("mirror").nested([iter("a"), [([1], [2, "b"])]]),
                         ([b"a"], {(1,): (2, b"b")}))

    def test_wrong_values_are_refused(self):
        for place, wrong, error in ((0, 1, TypeError), (1, 128, OverflowError), (1, -129, OverflowError),
                                    (2, -1, OverflowError), (2, 65536, OverflowError), (3, "1", TypeError),
                                    (4, 2**64, OverflowError), (5, 1e40, OverflowError), (6, "1", TypeError)):
            with self.subTest(place=place, wrong=wrong), self.assertRaisesRegex(error, r"numbers\(\) needs"):
                self.mirror.numbers(self.NUMBERS[:place] + (wrong,) + self.NUMBERS[place + 1:])
        for wrong in ([],), ("text", {}), ([], 5), ([], {(): 1}):
            self.assertRaises(TypeError, self.mirror.nested, wrong)
        self.assertRaises(ValueError, self.mirror.nested, ([], {(): (3, None)}))
        self.assertRaises(TypeError, self.mirror.add)
        self.assertRaises(TypeError, self.mirror.add, 1, 2, 3)
        self.assertRaisesRegex(AttributeError, "it has: numbers", getattr, self.mirror, "subtract")
        self.assertEqual(self.mirror.position(), 0)

    def test_writes(self):
        self.assertEqual((self.mirror.type, self.mirror.type_version), ("mirror", 3))
        self.assertEqual(self.mirror.methods[2], ("add", "(qoq)", "q", "write"))
        self.mirror.post("add", 1)
        self.assertEqual((self.mirror.add(2, 3), self.mirror.double(), self.mirror.add(0)), (7, 7, 14))
        self.assertRaisesRegex(unilog.Rejected, "^no debts$", self.mirror.add, -1)
        with self.assertRaisesRegex(unilog.InvalidArgument, "batch"), self.mirror.batch() as batch:
            batch.double()
        self.assertEqual(cli("call", "mirror", "add", "1"), "15\n")


if __name__ == "__main__":
    unittest.main()
