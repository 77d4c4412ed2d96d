"""A result as a short summary in the terminal."""

from rich.cells import cell_len
from rich.console import RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from peakgain.runs.cli.terminal import console, printable, show
from peakgain.runs.results.sections import TONES, Section, sections_of
from peakgain.runs.results.wording import Document, verdict_of

_COLOURS = {"yes": "green", "no": "red"}
_GAP, _LONGEST_WORD = 2, 30  # characters


def print_summary(result: Document) -> None:
    verdict = verdict_of(result)
    show(verdict.headline, "bold green" if verdict.is_good else "bold red")
    for sentence in verdict.details:
        show(printable(sentence))
    for section in sections_of(result, most_rows=40):
        print_section(section)


def print_section(section: Section) -> None:
    show(printable(f"\n{section.title}"), "bold")
    for part in _parts(section):
        columns = part.columns if isinstance(part, Table) else []
        show(Padding(part, (0, 0, 0, 2), expand=False), least_width=sum(_GAP + (each.width or 0) for each in columns))


def _parts(section: Section) -> list[RenderableType]:
    parts: list[RenderableType] = [printable(section.lead)] if section.lead else []
    if section.rows:
        kept = range(len(section.rows[0]) - section.optional_columns)
        table = Table(box=None, pad_edge=False, show_header=bool(section.columns), header_style="dim")
        headers = [printable(section.columns[i]) if section.columns else "" for i in kept]
        texts = [
            [header, *(printable(row[i]) for row in section.rows)] for i, header in zip(kept, headers, strict=True)
        ]
        for header, width in zip(headers, _widths(texts), strict=True):
            table.add_column(header, overflow="fold", width=width)
        for row in section.rows:
            table.add_row(*(Text(printable(row[i]), _COLOURS.get(TONES.get(row[i], ""), "")) for i in kept))
        parts.append(table)
    for name, cells in section.matrices.items():
        rows = [[cells]] if isinstance(cells, str) else cells
        grid = Table.grid(padding=(0, 1))
        for _ in range(1 + len(rows[0])):
            grid.add_column(justify="right", overflow="fold")
        for i, row in enumerate(rows):
            grid.add_row("" if i else f"{name} =", *row)
        parts.append(grid)
    return parts + [printable(point) for point in section.points if not section.points_title]


def _widths(columns: list[list[str]]) -> list[int]:
    """Narrow the columns until they fit the terminal, but never so far that a number or a word is broken."""
    widths = [max(1, *map(cell_len, texts)) for texts in columns]
    least = [min(max(1, *map(cell_len, " ".join(texts).split(" "))), _LONGEST_WORD) for texts in columns]
    for _ in range(sum(widths) + _GAP * len(widths) - console().width):
        widest = max(range(len(widths)), key=lambda i: widths[i] - least[i])
        widths[widest] -= widths[widest] > least[widest]
    return widths
