"""peakgain example: the problem files that ship with the package."""

import tomllib

from peakgain.runs.cli.terminal import print_json, printable, show, write_utf8
from peakgain.runs.examples import example_path, examples


def list_examples(*, as_json: bool) -> None:
    if as_json:
        print_json(examples())
        return
    from rich.table import Table

    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    for name, description in examples().items():
        table.add_row(name, printable(description))
    show(table)
    show("\nRun one:  peakgain run NAME\nCopy one: peakgain example NAME > my.toml")


def print_example(name: str, *, as_json: bool) -> None:
    text = example_path(name).read_text("utf-8")
    if as_json:
        print_json(tomllib.loads(text))
    else:
        write_utf8(text)
