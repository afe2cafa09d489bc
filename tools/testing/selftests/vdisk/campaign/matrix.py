# SPDX-License-Identifier: GPL-2.0
"""Draws verdicts as an SVG matrix: a row for each pointer, a column for each target."""

import xml.etree.ElementTree as ET

from .judge import Verdict

CELL = 28
LEFT, TOP, RIGHT = 140, 150, 90
LEGEND_COLUMN, LEGEND_COLUMNS = 175, 4
INK = "#1a1a1a"

FILLS = {
    "works": "#cfe8d5",
    "operation fails": "#f7e08b",
    "data lost": "#f0955a",
    "unmountable": "#9dc3e6",
    "crash": "#c77cc7",
    "not exercised": "#ececec",
}
# Paths within a cell, and whether they are filled.
MARKS = {
    "detected": ("M11 14a3 3 0 1 0 6 0a3 3 0 1 0-6 0", True),
    "recovered": ("M8 14a6 6 0 1 0 12 0a6 6 0 1 0-12 0", False),
    "reported": ("M4 3v8", False),
    "retried": ("M9 4h3m2 0h3", False),
    "repaired": ("M2 22h7m-3.5-3.5v7", False),
    "remounted_read_only": ("M10 24h8", False),
    "further_corruption": ("M17 1h10v10z", True),
    "replica_destroyed": ("M19 19l6 6m0-6l-6 6", False),
}


def add(parent: ET.Element, tag: str, text: str | None = None, **attributes: object) -> ET.Element:
    element = ET.SubElement(parent, tag, {name.replace("_", "-"): str(value)
                                          for name, value in attributes.items()})
    element.text = text
    element.tail = "\n" if parent.tag == "svg" else None
    return element


def draw_cell(svg: ET.Element, x: int, y: int, fill: str, flags: list[str], title: str) -> None:
    cell = add(svg, "g", transform=f"translate({x} {y})")
    add(cell, "title", title)
    add(cell, "rect", x=1, y=1, width=CELL - 2, height=CELL - 2, fill=fill)
    for flag in flags:
        add(cell, "use", href=f"#{flag}")


def draw_legend(svg: ET.Element, top: int) -> int:
    """Return where it ends."""
    entries: list[tuple[str, str, list[str]]] = [(name, fill, []) for name, fill in FILLS.items()]
    entries += [(flag.replace("_", " "), "#f8f8f8", [flag]) for flag in MARKS]
    for i, (label, fill, flags) in enumerate(entries):
        x, y = 10 + i % LEGEND_COLUMNS * LEGEND_COLUMN, top + i // LEGEND_COLUMNS * CELL
        draw_cell(svg, x, y, fill, flags, label)
        add(svg, "text", label, x=x + CELL + 4, y=y + 18)
    add(svg, "text", "Rows are pointers, columns are targets. A blank is a pointer's own value.",
        x=10, y=y + CELL + 18)
    return y + 2 * CELL


def draw(title: str, pointers: list[str], targets: list[str], verdicts: list[Verdict]) -> bytes:
    svg = ET.Element("svg", {"xmlns": "http://www.w3.org/2000/svg", "font-family": "sans-serif",
                             "font-size": "12", "fill": INK})
    marks = add(svg, "defs")
    for flag, (path, filled) in MARKS.items():
        add(marks, "path", id=flag, d=path, fill=INK if filled else "none",
            stroke="none" if filled else INK, stroke_width=1.5)
    add(svg, "rect", width="100%", height="100%", fill="white")
    add(svg, "text", title, x=10, y=22, font_size=15, font_weight="bold")

    for column, name in enumerate(targets):
        add(svg, "text", name,
            transform=f"translate({LEFT + column * CELL + CELL // 2} {TOP - 5}) rotate(-50)")
    for row, name in enumerate(pointers):
        add(svg, "text", name, x=LEFT - 6, y=TOP + row * CELL + 18, text_anchor="end")
    for verdict in verdicts:
        outcome = verdict["user_saw"] if verdict["exercised"] else "not exercised"
        draw_cell(svg, LEFT + targets.index(verdict["target"]) * CELL,
                  TOP + pointers.index(verdict["pointer"]) * CELL, FILLS[outcome],
                  [flag for flag in MARKS if verdict[flag]],
                  f"{verdict['pointer']} to {verdict['target']}: {outcome}")

    height = draw_legend(svg, TOP + len(pointers) * CELL + 16)
    width = max(LEFT + len(targets) * CELL + RIGHT, LEGEND_COLUMNS * LEGEND_COLUMN + 10)
    svg.attrib.update(width=str(width), height=str(height), viewBox=f"0 0 {width} {height}")
    return ET.tostring(svg, encoding="unicode").encode() + b"\n"
