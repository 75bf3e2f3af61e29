"""The objects and backups that 0.1 stored open unchanged. write_stored.py says what they hold."""
import json
import lzma
import re
import unittest

from builds import CURRENT, SOURCE
from instance import Instance

GOLDEN = SOURCE / "tests/golden/0.1"
EXPECTED = [json.loads(line) for line in (GOLDEN / "expected.jsonl").read_text().splitlines()]
ON_DISK = [facts for facts in EXPECTED if facts["stat"]["durability"] != "memory"]


class StoredTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.instance = Instance(CURRENT)
        cls.addClassCleanup(cls.instance.__exit__)
        cls.instance.run("tar", "--extract", "--same-permissions", "--no-same-owner",
                         "--file", GOLDEN / cls.ARCHIVE)
        cls.instance.start()

    def check_fields(self, found, expected):
        """Later releases may print more."""
        self.assertEqual({field: found.get(field) for field in expected}, expected)

    def check_answers(self, name, calls):
        answers = self.instance.call(name, [question for question, _ in calls])
        for (question, expected), answer in zip(calls, answers, strict=True):
            self.assertRegex(answer, "^" + re.escape(expected).replace(r"\*", r"\d+") + "$", question)

    def check_verifies(self, name, checkpoints):
        """Replaying the stored entries must give the states that the release saved."""
        compared = re.search(r"checkpoints compared: (\d+)", self.instance.cli("verify", name))
        self.assertGreaterEqual(int(compared[1]), checkpoints)

    def check_object(self, facts):
        name, cli = facts["name"], self.instance.cli
        self.check_fields(self.instance.stat(name), facts["stat"])
        if "history" in facts:
            for found, entry in zip(self.instance.dump(name, 0), facts["history"], strict=True):
                self.check_fields(found, entry)
        self.check_verifies(name, 2)
        self.check_answers(name, facts["calls"])
        # Old and new entries together.
        cli("backup", "--force", name, "again")
        cli("restore", "again", "again")
        self.check_answers("again", facts["calls"][-1:])
        cli("rm", "again")
        cli("checkpoint", name)
        self.check_verifies(name, 3)


class Objects(StoredTest):
    ARCHIVE = "instance.tar.gz"

    def test_each_type_on_disk_has_its_contents_and_takes_writes(self):
        self.assertEqual(len(ON_DISK), 18)
        for facts in ON_DISK:
            with self.subTest(facts["name"]):
                self.instance.call(facts["name"], [])
                self.check_object(facts)

    def test_a_memory_object_starts_empty_with_its_settings(self):
        for facts in EXPECTED:
            if facts not in ON_DISK:
                with self.subTest(facts["name"]):
                    self.instance.call(facts["name"], [])
                    self.check_fields(self.instance.stat(facts["name"]), {**facts["stat"], "tail": 0})
        self.assertEqual(self.instance.call("counter-memory", ["add 1"]), ["1"])

    def test_an_earlier_version_of_a_type_opens_and_upgrades(self):
        self.assertEqual(self.instance.call("old-orchard", ["plant fig 1"]), ["5"])
        self.check_verifies("old-orchard", 1)
        self.instance.cli("upgrade", "old-orchard")
        self.assertEqual(self.instance.call("old-orchard", ["count fig", "notes"]), ["5", '["upgraded"]'])

    def test_each_standby_role_is_kept(self):
        for role, leader in ("leader", "alpha"), ("follower", "beta"), ("fenced", "beta"):
            with self.subTest(role):
                self.assertEqual(self.instance.call(role, ["get"]), ["7"])
                self.check_fields(self.instance.stat(role), {"role": role, "leader": leader})
                if role != "leader":
                    self.assertIn("beta", self.instance.cli("call", role, "add", "1", status=1))
                    self.instance.cli("detach", role, "--force")
                self.assertEqual(self.instance.call(role, ["add 1"]), ["8"])
                self.check_verifies(role, 0)


class Backups(StoredTest):
    ARCHIVE = "backups.tar.gz"

    def test_each_type_and_durability_restores(self):
        self.assertEqual(len(EXPECTED), 27)
        for facts in EXPECTED:
            with self.subTest(facts["name"]):
                self.instance.cli("restore", "backups/" + facts["name"])
                self.check_object(facts)
                self.instance.cli("rm", facts["name"])
        self.instance.cli("restore", "backups/counter-sync", "earlier", "--at", "3")
        self.assertEqual(self.instance.call("earlier", ["get"]), ["1"])

    def test_a_backup_that_the_release_itself_refuses_restores(self):
        with lzma.open(GOLDEN / "pops.backup.xz") as backup:
            (self.instance.scratch / "pops").write_bytes(backup.read())
        self.instance.cli("restore", "pops", "--log-size", "1M")
        self.assertEqual(self.instance.stat("pops")["tail"], 1_200_001)
        self.assertEqual(self.instance.call("pops", ["pop", "pop"]), ['"last"', "null"])
        self.check_verifies("pops", 0)
        # This position lies within the long part.
        self.instance.cli("restore", "pops", "midway", "--at", "1100000", "--log-size", "1M")
        self.assertEqual(self.instance.call("midway", ["size"]), ["100000"])


if __name__ == "__main__":
    unittest.main()
