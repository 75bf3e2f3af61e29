"""Every code block outside the README and the tutorial passes the compiler or the checker of its language."""
import configparser
import re
import subprocess
import tempfile
import unittest
from collections import defaultdict
from pathlib import Path

from installation import install
from pages import MANUAL, WALKTHROUGHS, blocks


class Blocks(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory(prefix="unilog-test-")
        cls.addClassCleanup(scratch.cleanup)
        cls.scratch = Path(scratch.name)
        cls.environment = install(cls.scratch / "prefix")

    def test_every_block(self):
        checks = {"cpp": self.check_cpp, "c": self.check_c, "python": self.check_python,
                  "sh": self.check_shell, "console": self.check_shell, "cmake": self.check_cmake,
                  "ini": self.check_ini, "text": self.list_text}
        groups = defaultdict(list)
        for page in MANUAL:
            for block in blocks(page) if page not in WALKTHROUGHS else []:
                groups[page, block.language].append(block)
        self.assertTrue(groups)
        for (_, language), group in groups.items():
            with self.subTest(language=language, blocks=", ".join(map(str, group))):
                self.assertIn(language, list(checks), "nothing checks a block of this language")
                checks[language](group, Path(tempfile.mkdtemp(dir=self.scratch)))

    def succeeds(self, command, directory, source=None):
        done = subprocess.run(command, shell=True, cwd=directory, env=self.environment, input=source,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        if done.returncode != 0:
            self.fail(f"{command}\n{done.stdout}")

    def compile_together(self, compiler, group, directory):
        """A page's blocks are one translation unit, so the headers are parsed once."""
        source = ""
        for block in group:
            if block.file:
                block.save(directory)
                source += f'#include "{block.file}"\n'
            else:
                source += f'#line {block.line} "{block.page}"\n{block.text}'
        options = "-fsyntax-only -Wall -Werror $(pkg-config --cflags unilog)"
        self.succeeds(f"{compiler} {options} -", directory, source)

    def check_cpp(self, group, directory):
        self.compile_together("c++ -x c++ -std=c++20", group, directory)

    def check_c(self, group, directory):
        self.compile_together("cc -x c -std=c99 -pedantic", group, directory)

    def check_python(self, group, _):
        for block in group:
            compile("\n" * (block.line - 1) + block.text, str(block.page), "exec")

    def check_shell(self, group, directory):
        for block in group:
            script = "".join(command.text + "\n" for command in block.commands())
            self.succeeds("bash -n", directory, script)
            # The output of pkg-config is meant to be split into words.
            self.succeeds("shellcheck --shell=bash --severity=warning --exclude=SC2046 -", directory, script)

    def check_cmake(self, group, directory):
        for block in group:
            project = directory / str(block.line)
            project.mkdir()
            (project / "CMakeLists.txt").write_text(block.text)
            for source in re.findall(r"\w+\.cpp", block.text):
                (project / source).touch()
            self.succeeds("cmake -G Ninja -B build -Werror=dev", project)

    def check_ini(self, group, _):
        for block in group:
            configparser.ConfigParser().read_string(block.text, str(block))

    def list_text(self, group, _):
        for block in group:
            print(f"{block} is marked as text, so it is not compiled: {block.text.splitlines()[0]}")


if __name__ == "__main__":
    unittest.main()
