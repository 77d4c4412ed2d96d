"""peakgain reproduce"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from peakgain.models.errors import unknown
from peakgain.runs.cli.options import Quiet, Seed, Workers, given
from peakgain.runs.cli.progress import progress_bar
from peakgain.runs.cli.terminal import AsJson, Exit, console, print_json, stdout_reserved, tell
from peakgain.runs.engine.tuning import Progress
from peakgain.runs.files.output import claimed, json_text, write_file
from peakgain.runs.paper.finding import Drawing, Finding
from peakgain.runs.results.result import FORMAT

TABLE, DOCUMENT = "paper.md", "paper.json"


def reproduce(
    parts: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PART]...", help="Any of qp, attractors, double-scroll and slipstick. [default: all]"),
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FOLDER", help="Where to write.")] = Path("out", "paper"),
    seed: Seed = None,
    workers: Workers = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Recompute the numbers and the figures of Apkarian and Noll's paper. All of it takes some minutes."""
    from peakgain.runs.paper.parts import COLUMNS, PARTS, cells, markdown

    for name in parts or ():
        if name.lower() not in PARTS:
            raise unknown("part of the paper", name, PARTS)
    findings: dict[str, list[Finding]] = {name.lower(): [] for name in parts or PARTS}
    figures = []
    with claimed(out), stdout_reserved(), progress_bar(quiet=quiet) as progress:
        for name, own in findings.items():
            progress(Progress(f"Recomputing {name}", 0, None, None))
            for item in PARTS[name](given(seed=seed, workers=workers, progress=progress)):
                if isinstance(item, Drawing):
                    figures.append(f"{item.name}.png")
                    write_file(out / figures[-1], item.png)
                else:
                    own.append(item)
            write_file(out / TABLE, markdown(findings))
        rows = [{"part": name, **asdict(finding)} for name, own in findings.items() for finding in own]
        document = {"format": FORMAT, "findings": rows, "figures": sorted(figures)}
        write_file(out / DOCUMENT, json_text(document) + "\n")

    verdicts = [row["verdict"] for row in rows]
    if as_json:
        print_json(document)
    else:
        for name, own in findings.items():
            table = Table(*COLUMNS, title=name, title_justify="left", title_style="bold", box=None, pad_edge=False)
            for finding in own:
                table.add_row(*cells(finding), style="red" if finding.verdict == "unexplained" else None)
            console().print(table, "")
        agree, differ, unexplained = map(verdicts.count, ("agrees", "differs", "unexplained"))
        console().print(f"Agree: {agree}. Differ for a known cause: {differ}. Unexplained: {unexplained}.")
    if not quiet:
        tell(f"Wrote {out / TABLE}, {DOCUMENT} and {len(figures)} of the paper's figures.", "dim")
    raise typer.Exit(Exit.NOT_MET if "unexplained" in verdicts else Exit.MET)
