"""Cases that end in each way, for skips_test.py."""
import unittest


class Mixed(unittest.TestCase):
    def test_passes(self):
        self.assertTrue(self.id())

    def test_leaves(self):
        """Its report takes two lines."""
        self.skipTest("it's late")


class Unprepared(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        raise unittest.SkipTest("no fixture")

    def test_never_starts(self):
        self.fail()


class Failing(unittest.TestCase):
    def test_fails_twice(self):
        for number in 1, 2:
            with self.subTest(number):
                self.fail()


if __name__ == "__main__":
    unittest.main()
