"""The picture of a model's block diagram, in which a wrong sign or a loose wire can be seen."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Patch, Polygon
from rich.cells import cell_len

from peakgain.models.equations.reading import Diagram
from peakgain.runs.report.plots.elements import Element, Role, elements_of, signals_read
from peakgain.runs.report.plots.layout import PITCH, Box, Point, layout
from peakgain.runs.report.plots.style import BLUE, GRAY, GREEN, INK, RED, SMALL_TEXT, finished, literal, panels

# Above this many elements, wires cannot be followed by eye. A table of which signal reads which is drawn instead.
_MOST_ELEMENTS = 70
# Nor is a model of more steps than this drawn as a diagram, since its few boxes would hold too long formulas.
_MOST_STEPS = 300

# The layout's unit of length in inches, and in that unit the room that a character and a line of text take.
_UNIT = 0.19
_CHARACTER = 0.41
_LINE = 0.85
_FONT_SIZE = 9.0
# A box's text is wrapped at so many characters, and cut off after so many lines.
_LINE_LENGTH = 22
_MOST_LINES = 4
# The page scales a picture to its own width, so a small diagram is padded to this, in inches.
_LEAST_WIDTH = 8.0
_MARGIN = 0.8
_LEGEND_HEIGHT = 1.8
_ARROW = np.array([[0, 0], [-0.42, 0.16], [-0.42, -0.16]])
# The table names no more signals than this along each side.
_MOST_TICKS = 50

# The outline and the fill of each kind of box.
_LOOKS = {
    Role.FIXED: (INK, "white"),
    Role.JUNCTION: (GRAY, "#f0f2f5"),
    Role.TUNED: (BLUE, "#d9ecf7"),
    Role.NONLINEAR: (RED, "#fbe6d7"),
    Role.INPUT: (GREEN, "#dcf3ec"),
}
_LEGEND = {Role.INPUT: "input", Role.TUNED: "tuned", Role.NONLINEAR: "non-linear"}


def picture(diagram: Diagram) -> Figure:
    """The block diagram or, if that is too large to read, the table."""
    if len(diagram.steps) <= _MOST_STEPS and len(elements := elements_of(diagram)) <= _MOST_ELEMENTS:
        return _block_diagram(elements)
    return _wiring_table(signals_read(diagram))


def _block_diagram(elements: Sequence[Element]) -> Figure:
    """The elements as boxes, with each signal's name above its wire."""
    boxes = [_box(element) for element in elements]
    placed = layout(boxes)
    pieces = [piece for wire in placed.wires for piece in wire]
    half_sizes = np.array([(box.width, box.height + PITCH) for box in boxes]) / 2
    points = np.vstack([placed.centers - half_sizes, placed.centers + half_sizes, np.reshape(pieces, (-1, 2))])
    (left, top), (right, bottom) = points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN
    padding, bottom = max(_LEAST_WIDTH / _UNIT - (right - left), 0) / 2, bottom + _LEGEND_HEIGHT

    figure = Figure(figsize=(_UNIT * (right - left + 2 * padding), _UNIT * (bottom - top)), facecolor="white")
    ax = figure.add_axes((0, 0, 1, 1), xlim=(left - padding, right + padding), ylim=(bottom, top))
    ax.set_axis_off()
    ax.add_collection(LineCollection(pieces, colors=INK, linewidths=0.9, capstyle="projecting", zorder=1))
    ax.plot(*np.reshape(placed.junctions, (-1, 2)).T, "o", color=INK, markersize=3.5)
    for element, box, center, ports in zip(elements, boxes, placed.centers, placed.ports, strict=True):
        _draw(ax, element, box, center, ports)
    roles = [role for role in _LEGEND if any(element.role is role for element in elements)]
    handles = [Patch(edgecolor=_LOOKS[role][0], facecolor=_LOOKS[role][1], label=_LEGEND[role]) for role in roles]
    if handles:
        ax.legend(handles=handles, loc="lower center", ncols=len(handles), fontsize=SMALL_TEXT)
    return finished(figure)


