"""peakgain norm: both norms of the system in a file."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from rich.table import Table

from peakgain.analysis.norms import hinf_norm, peak_gain
from peakgain.analysis.stability import WHY_OPEN, stability
from peakgain.runs.cli.terminal import Exit, print_json, printable, show, stdout_reserved
from peakgain.runs.files.system import read_system
from peakgain.runs.results.result import FORMAT
from peakgain.runs.results.wording import at_least, at_most


def print_norms(file: Path, options: Mapping[str, float], *, as_json: bool) -> Exit:
    """`options` are the keywords of both norms."""
    with stdout_reserved():
        system = read_system(file)
        peak, hinf = peak_gain(system, **options), hinf_norm(system, **options)
        stable = stability(system)
    if as_json:
        print_json({"format": FORMAT, "stable": stable, "peak_gain": asdict(peak), "hinf": asdict(hinf)})
    elif stable:
        table = Table("Norm", "Value", "Lower bound", "Upper bound", box=None, pad_edge=False)
        for name, found in (("Peak gain", peak), ("H∞", hinf)):
            cells = name, f"{found.value:.9g}", at_least(found.lower, 12), at_most(found.upper, 12)
            table.add_row(*map(printable, cells))
        show(table)
    elif stable is False:
        show("The system is unstable, so both norms are infinite.")
    else:
        show(f"The system is not shown to be stable, nor to be unstable, so neither norm can be bounded. {WHY_OPEN}")
    return Exit.MET if stable else Exit.NOT_MET
