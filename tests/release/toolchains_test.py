"""A program or a plugin with another standard library either works, or is refused with the cause."""
import os
import shutil
import subprocess
import unittest

from builds import CURRENT, SOURCE, released
from instance import Instance

PROGRAM = SOURCE / "tests/release/toolchain_program.cpp"
UNITY = SOURCE / "scripts/unity.py"
LIBCXX = ["clang++-16", "-stdlib=libc++"]
TOOLCHAINS = {
    "GLIBCXX_DEBUG": ["g++", "-D_GLIBCXX_DEBUG"],
    "old_string_ABI": ["g++", "-D_GLIBCXX_USE_CXX11_ABI=0"],
    "libcxx": LIBCXX,
}


class Toolchains(unittest.TestCase):
    def setUp(self):
        self.instance = self.enterContext(Instance(CURRENT))
        self.built = self.instance.scratch / "built"

    def require(self, compiler):
        installed = shutil.which(LIBCXX[0]) and os.path.isdir("/usr/lib/llvm-16/include/c++")
        if compiler == LIBCXX and not installed:
            self.skipTest("clang++-16 with libc++ is not installed")

    def build(self, compiler, *flags, include=SOURCE / "libclient/include", status=0):
        self.require(compiler)
        return self.instance.run(*compiler, "-std=c++20", f"-I{include}", PROGRAM, "-o", self.built, *flags,
                                 status=status)

    def refusal_of_plugin(self, compiler, **options):
        self.build(compiler, "-DPLUGIN", "-shared", "-fPIC", **options)
        return self.instance.run(CURRENT.daemon, "--plugin", self.built, status=1)

    def test_a_program_does_not_link_and_a_plugin_does_not_load(self):
        for name, compiler in TOOLCHAINS.items():
            with self.subTest(name):
                complaint = self.build(compiler, CURRENT.library, status=1)
                self.assertIn("needs_libunilog_built_with_" + name, complaint)
                self.assertIn("was built with " + name, self.refusal_of_plugin(compiler))

    def test_those_of_the_first_release_are_refused_too(self):
        release = released()
        include = release.daemon.parents[1] / "include"
        cause = "was built with _GLIBCXX_DEBUG, the old string ABI or libc++"
        for name, compiler in TOOLCHAINS.items():
            with self.subTest(name):
                self.assertIn(cause, self.refusal_of_plugin(compiler, include=include))
                if compiler != LIBCXX:  # which never linked
                    self.build(compiler, release.library, include=include)
                    self.assertIn(cause, self.instance.run(self.built))

    def test_a_library_built_with_libcxx_serves_such_a_program(self):
        self.require(LIBCXX)
        build = self.instance.scratch / "build"
        subprocess.run(["meson", "setup", build, SOURCE, "-Dprograms=disabled", "--buildtype=plain",
                        "-Dunity=on", "-Dunity_size=1000"],
                       check=True, env={**os.environ, "CXX": " ".join([f"'{UNITY}'", *LIBCXX])})
        subprocess.run(["ninja", "-C", build, "-j2"], check=True)
        self.build(LIBCXX, f"-L{build}/libclient", "-lunilog")
        self.instance.start()
        environment = {**self.instance.environment(), "LD_LIBRARY_PATH": f"{build}/libclient"}
        printed = self.instance.run(self.built, environment=environment)
        self.assertRegex(printed, "^2\ncaught there is no object")


if __name__ == "__main__":
    unittest.main()
