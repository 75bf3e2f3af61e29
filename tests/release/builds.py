"""The parts of the current tree and of release 0.1, each with the frozen sources built against it."""
import fcntl
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
FROZEN = SOURCE / "tests/release/0.1"
BUILD = Path(os.environ["UNILOG_BUILD_DIR"]).resolve()
SKIPPED = 77


@dataclass(frozen=True)
class Build:
    name: str
    daemon: Path
    tool: Path
    library_dir: Path
    programs: Path  # has cpp_program, c_program, peer and liborchard.so
    python_path: Path

    @property
    def plugin(self):
        return self.programs / "liborchard.so"

    @property
    def library(self):
        return self.library_dir / "libunilog.so.0"


CURRENT = Build("current", BUILD / "daemon/unilogd", BUILD / "tools/unilog", BUILD / "libclient",
                BUILD / "tests/release", BUILD / "libclient/python")


def compiler(variable, default):
    return shlex.split(os.environ.get(variable, default))


def build_frozen(release, prefix, source):
    """The results have no run path, so LD_LIBRARY_PATH chooses their library."""
    cpp = [*compiler("CXX", "c++"), "-std=c++20", "-pthread", f"-I{prefix}/include"]
    c = [*compiler("CC", "cc"), "-std=c99", "-D_DEFAULT_SOURCE", f"-I{prefix}/include"]
    link = [f"-L{release.library_dir}", "-lunilog"]
    package = release.python_path / "unilog"
    shutil.copytree(source / "libclient/python/unilog", package, dirs_exist_ok=True)
    native = [source / "libclient/python/native" / name for name in ("module.cpp", "values.cpp")]
    commands = {
        release.programs / "cpp_program": [*cpp, FROZEN / "program.cpp", *link],
        release.programs / "peer": [*cpp, FROZEN / "peer.cpp", *link],
        release.programs / "c_program": [*c, FROZEN / "program.c", *link],
        release.plugin: [*cpp, "-shared", "-fPIC", FROZEN / "plugin.cpp"],
        package / ("_native" + sysconfig.get_config_var("EXT_SUFFIX")): [
            *cpp, "-shared", "-fPIC", "-fvisibility=hidden", "-I" + sysconfig.get_path("include"), *native,
            *link],
    }
    for target, command in commands.items():
        inputs = [word for word in command if isinstance(word, Path)]
        inputs += FROZEN.glob("*.hpp") if FROZEN in inputs[0].parents else []
        if not target.exists() or target.stat().st_mtime < max(path.stat().st_mtime for path in inputs):
            draft = release.programs / "draft"
            subprocess.run([*command, "-o", draft], check=True)
            draft.rename(target)


def released():
    """Builds what is missing. Ends the process as a skipped test if git's history lacks the release."""
    cache = BUILD / "release-0.1"
    status = subprocess.run([SOURCE / "scripts/build-release", cache]).returncode
    if status != 0:
        sys.exit(SKIPPED if status == SKIPPED else 1)
    prefix = (cache / "prefix").resolve()
    library = next(prefix.glob("lib*/**/libunilog.so.0"))
    release = Build("released", prefix / "bin/unilogd", prefix / "bin/unilog", library.parent,
                    cache / "programs", cache / "programs/python")
    with open(cache / "lock") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        build_frozen(release, prefix, cache / "source")
    return release
