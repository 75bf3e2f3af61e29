"""Programs, a plugin and the Python package, all built against 0.1, run on the current library and daemon."""
import subprocess
import unittest

from builds import CURRENT, released
from instance import Instance, run_program

RELEASED = released()


def exports(build):
    listing = subprocess.check_output(["nm", "--dynamic", "--defined-only", "--demangle", build.library],
                                      text=True)
    symbols = [line.split(maxsplit=2)[1:] for line in listing.splitlines()]
    # A weak one is an inline function or a template, of which a program has its own copy.
    return {name.replace("@@", "@") for kind, name in symbols if kind == "T"}


class Binaries(unittest.TestCase):
    def check_programs(self, languages, **parts):
        for language in languages:
            with self.subTest(language):
                self.assertEqual(run_program(language, program=RELEASED, **parts), "passed\n")

    def test_the_frozen_programs_pass_on_the_release_itself(self):
        self.check_programs(["cpp", "c", "python", "shell"], library=RELEASED, daemon=RELEASED,
                            plugin=RELEASED)

    def test_they_pass_on_the_current_library_and_daemon(self):
        self.check_programs(["cpp", "c", "python"], library=CURRENT, daemon=CURRENT, plugin=RELEASED)

    def test_they_pass_on_the_released_library_and_the_current_daemon(self):
        self.check_programs(["cpp", "c", "python", "shell"], library=RELEASED, daemon=CURRENT, plugin=CURRENT)

    def test_each_binary_loads_the_library_that_it_is_given(self):
        binaries = [RELEASED.programs / name for name in ("cpp_program", "c_program", "peer")]
        binaries.append(next(RELEASED.python_path.glob("unilog/_native*.so")))
        for build in CURRENT, RELEASED:
            with Instance(build) as instance:
                for binary in binaries:
                    self.assertIn(f"libunilog.so.0 => {build.library} ", instance.run("ldd", binary))

    def test_the_library_keeps_each_released_function_at_its_version(self):
        self.assertIn("unilog_open@UNILOG_0.1", exports(RELEASED))
        self.assertEqual(exports(RELEASED) - exports(CURRENT), set())

    def test_the_current_tool_loads_the_released_plugin(self):
        with Instance(CURRENT) as instance:
            instance.start()
            instance.cli("create", "orchard", "--type", "orchard", "--log-size", "1M")
            instance.call("orchard", ["plant pear 2", "draw", "pick pears"])
            instance.cli("checkpoint", "orchard")
            instance.stop()
            self.assertIn("orchard: ok", instance.cli("verify", "orchard", "--plugin", RELEASED.plugin))


if __name__ == "__main__":
    unittest.main()
