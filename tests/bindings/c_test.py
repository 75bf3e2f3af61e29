"""The C interface, and what libunilog exports."""
import re
import unittest

from sandbox import BUILD, SOURCE, SandboxTest, cli, run

HEADER = (SOURCE / "libclient/include/unilog/unilog.h").read_text()


class Program(SandboxTest):
    def test_a_c_program_shares_objects_with_the_command_line(self):
        release = run(BUILD / "tests/bindings/c_client").strip()
        self.assertIn(f"unilogd {release} ", cli("ping"))
        self.assertEqual(cli("call", "replica", "get"), "600\n")


class Symbols(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        listing = run("nm", "--dynamic", "--defined-only", "--demangle", BUILD / "libclient/libunilog.so")
        symbols = [line.split(maxsplit=2)[1:] for line in listing.splitlines()]
        cls.exported = {name for kind, name in symbols if kind != "A"}

    def test_each_function_of_the_header_has_a_version(self):
        declared = re.findall(r"^(?:int|size_t|void\*?|const char\*) (unilog_\w+)\(", HEADER, re.MULTILINE)
        self.assertIn("unilog_open", declared)
        first = {f"unilog_{name}" for name in """
            batch call close counter_add counter_get describe describe_method find_method flush kv_cas kv_del
            kv_get kv_incr kv_put kv_size message open position post queue_pop queue_push queue_size try_post
            version wait wait_shipped""".split()}
        self.assertLessEqual(first, set(declared))
        self.assertEqual({name for name in self.exported if name.startswith("unilog_")},
                         {name + ("@@UNILOG_0.1" if name in first else "@@UNILOG_0.2") for name in declared})

    def test_the_rest_is_the_versioned_cpp_interface(self):
        rest = {name for name in self.exported if not name.startswith("unilog_")}
        for name in rest:
            self.assertRegex(name, r"^((typeinfo|typeinfo name|vtable) for )?unilog::.*@@UNILOG_CXX_0\.1$")
            self.assertNotRegex(name, r"^unilog::(shm|detail::(Replica|Attachment))::")
        for needed in "unilog::detail::Session::open(", "typeinfo for unilog::Error@":
            self.assertTrue(any(name.startswith(needed) for name in rest), needed)

    def test_the_error_codes_are_the_same_in_each_language(self):
        errors = (SOURCE / "libclient/include/unilog/error.hpp").read_text()
        cpp = re.findall(r"^  (\w+) = (\d+),", errors, re.MULTILINE)
        self.assertIn(("rejected", "11"), cpp)
        python = (SOURCE / "libclient/python/unilog/errors.py").read_text()
        for name, code in cpp:
            self.assertRegex(HEADER, rf"UNILOG_{name.upper()} = {code}\b")
            self.assertIn(f"code = {code}\n", python)


if __name__ == "__main__":
    unittest.main()