def _lines(text: str) -> list[str]:
    if len(text) > _LINE_LENGTH:  # a long ratio is broken before its denominator
        text = text.replace(")/(", ")\n/ (", 1)
    wrapped = (textwrap.wrap(line, _LINE_LENGTH, max_lines=_MOST_LINES, placeholder=" …") for line in text.splitlines())
    return [line for lines in wrapped for line in lines]


def _width(*texts: str) -> float:
    return _CHARACTER * max(map(cell_len, texts), default=0)


def _short(name: str) -> str:
    return name if len(name) <= _LINE_LENGTH else f"{name[: _LINE_LENGTH - 1]}…"


def _box(element: Element) -> Box:
    lines, marks = _lines(element.text), [_short(mark) for mark in element.marks]
    width = 0.0 if element.role is Role.END else max(_width(*lines) + _marks_width(marks) + 0.7, 1.2)
    height = max(_LINE * len(lines) + 0.7, PITCH * len(element.reads) + 0.3)
    room = _width(_short(element.signal)) + 0.3 if element.signal else 0.0
    return Box(width, 0.0 if element.role is Role.END else height, element.reads, room)


def _marks_width(marks: Sequence[str]) -> float:
    return _width(*marks) + 0.1 if any(marks) else 0.0


def _draw(ax: Any, element: Element, box: Box, center: Point, ports: Sequence[Point]) -> None:
    (x, y), marks = center, [_short(mark) for mark in element.marks]
    for port in ports:
        ax.add_patch(Polygon(port + _ARROW, color=INK, linewidth=0))
    if element.role is Role.END:
        return
    outline, fill = _LOOKS[element.role]
    rounding = 0.55 if element.role in (Role.INPUT, Role.JUNCTION) else 0.08
    corner, style = (x - box.width / 2, y - box.height / 2), f"round,pad=0,rounding_size={rounding}"
    ax.add_patch(FancyBboxPatch(corner, box.width, box.height, style, edgecolor=outline, facecolor=fill, zorder=2))
    text = "\n".join(map(literal, _lines(element.text)))
    ax.text(x + _marks_width(marks) / 2, y, text, ha="center", va="center", fontsize=_FONT_SIZE)
    for mark, (port_x, port_y) in zip(marks, ports, strict=False):
        ax.text(port_x + 0.35, port_y, literal(mark), va="center", fontsize=_FONT_SIZE)
    if element.signal:
        name = literal(_short(element.signal))
        ax.text(x + box.width / 2 + 0.25, y - 0.15, name, va="bottom", fontsize=_FONT_SIZE, fontstyle="italic")


def _wiring_table(reads: dict[str, set[str]]) -> Figure:
    """A mark for each signal that an equation reads. In a regular model, a slip breaks the pattern."""
    figure, (ax,) = panels(height=7.5)
    columns = list(dict.fromkeys([*reads, *sorted(set[str]().union(*reads.values()))]))
    place = {name: number for number, name in enumerate(columns)}
    marks = np.array([(place[read], row) for row, each in enumerate(reads.values()) for read in each]).reshape(-1, 2)
    colours = [BLUE if column < len(reads) else GREEN for column in marks[:, 0]]
    ax.scatter(*marks.T, s=max(380 / len(columns), 1) ** 2, c=colours, marker="s", linewidths=0)
    for set_ticks, names, rotation in ((ax.set_xticks, columns, 90), (ax.set_yticks, list(reads), 0)):
        shown = range(0, len(names), -(-len(names) // _MOST_TICKS))
        set_ticks(shown, [literal(_short(names[i])) for i in shown], rotation=rotation, fontsize=SMALL_TEXT)
    ax.set(xlim=(-1, len(columns)), ylim=(len(reads), -1), title="Which signals each equation reads")
    ax.set(xlabel="reads this signal, or this input (green)", ylabel="the equation of this signal")
    return finished(figure)
