"""peakgain simulate"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from pydantic import TypeAdapter, ValidationError

from peakgain.analysis.simulation import simulate as simulating
from peakgain.analysis.simulation.simulation import Simulation
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.plant import Plant
from peakgain.runs.cli.terminal import AsJson, Exit, console, print_json, printable, stdout_reserved, tell
from peakgain.runs.files.output import claimed, keep_earlier, write_file
from peakgain.runs.files.results import result_path
from peakgain.runs.files.simulation import simulation_csv
from peakgain.runs.files.table import within
from peakgain.runs.files.values import Matrix
from peakgain.runs.results.result import FORMAT
from peakgain.runs.study import open_result

TABLE, TIME_PLOT, PHASE_PLOT = "simulation.csv", "simulation.png", "phase.png"
# With nothing to set the loop moving, each of the plant's states starts here.
NUDGE = 0.1


def simulate(
    result: Annotated[Path, typer.Argument(help="A result.json, or the folder that holds it.")],
    initial: Annotated[
        list[str] | None, typer.Option(metavar="X", help='The state at t = 0, as "1, 0, 0". Repeat for several runs.')
    ] = None,
    disturbance: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=F", help='An input as a formula in t, as "w=sin(2*t)". Part its channels by ";".'),
    ] = None,
    until: Annotated[float | None, typer.Option(metavar="T", help="The end. [default: from the loop's poles]")] = None,
    switch_on: Annotated[float, typer.Option(metavar="T", help="When the controller is switched on.")] = 0.0,
    open_loop: Annotated[bool, typer.Option("--open-loop", help="Leave the controller out.")] = False,
    history: Annotated[str | None, typer.Option(metavar="V", help="What fills the plant's delays at t = 0.")] = None,
    points: Annotated[int | None, typer.Option(metavar="N", help="The times to record. [default: 4001]")] = None,
    point: Annotated[int | None, typer.Option(min=1, metavar="N", help="Which point of a front, from 1.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FOLDER", help="Where to write. [default: beside the result]")
    ] = None,
    plots: Annotated[bool, typer.Option(help="Draw the plots.")] = True,
    as_json: AsJson = False,
) -> None:
    """Simulate a result's non-linear closed loop, and write a CSV file and plots."""
    folder = out or result_path(result).parent
    with stdout_reserved():
        study, document = open_result(result)
        chosen = _point(document, point)
        loop = (study.loop or study.plant).at(study.stored_values(chosen))
        plant = loop.plant if isinstance(loop, Lure) else loop
        controller = None if open_loop else study.stored_controller(chosen)
        if controller is None and not open_loop and study.contents.controller is not None:
            raise InputError("The result holds no controller. Add --open-loop to simulate the plant alone.")
        starts = [_numbers("--initial", text) for text in initial or ()]
        if not (starts or disturbance or history):
            tell(f"With no --initial or --disturbance, each of the plant's states starts at {NUDGE}.", "dim")
            starts = [np.full(core_of(plant.system).order, NUDGE)]
        options = {"until": until, "switch_on": switch_on, "points": points}
        options |= {"disturbances": _disturbances(disturbance or ()), "history": _numbers("--history", history)}
        with claimed(folder):
            runs = [simulating.simulate(loop, controller, initial=x, **options) for x in starts or [None]]  # type: ignore[arg-type]
            written = _write(folder, runs, plant, switch_on, has_plots=plots)
    if as_json:
        print_json({"format": FORMAT, "runs": [_described(run) for run in runs], "files": list(map(str, written))})
    else:
        for run in runs:
            peaks = ", ".join(f"{name} {run.peak(name):.4g}" for name in run.signals)
            console().print(printable(f"{run}\n  Peaks: {peaks}."), soft_wrap=True)
        tell(f"\nWrote {', '.join(map(str, written))}", "dim")
    raise typer.Exit(Exit.MET if all(run.status == "finished" for run in runs) else Exit.NOT_MET)


def _point(document: Mapping[str, Any], number: int | None) -> Mapping[str, Any]:
    """The result itself, or the point of a front that is asked for or else recommended."""
    points: list[Mapping[str, Any]] = document.get("front") or [document]
    if number is None and len(points) > 1:
        recommended = document.get("recommended")
        index = recommended.get("index") if isinstance(recommended, Mapping) else recommended
        if type(index) is not int or not 0 <= index < len(points):
            raise InputError(f"The result is a front. Choose one of its {len(points)} points with --point.")
        tell(f"This is point {index + 1} of the front, the recommended one. Choose another with --point.", "dim")
        return points[index]
    if (number or 1) > len(points):
        raise InputError(f"--point is {number}, but the result has {len(points)}.")
    return points[(number or 1) - 1]


def _numbers(option: str, text: str | None) -> Any:
    if text is None:
        return None
    with within(option):
        try:
            return TypeAdapter(Matrix).validate_python(text if "[" in text else f"[{text}]")
        except ValidationError as error:
            raise InputError(str(error.errors()[0]["ctx"]["error"])) from None


def _disturbances(texts: Sequence[str]) -> Any:
    """NAME=FORMULA for each input. The name of a plant's only disturbance may be left out."""
    named: dict[str, list[str]] = {}
    for text in texts:
        name, _, formula = (part.strip() for part in text.rpartition("="))
        if name in named or (not name and len(texts) > 1):
            raise InputError('--disturbance: Name each input once, as in "w=sin(t)".')
        named[name] = formula.split(";")
    return named.get("") or named or None


def _write(folder: Path, runs: list[Simulation], plant: Plant, switch_on: float, *, has_plots: bool) -> list[Path]:
    """The table first. Plots of an earlier simulation are removed, so that none is taken for this one's."""
    keep_earlier(folder / TABLE)
    write_file(folder / TABLE, simulation_csv(runs))
    written = [folder / TABLE]
    for name in (TIME_PLOT, PHASE_PLOT):
        with suppress(OSError):
            (folder / name).unlink()
    if has_plots:
        from peakgain.runs.report.plots.style import png
        from peakgain.runs.report.plots.trajectories import phase_portrait, time_plot

        for name, figure in (
            (TIME_PLOT, time_plot(runs, switch_on, is_discrete=plant.dt is not None)),
            (PHASE_PLOT, phase_portrait(runs, core_of(plant.system).order)),
        ):
            if figure is not None:
                write_file(folder / name, png(figure))
                written.append(folder / name)
    return written


def _described(run: Simulation) -> dict[str, Any]:
    peaks = {name: run.peak(name) for name in run.signals}
    return {"status": run.status, "notes": run.notes, "until": run.t[-1], "final_state": run.x[-1], "peaks": peaks}
