"""Uses the whole package. It needs a daemon with the plugin in $UNILOG_DIR, and `unilog` on the PATH."""
import json
import os
import pickle
import subprocess
import unittest
from pathlib import Path

import unilog
from unilog import errors

SMALL = {"log_size": 1 << 20, "max_clients": 8}
DAY = 86400
ERRORS = """InvalidArgument NotFound Exists NoDaemon PermissionDenied TypeMismatch VersionMismatch NoSlot
    LogFull TooLarge Rejected ReadOnly Timeout OutcomeUnknown Gap InUse Damaged Failed Closed
    SystemFailure""".split()


class Program(unittest.TestCase):
    def test_every_option(self):
        settings = {"durability": "sync", "log_size": 2 << 20, "max_clients": 5, "retain": 3 << 20}
        with unilog.Counter("named", type="counter", dir=Path(os.environ["UNILOG_DIR"]), access="remote",
                            create=True, timeout=60, mode=0o640, **settings) as counter:
            self.assertEqual([counter.add(), counter.add(-5), counter.get()], [1, -4, -4])
            self.assertEqual(pickle.loads(pickle.dumps(counter)).get(), -4)
        stat = json.loads(subprocess.check_output(["unilog", "stat", "--json", "named"]))
        self.assertLessEqual({**settings, "mode": "0640"}.items(), stat.items())
        self.assertEqual(unilog.Counter("named").get(), -4)
        self.assertRaises(unilog.Closed, counter.get)

    def test_any_handle(self):
        handle = unilog.Counter("handle", **SMALL)
        self.assertIsInstance(handle, unilog.Handle)
        self.assertEqual((handle.name, handle.type, handle.type_version), ("handle", "counter", 1))
        self.assertTrue(os.path.samefile(handle.dir, os.environ["UNILOG_DIR"]))
        self.assertEqual(handle.methods[:2],
                         (unilog.Method("add", "(q)", "q", "write"),
                          unilog.Method(name="get", arguments="()", response="q", kind="read")))
        self.assertFalse(handle.wait_for_change(0, timeout=0.001))
        handle.post("add", 1)
        self.assertTrue(handle.try_post("add", 2))
        self.assertEqual(handle.call("add", 3), 6)
        self.assertTrue(handle.wait_for_change(2))
        handle.flush()
        self.assertEqual(handle.position(), 3)
        self.assertRaises(unilog.InvalidArgument, handle.wait_shipped, 1)
        handle.close()

    def test_kv(self):
        kv = unilog.Kv("kv", **SMALL)
        kv["ada"] = "1"
        kv.update({"bob": b"2", "eve": "é"})
        self.assertEqual(dict(kv), {"ada": "1", "bob": "2", "eve": "é"})
        self.assertEqual((len(kv), "ada" in kv, "x" in kv, kv.get("x"), kv.get("x", 0)),
                         (3, True, False, None, 0))
        self.assertEqual((list(kv.keys()), list(kv.values())), (["ada", "bob", "eve"], ["1", "2", "é"]))
        self.assertEqual([kv.setdefault("ada", "9"), kv.setdefault("adam", "9")], ["1", "9"])
        self.assertEqual([kv.list_keys("ad"), kv.list_keys(prefix="ad", limit=1)], [["ada", "adam"], ["ada"]])
        self.assertEqual([kv.incr("ada"), kv.incr("ada", amount=-5)], [2, -3])
        self.assertEqual([kv.cas("ada", "1", "x"), kv.cas("ada", "-3", "x")], [False, True])
        self.assertRaises(unilog.Rejected, kv.incr, "ada")
        kv.put("bob", "3", ttl=DAY)
        self.assertAlmostEqual(kv.ttl("bob"), DAY, delta=3600)
        self.assertEqual([kv.ttl("ada"), kv.expire("ada", DAY), kv.expire("x", DAY)], [None, True, False])
        self.assertEqual([kv.pop("adam"), kv.pop("adam", None), kv.popitem()], ["9", None, ("ada", "x")])
        self.assertEqual([kv.delete("bob"), kv.delete("bob")], [True, False])
        self.assertEqual(list(unilog.BytesKv("kv", access="read_only").items()), [(b"eve", "é".encode())])
        del kv["eve"]
        for missing in kv.__getitem__, kv.__delitem__, kv.pop:
            self.assertRaises(KeyError, missing, "eve")
        kv["last"] = ""
        kv.clear()
        self.assertEqual(len(kv), 0)

    def test_collections(self):
        for text, binary, order in [(unilog.Queue, unilog.BytesQueue, "ab"),
                                    (unilog.Stack, unilog.BytesStack, "ba")]:
            pile = text(text.__name__, **SMALL)
            pile.push("a")
            pile.push(b"b")
            self.assertEqual([len(pile), pile.pop(), binary(pile.name).pop(timeout=None), pile.pop(0.001)],
                             [2, order[0], order[1].encode(), None])
        members = unilog.Set("set", **SMALL)
        self.assertEqual([members.add("a"), members.add("a"), members.add("b")], [True, False, True])
        self.assertEqual([members.remove("a"), "a" in members, len(members)], [True, False, 1])
        self.assertEqual([unilog.BytesSet("set").take(), members.take()], [b"b", None])
        votes = unilog.Consensus("consensus", **SMALL)
        self.assertEqual([votes.get("k"), votes.propose("k", "a"), votes.propose("k", "b")], [None, "a", "a"])
        self.assertEqual(unilog.BytesConsensus("consensus").get("k"), b"a")

    def test_lease(self):
        lease = unilog.Lease("lease", **SMALL)
        self.assertEqual([lease.acquire("door", "ada", ttl=DAY), lease.acquire("door", "bob", DAY)],
                         [1, None])
        held = lease.holder("door")
        self.assertEqual(held, unilog.LeaseHolder("ada", 1, held.end))
        self.assertEqual([lease.renew("door", 2, DAY), lease.renew("door", 1, 2 * DAY)], [False, True])
        self.assertAlmostEqual(lease.holder("door").end, held.end + DAY, delta=3600)
        self.assertEqual([lease.release("door", 1), lease.holder("door")], [True, None])

    def test_rate_limit(self):
        limit = unilog.RateLimit("limit", **SMALL)
        self.assertEqual(limit.acquire("k", 1, period=DAY, cost=2, burst=3), unilog.Admission(True, 1, 0))
        self.assertTrue(limit.acquire("k", 1, DAY, burst=3))
        refusal = limit.acquire("k", 1, DAY, burst=3)
        self.assertEqual((bool(refusal), refusal.granted, refusal.remaining), (False, False, 0))
        self.assertAlmostEqual(refusal.wait, DAY, delta=3600)
        limit.reset("k")
        self.assertEqual(limit.acquire("k", 5).remaining, 4)

    def test_a_plugins_type_and_batches(self):
        orchard = unilog.Object("orchard", type="orchard", **SMALL)
        crate = (True, 1, (-1, -300, -70000, -5000000000), (40, 60), (1.5, -2.25), None, (2, "ada"), 90,
                 [1, 1 << 63], ["a", "b"], [2], {"smell": [True, False]})
        orchard.store(crate)
        self.assertEqual(orchard.stored(), [crate])
        picked = orchard.pick("pears")
        self.assertEqual(unilog.BytesObject("orchard").notes(), [picked.encode()])
        with orchard.batch() as batch:
            planted = batch.plant("pear", 2)
            counted = batch.call("count", "pear")
            self.assertEqual((type(batch), type(planted), len(batch)), (unilog.Batch, unilog.Ticket, 2))
        self.assertEqual((planted.result(), counted.result()), (2, 2))
        batch.plant("pear", 0)
        after = batch.plant("pear", 1)
        self.assertRaisesRegex(unilog.Rejected, "^plant at least one$", batch.run)
        batch.count("pear")
        self.assertEqual((after.result(), batch.run()), (3, [3]))
        self.assertRaises(AttributeError, getattr, orchard, "fell")

    def test_errors(self):
        for code, name in enumerate(ERRORS, start=1):
            self.assertIs(getattr(unilog, name), getattr(errors, name))
            self.assertTrue(issubclass(getattr(unilog, name), unilog.Error))
            self.assertEqual(getattr(unilog, name).code, code)
        unilog.Queue("errors", **SMALL)
        self.assertRaises(ValueError, unilog.Kv, "a/b")
        self.assertRaises(unilog.NotFound, unilog.Kv, "missing", create=False)
        self.assertRaises(unilog.TypeMismatch, unilog.Kv, "errors")
        self.assertRaises(unilog.TooLarge, unilog.Stack("pile", **SMALL).push, bytes(1 << 17))
        self.assertRaises(unilog.ReadOnly, unilog.Queue("errors", access="read_only").push, "a")
        self.assertRegex(unilog.__version__, r"^\d+\.\d+\.\d+")


if __name__ == "__main__":
    if unittest.main(exit=False).result.wasSuccessful():
        print("passed")
