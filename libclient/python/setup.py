"""Builds the extension against an installed libunilog, and records where that is."""
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, setup  # type: ignore[import]


def ask_pkg_config(option: str, prefix: Path | None) -> list[str] | None:
    environment = dict(os.environ)
    if prefix is not None:
        found = [*prefix.glob("lib*/pkgconfig/unilog.pc"), *prefix.glob("lib/*/pkgconfig/unilog.pc")]
        if not found:
            return None
        environment["PKG_CONFIG_PATH"] = str(found[0].parent)
    answer = subprocess.run(["pkg-config", option, "unilog"], env=environment, capture_output=True, text=True)
    return shlex.split(answer.stdout) if answer.returncode == 0 else None


def library_flags() -> tuple[list[str], list[str]]:
    """From $UNILOG_PREFIX; else from pkg-config's own path, or the prefix of the unilogd on PATH."""
    if shutil.which("pkg-config") is None:
        sys.exit("unilog: pkg-config is needed to find libunilog; install it (apt install pkg-config)")
    named = os.environ.get("UNILOG_PREFIX")
    prefixes = [Path(named) if named else None]
    if not named and (daemon := shutil.which("unilogd")):
        prefixes.append(Path(daemon).resolve().parent.parent)
    for prefix in prefixes:
        compile_flags, link_flags = ask_pkg_config("--cflags", prefix), ask_pkg_config("--libs", prefix)
        if compile_flags is not None and link_flags is not None:
            return compile_flags, link_flags
    sys.exit(f"unilog: libunilog was not found{f' under {named}' if named else ''}; install Unilog first "
             "(meson install), and set UNILOG_PREFIX to the absolute prefix if that is not a standard one")


cflags, libs = library_flags()
# As one unit, the sources compile much faster.
first, *others = sorted(map(str, Path("native").glob("*.cpp")))
setup(ext_modules=[Extension(
    "unilog._native", [first], language="c++", depends=[*others, *map(str, Path("native").glob("*.hpp"))],
    extra_compile_args=["-std=c++20", "-fvisibility=hidden", "-g0", *cflags,
                        *(word for source in others for word in ("-include", source))],
    extra_link_args=[*libs, *(f"-Wl,-rpath,{flag[2:]}" for flag in libs if flag.startswith("-L"))])])
