"""peakgain simulate: run a result's non-linear closed loop, and write its signals as a table and as plots."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from peakgain.analysis.simulation.simulate import simulate
from peakgain.analysis.simulation.simulation import Simulation
from peakgain.models.errors import InputError, within
from peakgain.models.interconnect import core_of
from peakgain.runs.cli.interrupts import interruptible, uninterrupted
from peakgain.runs.cli.publish import draw
from peakgain.runs.cli.terminal import Exit, print_json, printable, stdout_reserved, tell, write
from peakgain.runs.files.export import simulation_csv
from peakgain.runs.files.output import claimed, csv_bytes, earlier_copy, write_files
from peakgain.runs.files.results import result_path
from peakgain.runs.files.values import Matrix
from peakgain.runs.results.result import FORMAT
from peakgain.runs.results.wording import Document
from peakgain.runs.study import open_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE = "simulation.csv"
TIME_PLOT = "simulation.png"
PHASE_PLOT = "phase.png"
# With nothing else to set the loop moving, each of the plant's states starts here.
DEFAULT_STATE = 0.1


@dataclass(frozen=True)
class Scenario:
    """The command's options that describe the simulation, as the user typed them."""

    initial: Sequence[str]
    disturbances: Sequence[str]
    history: str | None
    until: float | None
    switch_on: float
    points: int | None
    is_open_loop: bool


def simulate_file(
    result: Path, point: int | None, scenario: Scenario, out: Path | None, *, plots: bool, as_json: bool
) -> Exit:
    """`point` is the number of a front's point, from 1."""
    folder = out or result_path(result).parent
    with stdout_reserved():
        study, document = open_result(result)
        chosen = _chosen_point(document, point)
        values = study.stored_values(chosen)
        loop = (study.loop or study.plant).at(values)
        controller = None if scenario.is_open_loop else study.stored_controller(chosen)
    if controller is None and not scenario.is_open_loop and study.contents.controller is not None:
        raise InputError("The result holds no controller. Add --open-loop to simulate the plant alone.")
    order = core_of(study.plant.at(values).system).order
    initial_states = _initial_states(scenario, order)
    options: dict[str, Any] = {
        "until": scenario.until,
        "switch_on": scenario.switch_on,
        "points": scenario.points,
        "disturbances": _disturbances(scenario.disturbances),
        "history": _numbers("--history", scenario.history),
    }

    with claimed(folder), uninterrupted():
        runs: list[Simulation] = []
        try:
            with stdout_reserved(), interruptible():
                for state in initial_states:
                    runs.append(simulate(loop, controller, initial=state, **options))
        except KeyboardInterrupt:
            if not runs:
                raise
        images: dict[str, bytes] = {}
        is_interrupted = len(runs) < len(initial_states)
        if plots and not is_interrupted:
            images, is_interrupted = _images(runs, scenario.switch_on, order, is_discrete=study.plant.dt is not None)
        # A plot that is not drawn is removed, so that an earlier simulation's is not taken for this one's.
        pictures = {folder / name: images.get(name) for name in (TIME_PLOT, PHASE_PLOT)}
        write_files({**earlier_copy(folder / TABLE), **pictures, folder / TABLE: csv_bytes(simulation_csv(runs))})

    _print_runs(runs, [str(folder / name) for name in [TABLE, *images]], as_json=as_json)
    if is_interrupted:
        return Exit.INTERRUPTED
    return Exit.MET if all(run.status == "finished" for run in runs) else Exit.NOT_MET


def _chosen_point(document: Document, number: int | None) -> Document:
    """The result itself, or the point of a front that is asked for or else recommended."""
    points: list[Document] = document.get("front") or [document]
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


def _initial_states(scenario: Scenario, order: int) -> list[Any]:
    """One for each run. None starts the loop at rest."""
    if scenario.initial:
        return [_named_numbers(text) if "=" in text else _numbers("--initial", text) for text in scenario.initial]
    if scenario.disturbances or scenario.history:
        return [None]
    tell(f"With no --initial or --disturbance, each of the plant's states starts at {DEFAULT_STATE}.", "dim")
    return [np.full(order, DEFAULT_STATE)]


def _named_numbers(text: str) -> dict[str, Any]:
    """Read "x=1, v=[0, 2]"."""
    before, *pieces = re.split(r"([^\s=,;]+)\s*=", text)
    names, values = pieces[::2], pieces[1::2]
    if before.strip() or len(set(names)) < len(names) or not names:
        raise InputError('--initial: Name each signal once, as in "x=1, v=0".')
    return {name: _numbers("--initial", value.strip(" ,;")) for name, value in zip(names, values, strict=True)}


def _numbers(option: str, text: str | None) -> Any:
    """Read a list of numbers as a problem file does. Its brackets may be left out."""
    if text is None:
        return None
    with within(option):
        try:
            return TypeAdapter(Matrix).validate_python(text if "[" in text else f"[{text}]")
        except ValidationError as error:
            raise InputError(str(error.errors()[0]["ctx"]["error"])) from None


def _disturbances(texts: Sequence[str]) -> Any:
    """Read NAME=FORMULA for each input. The name of a plant's only disturbance may be left out."""
    named: dict[str, list[str]] = {}
    for text in texts:
        name, _, formula = (part.strip() for part in text.rpartition("="))
        if name in named or (not name and len(texts) > 1):
            raise InputError('--disturbance: Name each input once, as in "w=sin(t)".')
        named[name] = formula.split(";")
    return named.get("") or named or None


def _images(
    runs: Sequence[Simulation], switch_on: float, order: int, *, is_discrete: bool
) -> tuple[dict[str, bytes], bool]:
    def against_time() -> "Figure":
        from peakgain.runs.report.plots.trajectories import time_plot

        return time_plot(runs, switch_on, is_discrete=is_discrete)

    def in_phase_space() -> "Figure | None":
        from peakgain.runs.report.plots.trajectories import phase_portrait

        return phase_portrait(runs, order)

    return draw({TIME_PLOT: against_time, PHASE_PLOT: in_phase_space})


def _print_runs(runs: Sequence[Simulation], files: list[str], *, as_json: bool) -> None:
    if as_json:
        print_json({"format": FORMAT, "runs": [_described(run) for run in runs], "files": files})
        return
    for run in runs:
        peaks = ", ".join(f"{name} {run.peak(name):.4g}" for name in run.signals)
        write(printable(f"{run}\n  Peaks: {peaks}.\n"))
    tell(f"\nWrote {', '.join(files)}", "dim")


def _described(run: Simulation) -> dict[str, Any]:
    peaks = {name: run.peak(name) for name in run.signals}
    return {"status": run.status, "notes": run.notes, "until": run.t[-1], "final_state": run.x[-1], "peaks": peaks}
