#!/usr/bin/python3
"""Runs clang-tidy-16 on every C++ source of the checkout:  scripts/tidy.py BUILD_DIR [FILE...]

Nearly all of clang-tidy's time goes to the standard headers, again for each file. So the files of a folder
are checked together, as one translation unit, unless their private names clash. If a group still does not
compile as one, its halves are checked apart.
"""
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.dont_write_bytecode = True
from unity import grouped  # noqa: E402

ROOT = Path(__file__).resolve().parent.parent


def flags_by_source(build: Path) -> dict[Path, list[str]]:
    """The macros and include paths with which the build compiles each source, the first time that it does."""
    flags: dict[Path, list[str]] = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = [word for word in shlex.split(entry["command"]) if re.match("-[DI].|-isystem.", word)]
        flags.setdefault((build / entry["file"]).resolve(), words)
    return flags


def check(group: list[Path], build: Path, flags: dict[Path, list[str]]) -> str:
    """Returns the complaints."""
    words = dict.fromkeys(word for source in group for word in flags.get(source, []))
    with tempfile.NamedTemporaryFile("w", suffix=".cpp") as unit:
        unit.writelines(f'#include "{source}"  // NOLINT(bugprone-suspicious-include)\n' for source in group)
        unit.flush()
        result = subprocess.run(
            ["clang-tidy-16", "--quiet", f"--config-file={ROOT}/.clang-tidy", unit.name, "--", "-std=c++20",
             f"-I{ROOT}", f"-I{ROOT}/libclient/include", *words],
            cwd=build, text=True, capture_output=True, check=False)
    if result.returncode == 0:
        return ""
    errors = [line for line in result.stdout.splitlines() if "[clang-diagnostic-error]" in line]
    if not errors or len(group) == 1:
        return result.stdout + result.stderr
    print(f"tidy: splitting a group, which costs time: {errors[0]}", flush=True)
    return check(group[:len(group) // 2], build, flags) + check(group[len(group) // 2:], build, flags)


def main() -> int:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    build = Path(sys.argv[1]).resolve()
    names = sys.argv[2:] or subprocess.check_output(["git", "ls-files", "*.cpp"], cwd=ROOT, text=True).split()
    groups = grouped([ROOT / name for name in names])
    flags = flags_by_source(build)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        complaints = "".join(pool.map(lambda group: check(group, build, flags), groups))
    print(f"{complaints}tidy: checked {len(names)} sources in {len(groups)} groups")
    return 1 if complaints else 0


if __name__ == "__main__":
    sys.exit(main())
