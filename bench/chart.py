#!/usr/bin/env python3
"""Draw the JSON of `unilog-bench mixes` as an SVG: a panel of bars for each process count and mix."""

import argparse
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape

NAMES = {
    "unilog": "Unilog",
    "unilog-alloc": "Unilog, allocating get",
    "striped": "Striped table",
    "flat": "Flat table + mutex",
    "boost": "Boost map + mutex",
    "lmdb": "LMDB",
    "redis": "Redis",
    "textbook": "Textbook",
}
OURS, THEIRS, INK, FAINT = "#0b62c4", "#a3acb7", "#1f2328", "#59636e"
MARGIN, HEADER, LABELS, PANEL, FIGURE, BAR, PITCH, GAP = 20, 70, 140, 230, 52, 14, 19, 40


@dataclass(frozen=True)
class Results:
    title: str
    method: str
    peers: list[str]
    cells: dict[tuple[int, int], dict[str, float]]  # By processes and percentage of writes.


def load(path: Path) -> Results:
    report = json.loads(path.read_text())
    shapes = {(cell["keys"], cell["value-size"]) for cell in report["cells"]}
    if len(shapes) != 1:
        raise ValueError("it holds several key counts or value sizes")
    keys, size = shapes.pop()
    return Results(
        title=report["metrics"]["mops"],
        method=f"{keys:,} keys, {size}-byte values, median of {report['rounds']}. {report['machine']}.",
        peers=report["peers"],
        cells={(cell["processes"], cell["writes"]): cell["mops"]["values"] for cell in report["cells"]},
    )


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(words)}</text>'


def bars(x: float, y: float, values: dict[str, float], scale: float) -> list[str]:
    parts = []
    for index, (peer, value) in enumerate(values.items()):
        top, width = y + index * PITCH, max(value * scale, 1)
        colour = OURS if peer.startswith("unilog") else THEIRS
        parts.append(f'<rect x="{x}" y="{top}" width="{width:.1f}" height="{BAR}" fill="{colour}"/>')
        parts.append(text(x + width + 5, top + BAR - 3, f"{value:.1f}" if value >= 1 else f"{value:.2f}"))
    return parts


def draw(results: Results) -> str:
    counts = list(dict.fromkeys(count for count, _ in results.cells))
    mixes = list(dict.fromkeys(writes for _, writes in results.cells))
    row_height = GAP + PITCH * len(results.peers)
    width = 2 * MARGIN + LABELS + PANEL * max(len(mixes), 3)
    height = HEADER + row_height * len(counts)
    scale = (PANEL - FIGURE) / max(max(values.values()) for values in results.cells.values())
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        f' viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="{INK}">',
        f"<title>{escape(results.title)}</title>",
        f'<rect width="{width}" height="{height}" fill="#fff"/>',
        text(MARGIN, 30, results.title, 'font-size="16" font-weight="bold"'),
        text(MARGIN, 48, results.method, f'fill="{FAINT}"'),
    ]
    for row, count in enumerate(counts):
        y = HEADER + row * row_height + PITCH
        for index, peer in enumerate(results.peers):
            baseline = y + index * PITCH + BAR - 3
            parts.append(text(MARGIN + LABELS - 8, baseline, NAMES.get(peer, peer), 'text-anchor="end"'))
        for column, writes in enumerate(mixes):
            x = MARGIN + LABELS + column * PANEL
            heading = f"{count} process{'' if count == 1 else 'es'}, {writes}% writes"
            parts.append(text(x, y - 7, heading, 'font-weight="bold"'))
            parts += bars(x, y, results.cells[count, writes], scale)
    return "\n".join([*parts, "</svg>\n"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("json", type=Path, help="written by `scripts/bench mixes`")
    parser.add_argument("svg", type=Path)
    arguments = parser.parse_args()
    try:
        arguments.svg.write_text(draw(load(arguments.json)))
    except OSError as error:
        sys.exit(f"chart.py: {error}")
    except (KeyError, TypeError, ValueError) as error:
        sys.exit(f"chart.py: cannot draw {arguments.json} ({error!r}); run `scripts/bench mixes` for one")


if __name__ == "__main__":
    main()
