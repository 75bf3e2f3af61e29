"""Source that was written for 0.1 builds against the current tree, and behaves the same."""
import unittest

from builds import CURRENT
from instance import run_program


class Sources(unittest.TestCase):
    def test_each_program_passes(self):
        for language in "cpp", "c", "python", "shell":
            with self.subTest(language):
                output = run_program(language, program=CURRENT, library=CURRENT, daemon=CURRENT,
                                     plugin=CURRENT)
                self.assertEqual(output, "passed\n")


if __name__ == "__main__":
    unittest.main()
