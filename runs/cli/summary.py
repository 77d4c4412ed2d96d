"""A result as a short summary in the terminal: its verdict, and then its sections."""

import sys
from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from peakgain.runs.cli.terminal import console, is_open, printable, show
from peakgain.runs.results.sections import TONES, Section, sections_of
from peakgain.runs.results.wording import Document, verdict_of

_COLOURS = {"yes": "green", "no": "red"}
# A longer table is thinned, to fit on one screen.
_MOST_ROWS = 40
# The spaces between two columns, and before the first.
_GAP = 2
# A word of more characters may be broken. No number is that long.
_LONGEST_WORD = 30


def print_summary(result: Document) -> None:
    verdict = verdict_of(result)
    show(verdict.headline, "bold green" if verdict.is_good else "bold red")
    for sentence in verdict.details:
        show(printable(sentence))
    for warning in verdict.warnings:
        show(printable(f"Warning: {warning}"), "yellow")
    for section in sections_of(result, _MOST_ROWS):
        print_section(section)


def print_section(section: Section) -> None:
    if not is_open(sys.stdout):
        return
    show(printable(f"\n{section.title}"), "bold")
    if section.lead:
        _show_indented(printable(section.lead))
    if section.rows:
        table = _table(section)
        # One gap more is allowed for, since Rich 13 counts padding at the table's edges even where it draws none.
        _show_indented(table, least_width=_GAP + sum(_GAP + (column.width or 0) for column in table.columns))
    for name, cells in section.matrices.items():
        _show_indented(_matrix(name, [[cells]] if isinstance(cells, str) else cells))
    if not section.points_title:
        for point in section.points:
            _show_indented(printable(point))


def _show_indented(part: RenderableType, least_width: int = 0) -> None:
    show(Padding(part, (0, 0, 0, _GAP), expand=False), least_width=least_width)


def _table(section: Section) -> Table:
    count = len(section.rows[0]) - section.optional_columns
    headers, *rows = (
        [printable(cell) for cell in row[:count]] for row in (section.columns or [""] * count, *section.rows)
    )
    table = Table(box=None, pad_edge=False, show_header=bool(section.columns), header_style="dim")
    for header, width in zip(headers, _widths(list(zip(headers, *rows, strict=True))), strict=True):
        table.add_column(header, overflow="fold", width=width)
    for row in rows:
        table.add_row(*(Text(cell, _COLOURS[TONES[cell]] if cell in TONES else "") for cell in row))
    return table


def _matrix(name: str, rows: list[list[str]]) -> Table:
    grid = Table.grid(padding=(0, 1))
    for _ in range(1 + len(rows[0])):
        grid.add_column(justify="right", overflow="fold")
    for i, row in enumerate(rows):
        grid.add_row(printable(f"{name} =") if i == 0 else "", *map(printable, row))
    return grid


def _widths(columns: Sequence[Sequence[str]]) -> list[int]:
    """Narrow the columns until they fit the terminal, but never so far that a number or a word is broken."""
    widths = [max(1, *map(cell_len, cells)) for cells in columns]
    longest_words = [max(1, *map(cell_len, " ".join(cells).split(" "))) for cells in columns]
    least = [min(length, _LONGEST_WORD) for length in longest_words]
    excess = sum(widths) + _GAP * len(widths) - console(sys.stdout).width
    for _ in range(excess):
        roomiest = max(range(len(widths)), key=lambda i: widths[i] - least[i])
        if widths[roomiest] == least[roomiest]:
            break
        widths[roomiest] -= 1
    return widths
