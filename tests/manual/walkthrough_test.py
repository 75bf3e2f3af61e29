"""Follows the README and the tutorial as a reader would: one shell for each page, and every block in order.

A block with a file's name is saved, and a later command must use it. Every command must succeed. In a
`console` block it must also print what the page shows, where `...` stands for any text within a line, or
alone on its line for any lines.
"""
import os
import re
import signal
import subprocess
import tempfile
import unittest
from pathlib import Path

from installation import install
from pages import SOURCE, WALKTHROUGHS, blocks

# These build, install or test Unilog itself, so they cannot run inside one of its tests. CI runs each from
# the script that is named here, in the words that follow.
RUN_BY_ANOTHER_STAGE = {
    "scripts/setup": (".ci/run", "\nscripts/setup "),
    "scripts/test": (".ci/run", "stage scripts/test"),
    "meson setup build": (".ci/run", "meson setup build"),
    "meson install -C build": ("scripts/try-install", 'meson install -C "$build"'),
}

# However the page ends, its background processes and its objects' shared memory go.
CLEAN_UP = """
stop_jobs() {
  for job in $(jobs -p); do kill "$job"; kill -CONT "$job"; done
  wait
}
clean_up() {
  stop_jobs
  unilogd &
  unilog ping --wait 60
  for object in "$UNILOG_DIR"/objects/*; do unilog rm --force "${object##*/}"; done
  stop_jobs
}
trap 'clean_up >/dev/null 2>&1' EXIT
trap 'exit 1' TERM
"""


def pattern(shown):
    return "".join("(?:.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + "\n"
                   for line in shown.splitlines())


class Walkthrough(unittest.TestCase):
    def test_pages(self):
        for page in WALKTHROUGHS:
            with self.subTest(page=page.name), tempfile.TemporaryDirectory(prefix="unilog-test-") as scratch:
                self.follow(page, Path(scratch))

    def follow(self, page, scratch):
        work = scratch / "work"
        work.mkdir()
        steps = list(self.steps(page, work))
        self.assertTrue(steps)
        script = CLEAN_UP
        for number, (_, command) in enumerate(steps):
            script += f"{{ {command.text}\n}} >{scratch}/{number}.out 2>&1 || exit\n"
            script += f": >{scratch}/{number}.ok\n"
        (scratch / "script").write_text(script)
        environment = dict(install(scratch / "prefix"), UNILOG_DIR=f"{scratch}/instance", TMPDIR=str(scratch))
        with subprocess.Popen(["bash", scratch / "script"], cwd=work, env=environment,
                              stdin=subprocess.DEVNULL, start_new_session=True) as shell:
            try:
                shell.wait(timeout=280)
            finally:
                if shell.returncode is None:
                    os.killpg(shell.pid, signal.SIGTERM)

        for number, (block, command) in enumerate(steps):
            output = scratch / f"{number}.out"
            printed = output.read_text() if output.exists() else "(it was not run)"
            said = f"{block}\n$ {command.text}\n{printed}"
            self.assertTrue((scratch / f"{number}.ok").exists(), f"this command failed, at {said}")
            if command.shown is not None and not re.fullmatch(pattern(command.shown), printed):
                self.fail(f"at {said}but the page shows\n{command.shown}")

    def steps(self, page, work):
        """Saves the page's files in `work`, and yields the commands to run there."""
        unused = set()
        for block in blocks(page):
            if block.file:
                block.save(work)
                unused.add(block.file)
                continue
            self.assertIn(block.language, ("sh", "console"), f"{block} cannot be run; give it file=NAME")
            for command in block.commands():
                words = command.text.partition("  #")[0].strip()
                if words in RUN_BY_ANOTHER_STAGE:
                    script, call = RUN_BY_ANOTHER_STAGE[words]
                    self.assertTrue(call in (SOURCE / script).read_text(), f"{script} does not run {words}")
                    print(f"{block}: `{words}` is left to {script}")
                else:
                    unused -= set(words.split())
                    yield block, command
        self.assertEqual(unused, set(), "no command uses these files")


if __name__ == "__main__":
    unittest.main()
