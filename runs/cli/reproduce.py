"""peakgain reproduce: recompute parts of the paper, and write the table of findings with the figures."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.table import Table

from peakgain.models.errors import unknown
from peakgain.runs.cli.interrupts import interruptible, uninterrupted
from peakgain.runs.cli.progress import progress_bar
from peakgain.runs.cli.terminal import Exit, print_json, printable, show, stdout_reserved, tell, write
from peakgain.runs.engine.settings import Progress
from peakgain.runs.files.output import claimed, json_text, write_files
from peakgain.runs.paper.finding import Drawing, Finding
from peakgain.runs.paper.parts import COLUMNS, PARTS, cells, markdown
from peakgain.runs.results.result import FORMAT

TABLE = "paper.md"
DOCUMENT = "paper.json"


def reproduce_parts(
    parts: Sequence[str], out: Path, settings: Mapping[str, Any], *, quiet: bool, as_json: bool
) -> Exit:
    """With no `parts`, all are recomputed. Each is saved as soon as it is finished. `settings` go to every solve."""
    for name in parts:
        if name.lower() not in PARTS:
            raise unknown("part of the paper", name, PARTS)
    findings: dict[str, list[Finding]] = {}
    figures: list[str] = []
    with claimed(out), uninterrupted(), stdout_reserved(), progress_bar(quiet=quiet) as progress:
        for name in dict.fromkeys(name.lower() for name in parts or PARTS):
            progress(Progress(f"Recomputing {name}", 0, None, None))
            with interruptible():
                items = list(PARTS[name]({**settings, "progress": progress}))
            findings[name] = [item for item in items if isinstance(item, Finding)]
            images = {f"{item.name}.png": item.png for item in items if isinstance(item, Drawing)}
            figures += images
            rows = [{"part": part, **asdict(finding)} for part, own in findings.items() for finding in own]
            document = {"format": FORMAT, "findings": rows, "figures": sorted(figures)}
            files: dict[str, bytes | str] = {**images, TABLE: markdown(findings), DOCUMENT: json_text(document) + "\n"}
            write_files({out / file: content for file, content in files.items()})

    counts = Counter(finding.verdict for own in findings.values() for finding in own)
    if as_json:
        print_json(document)
    else:
        for name, own in findings.items():
            _print_part(name, own)
        write(
            f"Agree: {counts['agrees']}. Differ for a known cause: {counts['differs']}. "
            f"Not comparable: {counts['incomparable']}. Unexplained: {counts['unexplained']}.\n"
        )
    if not quiet:
        tell(f"Wrote {out / TABLE}, {DOCUMENT} and {len(figures)} of the paper's figures.", "dim")
    return Exit.NOT_MET if counts["unexplained"] else Exit.MET


def _print_part(name: str, findings: Sequence[Finding]) -> None:
    table = Table(*COLUMNS, title=name, title_justify="left", title_style="bold", box=None, pad_edge=False)
    for finding in findings:
        table.add_row(*map(printable, cells(finding)), style="red" if finding.verdict == "unexplained" else None)
    show(table)
    write("\n")
