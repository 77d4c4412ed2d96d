"""peakgain compare"""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from peakgain.models.errors import InputError, unknown
from peakgain.models.structures.structure import Structure
from peakgain.runs.cli.options import Quiet, Seconds, Seed, Starts, Target, Workers, given
from peakgain.runs.cli.progress import progress_bar
from peakgain.runs.cli.publish import write_result
from peakgain.runs.cli.summary import print_section
from peakgain.runs.cli.terminal import AsJson, Exit, print_json, stdout_reserved, tell
from peakgain.runs.compare import SOLVERS, Comparison
from peakgain.runs.files.output import claimed, write_file
from peakgain.runs.files.table import within
from peakgain.runs.report.comparison import NEAR, Results, arrivals, comparison_section, course, objectives
from peakgain.runs.results.result import FORMAT
from peakgain.runs.results.wording import parameters_text, was_interrupted
from peakgain.runs.study import Study, load

TABLE, CONVERGENCE, PROFILES = "comparison.json", "solvers.png", "profiles.png"
_MOST_PANELS = 12


def compare(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Problem files, or the names of examples.")],
    solvers: Annotated[str, typer.Option(metavar="A,B,...", help="The solvers.")] = ",".join(SOLVERS),
    option: Annotated[
        list[str] | None, typer.Option(metavar="SOLVER.KEY=VALUE", help="A solver's own option. It can be repeated.")
    ] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A point of [sweep]. [default: the middle one]")
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FOLDER", help="Where to write.")] = Path("out/compare"),
    starts: Starts = None,
    seed: Seed = None,
    seconds: Seconds = None,
    target: Target = None,
    workers: Workers = None,
    plots: Annotated[bool, typer.Option(help="Draw the plots.")] = True,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Run several solvers on each problem from the same starts."""
    names = solvers.lower().replace(",", " ").split()
    settings = given(starts=starts, seed=seed, seconds=seconds, target=target, workers=workers)
    options, values = _options(option or (), names), _assignments("--at", "c=-2.79", at or ())
    with stdout_reserved():
        studies = _studies(files, settings)
    for name in values.keys() - (swept := {key for study in studies.values() for key in study.contents.grid}):
        raise unknown("name in --at,", name, swept)
    with claimed(out):
        with stdout_reserved(), progress_bar(quiet=quiet) as progress:
            found, is_whole = _compared(studies, names, values, options=options, progress=progress)
        parts = {name: comparison.to_dict() for name, comparison in found.items()}
        table = [{"problem": name, **row} for name, part in parts.items() for row in part["table"]]
        results = {name: part["results"] for name, part in parts.items()}
        write_result(out / TABLE, document := {"format": FORMAT, "table": table, "results": results})
        written = [out / TABLE, *_write_plots(out, results if plots and is_whole else {})]
    if as_json:
        print_json(document)
    for name, own in () if as_json else results.items():
        point = parameters_text(next(iter(own.values())))
        print_section(comparison_section(f"{name} at {point}" if point else name, own))
    if not quiet:
        tell(f"\nWrote {', '.join(map(str, written))}", "dim")
    is_met = all(any(result["status"] == "solved" for result in own.values()) for own in results.values())
    raise typer.Exit(Exit.INTERRUPTED if not is_whole else Exit.MET if is_met else Exit.NOT_MET)


def _studies(files: Sequence[str], settings: Mapping[str, Any]) -> dict[str, Study]:
    """Each goes by its file's stem, unless two share one."""
    studies, is_distinct = {}, len({Path(file).stem for file in files}) == len(files)
    for file in files:
        study = studies[Path(file).stem if is_distinct else file] = load(file).with_solver(settings)
        if not isinstance(study.contents.controller, Structure):
            raise InputError(f"{file}: It has no structure to tune, so there is nothing for solvers to do.")
    return studies


def _compared(
    studies: Mapping[str, Study], solvers: Sequence[str], values: Mapping[str, Any], **keywords: Any
) -> tuple[dict[str, Comparison], bool]:
    """The comparisons, and whether they all ran to their end."""
    found = {}
    try:
        for name, study in studies.items():
            point = {key: values.get(key, own[len(own) // 2]) for key, own in study.contents.grid.items()}
            with within(name):
                found[name] = study.compare(solvers, point, **keywords)
            if any(was_interrupted(result.to_dict()) for result in found[name].values()):
                return found, False
    except KeyboardInterrupt:
        if not found:
            raise
    return found, len(found) == len(studies)


def _assignments(option: str, example: str, texts: Sequence[str]) -> dict[str, Any]:
    """NAME=VALUE, where a value is a number, true or false if it can be read as one."""
    values = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{option} is {text!r}. Write it as in {example}.")
        values[name] = value
        with suppress(ValueError):
            values[name] = json.loads(value)
    return values


def _options(texts: Sequence[str], solvers: Sequence[str]) -> dict[str, dict[str, Any]]:
    options: dict[str, dict[str, Any]] = {}
    for name, value in _assignments("--option", "ipopt-exact.max_iter=50", texts).items():
        solver, _, key = name.partition(".")
        if solver.lower() not in solvers or not key:
            raise InputError(f"--option {name} must start with one of the solvers and a dot: {', '.join(solvers)}.")
        options.setdefault(solver.lower(), {})[key] = value
    return options


def _write_plots(folder: Path, results: Mapping[str, Results]) -> list[Path]:
    for name in (CONVERGENCE, PROFILES):
        (folder / name).unlink(missing_ok=True)
    courses = {name: {solver: course(result) for solver, result in own.items()} for name, own in results.items()}
    drawn = [(name, own) for name, own in courses.items() if any(own.values())]
    if not drawn:
        return []
    from peakgain.runs.report.plots import comparison, style

    figures = {CONVERGENCE: comparison.convergence(dict(drawn[:_MOST_PANELS]))}
    if len(results) > 1:
        costs = {"Objective": objectives, f"Time to come within {NEAR:.0%} of the best": arrivals}
        figures[PROFILES] = comparison.profiles({name: list(map(f, results.values())) for name, f in costs.items()})
    for name, figure in figures.items():
        write_file(folder / name, style.png(figure))
    return [folder / name for name in figures]
