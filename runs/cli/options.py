"""The arguments that the commands which tune have in common."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from peakgain.models.errors import InputError, unknown
from peakgain.runs.examples import example_path, examples

ProblemName = Annotated[str, typer.Argument(metavar="FILE", help="A problem file, or the name of an example.")]
Out = Annotated[Path | None, typer.Option("--out", "-o", metavar="FOLDER", help="Where to write. [default: out/NAME]")]
Starts = Annotated[int | None, typer.Option(min=1, metavar="N", help="The most starts to try.")]
Seed = Annotated[int | None, typer.Option(min=0, metavar="N", help="The seed of the random starts. [default: 0]")]
Seconds = Annotated[float | None, typer.Option(metavar="S", help="The time limit of each solve. [default: 60]")]
Target = Annotated[float | None, typer.Option(metavar="VALUE", help="Stop once the objective is this low.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="The number of processes. [default: all cores]")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def find_problem(name: str) -> Path:
    """A file comes before an example of the same name, and an example before a folder."""
    path = Path(name)
    if name.lower() in examples() and not os.path.isfile(path):
        return example_path(name)
    if not path.suffix and path.name == name and not os.path.exists(path):
        raise InputError(f"There is no file {name!r}. {unknown('example', name, examples())}")
    return path
