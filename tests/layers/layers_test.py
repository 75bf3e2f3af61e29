"""The tree keeps its layers, and the check of that can fail."""
import subprocess
import tempfile
import unittest
from pathlib import Path

CHECK = Path(__file__).resolve().parents[2] / "scripts/check-layers"


def check(*tree):
    done = subprocess.run([CHECK, *tree], capture_output=True, text=True)
    return done.returncode, done.stderr


class Layers(unittest.TestCase):
    def assert_found(self, fault, includes):
        with tempfile.TemporaryDirectory() as tree:
            for source, target in includes.items():
                path = Path(tree, source)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(f'#include "{target}"\n')
            status, said = check(tree)
        self.assertEqual(status, 1)
        self.assertIn(fault, said)

    def test_this_tree_passes(self):
        self.assertEqual(check(), (0, ""))

    def test_planted_faults_are_found(self):
        self.assert_found("points up", {"daemon/keeper/a.cpp": "daemon/standby/b.hpp"})
        self.assert_found("points up", {"daemon/keeper/a.cpp": "../standby/b", "daemon/standby/b": "x"})
        self.assert_found("is private", {"tools/text/a.cpp": "libclient/src/b.hpp"})
        self.assert_found("is not for", {"libclient/python/a.cpp": "libclient/core/os/b.hpp"})
        self.assert_found("in no layer", {"daemon/a.cpp": "daemon/base/b.hpp"})
        self.assert_found("each other", {"daemon/base/a.hpp": "b.hpp", "daemon/base/b.hpp": "a.hpp"})


if __name__ == "__main__":
    unittest.main()
