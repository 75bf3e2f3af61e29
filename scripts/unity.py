#!/usr/bin/python3
"""Stands before the compiler in a Meson unity build:  scripts/unity.py COMPILER [ARGUMENT...]

Meson puts all sources of a target into one unit, where their private names may clash. This compiles them in
groups without a clash, and joins the objects. If a group still does not compile as one, its halves are
compiled apart. So no source needs to be written for a unity build.
"""
import os
import re
import subprocess
import sys
from pathlib import Path

LARGEST_GROUP = 24

# What a line defines from its first column: a type, or a function or variable with an unqualified name.
DEFINITION = re.compile(
    r"^(?:(?:struct|class|enum class|enum|using(?! namespace)) (\w+)|(?!using |namespace |template )"
    r"[\w\[][^(={;\n]*[ *&](\w+)(?:\(| =|\{|\[|;))", re.MULTILINE)


def names_in(source: Path) -> set[str]:
    text = source.read_text()
    plugins = re.findall(r"^UNILOG_PLUGIN\b", text, re.MULTILINE)  # each defines the same function
    return {kind or other for kind, other in DEFINITION.findall(text)} | set(plugins)


def grouped(sources: list[Path]) -> list[list[Path]]:
    groups: list[tuple[list[Path], set[str]]] = []
    for source in sources:
        names = names_in(source)
        for members, taken in groups:
            if members[0].parent == source.parent and len(members) < LARGEST_GROUP and not names & taken:
                members.append(source)
                taken |= names
                break
        else:
            groups.append(([source], names))
    return sorted((members for members, _ in groups), key=len, reverse=True)


def argument(command: list[str], option: str) -> str:
    return command[command.index(option) + 1]


def compile_group(command: list[str], group: list[Path], stem: str) -> list[str]:
    """Returns the stems of the objects and dependency files that it made."""
    unit = group[0]
    if len(group) > 1:
        unit = Path(stem + ".cpp")
        unit.write_text("".join(f'#include "{source.resolve()}"\n' for source in group))
    words = [*command, "-Wno-subobject-linkage"]  # which takes an included source for a header
    for option, value in {"-c": str(unit), "-o": stem + ".o", "-MF": stem + ".d"}.items():
        words[words.index(option) + 1] = value
    result = subprocess.run(words, text=True, stderr=subprocess.PIPE, check=False)
    if result.returncode == 0:
        sys.stderr.write(result.stderr)
        return [stem]
    if len(group) == 1:
        sys.exit(result.stderr)
    error = next((line for line in result.stderr.splitlines() if "error" in line), result.stderr)
    print(f"unity: splitting a group, which costs time: {error}", flush=True)
    half = len(group) // 2
    return compile_group(command, group[:half], stem + "a") + compile_group(command, group[half:], stem + "b")


def main(command: list[str]) -> int:
    if not command:
        sys.exit(__doc__)
    if "-c" not in command or not re.search(r"-unity\d+\.cpp$", command[-1]):
        os.execvp(command[0], command)
    sources = [Path(name) for name in re.findall(r"#include ?<(.*)>", Path(command[-1]).read_text())]
    output = argument(command, "-o")
    stems = [stem for number, group in enumerate(grouped(sources))
             for stem in compile_group(command, group, f"{output}.{number}")]
    Path(argument(command, "-MF")).write_text("".join(Path(stem + ".d").read_text() for stem in stems))
    # Not through the compiler: g++ 12 crashes on intermediate code that it has merged once already.
    return subprocess.call(["ld", "-r", "-o", output, *(stem + ".o" for stem in stems)])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
