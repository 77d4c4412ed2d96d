"""peakgain example"""

import sys
from typing import Annotated

import typer
from rich.table import Table

from peakgain.runs.cli.terminal import AsJson, print_json, show
from peakgain.runs.examples import example_path, examples
from peakgain.runs.files.document import read_document


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The example to print.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the examples, or print one as a problem file to edit."""
    if as_json:
        print_json(examples() if name is None else read_document(example_path(name)))
    elif name is not None:
        sys.stdout.buffer.write(example_path(name).read_bytes())  # UTF-8, whatever the terminal's code page
        sys.stdout.flush()
    else:
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold", no_wrap=True)
        for row in examples().items():
            table.add_row(*row)
        show(table)
        show("\nRun one:  peakgain run NAME\nCopy one: peakgain example NAME > my.toml")
