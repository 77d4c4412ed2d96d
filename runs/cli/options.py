"""The arguments that the commands which tune have in common."""

from pathlib import Path
from typing import Annotated, Any

import typer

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
