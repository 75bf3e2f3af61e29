"""pip builds the package offline against a library under a prefix of its own."""
import os
import shutil
import sys
import unittest

from sandbox import BUILD, SOURCE, SandboxTest, cli, run


class Pip(SandboxTest):
    def test_install(self):
        prefix, site = self.scratch / "prefix", self.scratch / "site"
        source = shutil.copytree(SOURCE / "libclient/python", self.scratch / "source",
                                 ignore=shutil.ignore_patterns("build", "*.egg-info"))
        environment = dict(os.environ, UNILOG_PREFIX=str(prefix), PYTHONPATH=str(site), CFLAGS="-O0")
        environment.pop("LD_LIBRARY_PATH", None)

        def python(*arguments):
            return run(sys.executable, *arguments, env=environment, cwd=self.scratch)

        with self.assertRaisesRegex(AssertionError, "libunilog was not found under"):
            python(source / "setup.py", "--version")

        shutil.copytree(SOURCE / "libclient/include", prefix / "include")
        (prefix / "lib/pkgconfig").mkdir(parents=True)
        for name in "libunilog.so", "libunilog.so.0":
            shutil.copy(BUILD / "libclient" / name, prefix / "lib")
        (prefix / "lib/pkgconfig/unilog.pc").write_text(
            f"Name: unilog\nDescription:\nVersion: 0\n"
            f"Libs: -L{prefix}/lib -lunilog\nCflags: -I{prefix}/include\n")
        python("-m", "pip", "install", "--no-index", "--no-build-isolation", "--no-cache-dir",
               "--target", site, source)

        cli("create", "hits", "--type", "counter", "--log-size", "1M")
        added, release, loaded = python("-c", """if True:
            import unilog
            print(unilog.Counter("hits").add(7), unilog.__version__, open("/proc/self/maps").read())
        """).split(maxsplit=2)
        self.assertEqual(added, "7")
        self.assertIn(f"{prefix.resolve()}/lib/libunilog.so.0", loaded)
        for name in "unilog/py.typed", "unilog/_native.pyi", f"unilog-{release}.dist-info":
            self.assertTrue((site / name).exists(), name)

        (prefix / "lib/libunilog.so.0").write_text("no library")
        with self.assertRaisesRegex(AssertionError, "ImportError: unilog cannot load.*LD_LIBRARY_PATH"):
            python("-c", "import unilog")


if __name__ == "__main__":
    unittest.main()
