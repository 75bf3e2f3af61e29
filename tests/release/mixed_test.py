"""Clients and daemons of 0.1 and of the current tree share live objects. 0.1/peer.cpp checks their contents.

No rate limit is among the objects, since a current client may log calls on one that 0.1 does not know.
"""
import contextlib
import signal
import subprocess
import unittest

from builds import CURRENT, released
from instance import Instance

RELEASED = released()
# The build of the program, and that of its library.
OLD, RELINKED, NEW = (RELEASED, RELEASED), (RELEASED, CURRENT), (CURRENT, CURRENT)


class Peer:
    def __init__(self, instance, kind, *arguments):
        program, library = kind
        self.name = f"the {program.name} program on the {library.name} library"
        self.process = subprocess.Popen([program.programs / "peer", *arguments], text=True,
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                        env=instance.environment(library))

    def close(self):
        self.process.kill()
        self.process.communicate()

    def send(self, order):
        print(order, file=self.process.stdin, flush=True)

    def wait(self):
        if self.process.stdout.readline() != "done\n":
            raise AssertionError(f"{self.name} ended with {self.process.wait()}")

    def do(self, order):
        self.send(order)
        self.wait()


class Mixed(unittest.TestCase):
    @contextlib.contextmanager
    def served_by(self, build, durability="memory"):
        self.durability = durability
        self.rounds = 0
        with Instance(build) as self.instance, contextlib.ExitStack() as self.open_peers:
            self.instance.start()
            yield

    def join(self, kind, *arguments):
        peer = Peer(self.instance, kind, self.durability, *arguments)
        self.open_peers.callback(peer.close)
        peer.wait()
        return peer

    def take_turns(self, peers):
        for peer in peers:
            peer.do(f"round {self.rounds}")
            self.rounds += 1

    def for_each_object(self, command):
        for name in self.instance.names():
            self.instance.cli(command, name)

    def share(self, kinds):
        """The first kind of peer creates the objects."""
        peers = [self.join(kind) for kind in kinds] + [self.join(kinds[-1], "remote")]
        self.take_turns(peers)
        for flooder in peers[0], peers[len(kinds) - 1]:
            flooder.do("flood")
            self.take_turns(peers)
        self.assertGreater(self.instance.stat("kv")["floor"], 0)
        for peer in peers:
            peer.send("race")
        for peer in peers:
            peer.wait()
        self.assertEqual(self.instance.call("race", ["get"]), [str(500 * len(peers))])
        self.for_each_object("checkpoint")
        self.take_turns([self.join(kind) for kind in kinds] + peers)
        self.for_each_object("verify")

    def test_the_current_daemon_serves_all_on_objects_that_a_current_client_created(self):
        for durability in "memory", "sync":
            with self.subTest(durability), self.served_by(CURRENT, durability):
                self.share([NEW, RELINKED, OLD])

    def test_the_current_daemon_serves_all_on_objects_that_a_released_client_created(self):
        with self.served_by(CURRENT):
            self.share([OLD, RELINKED, NEW])

    def test_the_released_daemon_serves_all(self):
        with self.served_by(RELEASED):
            self.share([NEW, OLD, RELINKED])

    def test_each_daemon_sees_the_other_builds_clients_and_daemon(self):
        for build, other, kind in (CURRENT, RELEASED, OLD), (RELEASED, CURRENT, NEW):
            with self.subTest(build.name), self.served_by(build):
                peer = self.join(kind)
                self.take_turns([peer])
                self.assertEqual(self.instance.stat("kv")["clients"], 1)
                self.assertIn("in use", self.instance.cli("rm", "kv", status=1))
                self.assertIn("another unilogd", self.instance.run(other.daemon, status=1))
                self.take_turns([peer])

    def test_memory_objects_keep_their_contents_through_an_upgrade_of_the_daemon(self):
        for how in signal.SIGTERM, signal.SIGKILL:
            with self.subTest(how.name), self.served_by(RELEASED):
                instance = self.instance
                old, remote = self.join(OLD), self.join(OLD, "remote")
                # The contents come to lie in a checkpoint, in the journal, and in the log alone.
                self.take_turns([old, remote])
                old.do("flood")
                self.for_each_object("checkpoint")
                self.take_turns([old, remote])
                segments = [instance.stat(name)["segment"] for name in instance.names()]
                instance.stop(how)
                self.take_turns([old])

                instance.build = CURRENT
                instance.start(plugin=RELEASED.plugin)
                self.take_turns([remote, old, self.join(NEW), self.join(OLD)])
                old.do("flood")
                self.for_each_object("checkpoint")
                self.take_turns([self.join(RELINKED), remote, old])
                self.assertEqual([instance.stat(name)["segment"] for name in instance.names()], segments)
                self.for_each_object("verify")


if __name__ == "__main__":
    unittest.main()
