"""The manual's pages, with their code blocks, links and anchors."""
import re
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

SOURCE = Path(__file__).resolve().parents[2]
# Every block of these is run. The blocks of the other pages are compiled.
WALKTHROUGHS = [SOURCE / "README.md", SOURCE / "docs/tutorial.md"]
MANUAL = [SOURCE / "README.md", SOURCE / "CONTRIBUTING.md", *sorted(SOURCE.glob("docs/**/*.md"))]


@dataclass
class Command:
    text: str
    shown: str | None  # the output that the page shows; None in a block that shows no output


@dataclass
class Block:
    page: Path
    line: int  # of its first line of code
    language: str
    file: str | None  # from ```cpp file=NAME
    text: str

    def __str__(self):
        return f"{self.page.relative_to(SOURCE)}:{self.line}"

    def commands(self):
        """Of a `sh` or a `console` block. A command goes on in the next line after a backslash."""
        commands = []
        for line in re.split(r"(?<!\\)\n", self.text.rstrip("\n")):
            if self.language == "sh":
                commands += [Command(line, None)] if line and not line.startswith("#") else []
            elif line.startswith("$ "):
                commands.append(Command(line[2:], ""))
            elif commands:
                commands[-1].shown += line + "\n"
            else:
                raise AssertionError(f"{self}: a console block starts with '$ '")
        return commands

    def save(self, directory):
        path = directory / self.file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(self.text)


def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text())


def blocks(page):
    """An indented block, or one with no language, has the language "", which no test accepts."""
    for token in tokens(page):
        if token.type in ("fence", "code_block") or (token.type == "html_block" and "<pre" in token.content):
            language, _, file = token.info.partition(" file=")
            yield Block(page, token.map[0] + 2, language, file or None, token.content)


def links(page):
    for token in tokens(page):
        for child in token.children or []:
            if child.type in ("link_open", "image"):
                yield child.attrGet("href" if child.type == "link_open" else "src")


def anchors(page):
    """The names that GitHub gives to the headings."""
    found = set()
    parsed = tokens(page)
    for opening, heading in zip(parsed, parsed[1:]):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children)
            name = stem = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            repeats = 0
            while name in found:
                repeats += 1
                name = f"{stem}-{repeats}"
            found.add(name)
    return found
