"""Which skips CI accepts: those that are declared here, and those for which a probe finds the same lack.

A probe shares no code with the tests, so a test whose own check has broken cannot excuse itself.
"""
import ctypes
import grp
import mmap
import os
import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared/data"


def succeeds(*command: str) -> bool:
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def installed(program: str) -> bool:
    return shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin") is not None


def succeeds_in_child(action: Callable[[], object]) -> bool:
    try:
        subprocess.run("true", preexec_fn=action, check=True)
    except subprocess.SubprocessError:
        return False
    return True


def unshares(*arguments: str) -> bool:
    """Directly, or within a user namespace."""
    return succeeds("unshare", *arguments) or succeeds("unshare", "--map-root-user", *arguments)


def mounts_privately() -> bool:
    with tempfile.TemporaryDirectory() as place:
        return succeeds("unshare", "--mount", "mount", "-t", "tmpfs", "tmpfs", place)


def mounts_overlay() -> bool:
    with tempfile.TemporaryDirectory() as place:
        script = ('mount -t tmpfs tmpfs "$0" && cd "$0" && mkdir l u w m && '
                  "mount -t overlay overlay -o lowerdir=l,upperdir=u,workdir=w m")
        return unshares("--mount", "sh", "-c", script, place)


def install_filter() -> None:
    set_no_new_privs, set_seccomp, mode_filter = 38, 22, 2
    allow_all = ctypes.create_string_buffer(struct.pack("HBBI", 0x06, 0, 0, 0x7FFF0000))
    program = struct.pack("HP", 1, ctypes.addressof(allow_all))
    prctl = ctypes.CDLL(None).prctl
    prctl(set_no_new_privs, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    if prctl(set_seccomp, mode_filter, program):
        raise OSError("no filter")


def filters_calls() -> bool:
    return succeeds_in_child(install_filter)


def populates_memory() -> bool:
    populate_write = 23
    with mmap.mmap(-1, mmap.PAGESIZE) as page:
        try:
            page.madvise(populate_write)
        except OSError:
            return False
    return True


def changes_user() -> bool:
    return succeeds_in_child(lambda: os.setuid(60001))


def has_group(name: str) -> bool:
    return any(group.gr_name == name for group in grp.getgrall())


# A pattern for the reason that a case gives, and whether this machine has what the case needs.
PROBES: dict[str, Callable[[], bool]] = {
    r"needs root, and a group named daemon": lambda: changes_user() and has_group("daemon"),
    r"needs root$|^only root can": changes_user,
    r"^a private mount namespace is not permitted": mounts_privately,
    r"^mount namespaces are not permitted": lambda: unshares("--mount", "true"),
    r"^mount namespaces or seccomp are not": lambda: unshares("--mount", "true") and filters_calls(),
    r"^PID namespaces are not permitted": lambda: unshares("--pid", "--fork", "true"),
    r"^time namespaces are not permitted": lambda: unshares("--time", "--fork", "true"),
    r"overlay": mounts_overlay,
    r"^seccomp .*not permitted": filters_calls,
    r"^the kernel cannot back a log lazily": populates_memory,
    r"^strace is missing": lambda: installed("strace") and succeeds("strace", "-o", os.devnull, "true"),
    r"^clang\+\+-16 with libc": lambda: succeeds("dpkg", "--status", "clang-16", "libc++-16-dev"),
    r"^promtool is not installed": lambda: installed("promtool"),
    r"^nats-server is not installed": lambda: installed("nats-server"),
    r"^openssl is not installed": lambda: installed("openssl"),
    r"^release 0.1 is not in": lambda: succeeds("git", "-C", str(ROOT), "cat-file", "-e", "41fba92^{commit}"),
    r"^built without NATS": lambda: succeeds("pkg-config", "--exists", "libnats"),
    r"^release 0.1 is not in this tree's history": lambda: succeeds(
        "git", "-C", str(Path(__file__).parent), "cat-file", "-e", "41fba92dbf90^{commit}"),
    r"^no public histories": (DATA / "histories/verdicts.tsv").exists,
    r"^the block trace is not": (DATA / "block-trace.csv").exists,
}

# The whole reasons of cases that are left out on purpose.
DECLARED = {
    "it only repeats a run that failed",
}

# The same in a build with a sanitizer. The ordinary build runs these cases.
DECLARED_UNDER_SANITIZER = {
    "a fork can leave the sanitizer's allocator locked",
    "the sanitizer needs descriptors itself",
    "this build leaves the simulation out",
    "a sanitized library cannot be loaded into a plain interpreter",
    "under a sanitizer there are too few runs to meet the rarest events",
}


def judge(reason: str, sanitized: bool) -> tuple[bool, str]:
    """Whether a skip for this reason is accepted, and why."""
    if reason in DECLARED or (sanitized and reason in DECLARED_UNDER_SANITIZER):
        return True, "declared"
    for pattern, available in PROBES.items():
        if re.search(pattern, reason):
            if available():
                return False, "but a probe finds that this machine can run it"
            return True, "a probe agrees"
    return False, "scripts/skip_rules.py has no rule for this reason"
