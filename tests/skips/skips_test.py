"""scripts/suites.py, on small Meson projects whose tests pass, fail and skip in each way."""
import os
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
DOCTEST = os.environ["UNILOG_SAMPLE"]
UNITTEST = [sys.executable, SOURCE / "tests/skips/sample.py"]
SKIP = SOURCE / "tests/support/skip.sh"


class Report(unittest.TestCase):
    def setUp(self):
        scratch = tempfile.TemporaryDirectory(prefix="unilog-test-")
        self.addCleanup(scratch.cleanup)
        self.dir = Path(scratch.name)

    def configure(self, *commands):
        lines = ["project('sample')"]
        for number, (program, *arguments) in enumerate(commands):
            lines.append(f"test('t{number}', find_program('{program}'), args: {list(map(str, arguments))})")
        (self.dir / "meson.build").write_text("\n".join(lines))
        subprocess.run(["meson", "setup", "build"], cwd=self.dir, check=True, capture_output=True)

    def expect(self, status, closing, *parts, strict=False, path=os.environ["PATH"]):
        done = subprocess.run([SOURCE / "scripts/suites.py", self.dir / "build", "--no-rebuild", "-t", "0"],
                              env={**os.environ, "UNILOG_STRICT_SKIPS": str(int(strict)), "PATH": path},
                              capture_output=True, text=True)
        self.assertEqual((done.returncode, done.stdout.splitlines()[-1]), (status, closing), done)
        for part in parts:
            self.assertIn(part, " ".join(done.stdout.split()))

    def test_each_kind_of_skip_is_listed_and_without_a_rule_fails_a_strict_run(self):
        self.configure([DOCTEST, "-ts=mixed"], [*UNITTEST, "-v", "Mixed", "Unprepared"], [*UNITTEST, "Mixed"],
                       [SKIP, "not configured"], ["sh", "-c", "exit 77"], ["true"])
        self.expect(0, "4 passed, 0 failed, 8 skipped", "t0: leaves it lacks luck, 2 times",
                    "t0: leaves in a child the child cannot",
                    "t0: is decorated its decorator gives no reason",
                    "t1: test_leaves", "it's late", "no fixture", "t2: a case it gives no reason",
                    "t3: the whole program not configured", "t4: the whole program it gives no reason")
        self.expect(1, "4 passed, 8 failed, 0 skipped", "no rule for this reason", strict=True)

    def test_a_declared_skip_passes_a_strict_run(self):
        self.configure([DOCTEST, "-ts=declared"])
        self.expect(0, "0 passed, 0 failed, 1 skipped", "t0 SKIP", "(declared)", strict=True)

    def test_only_a_build_with_a_sanitizer_may_blame_one(self):
        self.configure([SKIP, "the sanitizer needs descriptors itself"])
        self.expect(1, "0 passed, 1 failed, 0 skipped", strict=True)

    def test_the_probe_decides_whether_a_missing_program_is_an_excuse(self):
        self.configure([SKIP, "strace is missing"])
        tools = self.dir / "bin"
        tools.mkdir()
        path = f"{tools}:{os.environ['PATH']}"
        (tools / "strace").symlink_to(shutil.which("false"))
        self.expect(0, "0 passed, 0 failed, 1 skipped", "a probe agrees", strict=True, path=path)
        (tools / "strace").unlink()
        (tools / "strace").symlink_to(shutil.which("true"))
        self.expect(1, "0 passed, 1 failed, 0 skipped", "this machine can run it", strict=True, path=path)

    def test_a_failure_counts_once_and_no_skip_hides_it(self):
        self.configure([DOCTEST, "-ts=failing"], [*UNITTEST, "-v", "Failing"], ["false"],
                       ["sh", "-c", f"{DOCTEST} -tc=passes; exit 1"])
        self.expect(1, "1 passed, 4 failed, 0 skipped")

    def test_a_program_that_finds_no_case_fails(self):
        self.configure([DOCTEST, "-ts=misspelt"])
        self.expect(1, "0 passed, 1 failed, 0 skipped", "it ran no case")

    def test_the_summary_of_doctest_counts_no_skip_as_a_pass(self):
        output = subprocess.check_output([DOCTEST, "-ts=mixed"], text=True)
        self.assertRegex(output, r"test cases: +1 \| +1 passed")


if __name__ == "__main__":
    unittest.main()
