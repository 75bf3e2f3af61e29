"""Fills in a man page's @VERSION@, @OPTIONS@ and @COMMANDS@ from the program's own --help.

Usage: fill_in.py TEMPLATE PROGRAM OUTPUT
"""

import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

DESCRIPTION_COLUMN = 30


@dataclass
class Help:
    """A --help in either of CLI11's layouts. The newer wraps its text, and has headings in capitals."""

    prose: list[str] = field(default_factory=list)
    # For each section, each entry's words and its description.
    sections: dict[str, list[list[str]]] = field(default_factory=dict)

    def entries(self, section: str) -> list[list[str]]:
        return self.sections.get(section, [])


def output_of(*command: str) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def read_help(*command: str) -> Help:
    result = Help()
    for paragraph in re.split(r"\n\n+", output_of(*command, "--help")):
        heading, *lines = paragraph.strip("\n").split("\n")
        if not re.fullmatch(r"[A-Z][\w ]*:", heading):
            prose = " ".join(line.strip() for line in [heading, *lines] if "[OPTIONS]" not in line)
            result.prose += [prose] if prose else []
            continue
        entries = result.sections.setdefault(heading[:-1].capitalize(), [])
        for line in lines:
            if line.startswith(" " * DESCRIPTION_COLUMN):
                entries[-1][1] = f"{entries[-1][1]} {line.strip()}".strip()
            else:
                entry = re.sub(r"^(-\w,) +", r"\1", line.strip())
                # Words that just fill their column are followed by a single blank.
                words, *description = re.split(r"  +| (?=[A-Z][a-z]+ )", entry, maxsplit=1)
                entries.append([words, "".join(description)])
    return result


def roff(text: str) -> str:
    return "\\&" + text.replace("\\", "\\e").replace("-", "\\-").replace("'", "\\(aq").replace("~", "\\(ti")


def sentence(text: str) -> str:
    return roff(text if text.endswith(".") else text + ".")


def tagged(entries: list[list[str]]) -> list[str]:
    lines = []
    for words, description in entries:
        names, _, value = words.partition(" ")
        if names.startswith("-"):
            required = " (required)" if "REQUIRED" in value else ""
            value = re.sub(r"^(TEXT|INT):| \.\.\.| ?REQUIRED| Needs: .*", "", value)
            tag = f"\\fB{roff(names.replace(',', ', '))}\\fR \\fI{roff(value)}\\fR{required}"
        else:
            tag = f"\\fI{roff(names)}\\fR"
        lines += [".TP", tag, sentence(description)]
    return lines


def describe_command(program: str, name: str, common: list[list[str]]) -> list[str]:
    page = read_help(program, name)
    arguments = page.entries("Positionals")
    options = [entry for entry in page.entries("Options") if entry not in common]
    usage = [name] + ["[OPTION...]"] * bool(options)
    usage += [words.split()[0] if "REQUIRED" in words else f"[{words.split()[0]}]" for words, _ in arguments]
    return [f'.SS "{roff(" ".join(usage))}"', *map(sentence, page.prose), *tagged(arguments + options)]


def main(template: str, program: str, output: str) -> None:
    program = str(Path(program).resolve())
    page = read_help(program)
    options = [entry for entries in page.sections.values() for entry in entries if entry[0].startswith("-")]
    names = [name for name, _ in page.entries("Subcommands")]
    commands = [line for name in names for line in describe_command(program, name, options)]
    text = Path(template).read_text(encoding="utf-8")
    for mark, lines in {
        "@VERSION@": output_of(program, "--version").split()[-1:],
        "@OPTIONS@": tagged(options),
        "@COMMANDS@": commands,
    }.items():
        if mark in text and not lines:
            sys.exit(f"{program} --help has nothing for {mark}; its layout may have changed")
        text = text.replace(mark, "\n".join(lines))
    Path(output).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
