"""peakgain norm"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from peakgain.analysis.linear.norm import TOLERANCE
from peakgain.analysis.norms import hinf_norm, peak_gain
from peakgain.analysis.stability import is_stable
from peakgain.runs.cli.terminal import AsJson, Exit, print_json, show, stdout_reserved
from peakgain.runs.files.system import read_system
from peakgain.runs.results.result import FORMAT
from peakgain.runs.results.wording import at_least, at_most


def norm(
    file: Annotated[Path, typer.Argument(help="A, B, C, D or num, den, and dt if discrete: TOML, JSON, .mat or .npz.")],
    tolerance: Annotated[float, typer.Option(help="The relative gap between each norm's bounds.")] = TOLERANCE,
    as_json: AsJson = False,
) -> None:
    """Compute the peak gain and the H∞ norm of a system, each between bounds."""
    with stdout_reserved():
        system = read_system(file)
        peak, hinf = peak_gain(system, tolerance=tolerance), hinf_norm(system, tolerance=tolerance)
        stable = is_stable(system)
    if as_json:
        print_json({"format": FORMAT, "stable": stable, "peak_gain": asdict(peak), "hinf": asdict(hinf)})
    elif stable:
        table = Table("Norm", "Value", "Lower bound", "Upper bound", box=None, pad_edge=False)
        for name, found in (("Peak gain", peak), ("H∞", hinf)):
            table.add_row(name, f"{found.value:.9g}", at_least(found.lower, 12), at_most(found.upper, 12))
        show(table)
    elif peak.lower:
        show("The system is unstable, so both norms are infinite.")
    else:
        show("The system is within round-off of being unstable, so neither norm can be bounded.")
    raise typer.Exit(Exit.MET if stable else Exit.NOT_MET)
