"""A result as a short summary in the terminal."""

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from peakgain.runs.cli.terminal import console, printable
from peakgain.runs.report.layout import sections_of
from peakgain.runs.report.sections import TONES, Section
from peakgain.runs.report.wording import Document, verdict_of

_COLOURS = {"yes": "green", "no": "red"}


def print_summary(result: Document) -> None:
    verdict, out = verdict_of(result), console()
    out.print(verdict.headline, style="bold green" if verdict.is_good else "bold red")
    for sentence in verdict.details:
        out.print(printable(sentence))
    for section in sections_of(result, most_rows=40):
        print_section(section)


def print_section(section: Section) -> None:
    console().print(printable(f"\n{section.title}"), style="bold")
    with (out := console()).capture() as captured:
        out.print(Padding(Group(*_parts(section)), (0, 0, 0, 2), expand=False))
    for line in captured.get().splitlines():  # Rich pads each line to the table's width
        print(line.rstrip())


def _parts(section: Section) -> list[RenderableType]:
    parts: list[RenderableType] = [printable(section.lead)] if section.lead else []
    if section.rows:
        kept = [i for i in range(len(section.rows[0])) if not section.columns or section.columns[i] != "Verified range"]
        table = Table(box=None, pad_edge=False, show_header=bool(section.columns), header_style="dim")
        for i in kept:
            table.add_column(printable(section.columns[i]) if section.columns else "", overflow="fold")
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
