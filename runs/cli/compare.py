"""peakgain compare: run several solvers on several problems, and write the table with its plots."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from peakgain.models.errors import InputError, unknown, within
from peakgain.runs.cli.interrupts import interruptible, uninterrupted
from peakgain.runs.cli.progress import progress_bar
from peakgain.runs.cli.publish import draw, publish, save_result
from peakgain.runs.cli.summary import print_section
from peakgain.runs.cli.terminal import Exit, print_json, stdout_reserved, tell
from peakgain.runs.compare import SOLVERS, Comparison
from peakgain.runs.files.output import claimed
from peakgain.runs.report.comparison import comparison_section, convergence_plot, profiles_plot
from peakgain.runs.results.result import FORMAT
from peakgain.runs.results.wording import parameters_text
from peakgain.runs.study import Kind, Study, load

TABLE = "comparison.json"
PLOTS = {"solvers.png": convergence_plot, "profiles.png": profiles_plot}


@dataclass(frozen=True)
class Request:
    """What is compared: the problems by name, the solvers, each solver's own options, and values of swept names."""

    studies: Mapping[str, Study]
    solvers: Sequence[str]
    options: Mapping[str, Mapping[str, Any]]
    values: Mapping[str, Any]


def read_request(
    files: Sequence[str], settings: Mapping[str, Any], solvers: str | None, options: Sequence[str], at: Sequence[str]
) -> Request:
    """Read and check the command's arguments, all before any solver runs."""
    names = list(SOLVERS) if solvers is None else solvers.lower().replace(",", " ").split()
    by_solver, values = _solver_options(options, names), _assignments("--at", "c=-2.79", at)
    with stdout_reserved():
        studies = _studies(files, settings)
    swept = {name for study in studies.values() for name in study.contents.grid}
    for name in values:
        if name not in swept:
            raise unknown("name in --at,", name, swept)
    return Request(studies, names, by_solver, values)


def compare_files(
    request: Request, out: Path, where: Mapping[str, Any], *, plots: bool, quiet: bool, as_json: bool
) -> Exit:
    """`where` holds any `scheduler` and `checkpoint`."""
    with claimed(out), uninterrupted():
        with stdout_reserved(), progress_bar(quiet=quiet) as progress:
            comparisons, is_interrupted = _compared(request, progress=progress, **where)
        parts = {name: comparison.to_dict() for name, comparison in comparisons.items()}
        table = [{"problem": name, **row} for name, part in parts.items() for row in part["table"]]
        results = {name: part["results"] for name, part in parts.items()}
        document = {"format": FORMAT, "table": table, "results": results}
        saved = save_result(out / TABLE, document)
        images: dict[str, bytes] = {}
        if plots and not is_interrupted:
            images, is_interrupted = draw({name: partial(plot, results) for name, plot in PLOTS.items()})
        publish(out / TABLE, saved, {out / name: images.get(name) for name in PLOTS})
    if as_json:
        print_json(document)
    else:
        for name, by_solver in results.items():
            point = parameters_text(next(iter(by_solver.values())))
            print_section(comparison_section(f"{name} at {point}" if point else name, by_solver))
    if not quiet:
        tell(f"\nWrote {', '.join(str(out / name) for name in [TABLE, *images])}", "dim")
    if is_interrupted:
        return Exit.INTERRUPTED
    solved = {row["problem"] for row in table if row["status"] == "solved"}
    return Exit.MET if solved == results.keys() else Exit.NOT_MET


def _studies(files: Sequence[str], settings: Mapping[str, Any]) -> dict[str, Study]:
    """Each problem goes by its file's stem. If two share a stem, all go by their paths."""
    has_distinct_stems = len({Path(file).stem for file in files}) == len(files)
    studies = {}
    for file in files:
        study = load(file).with_solver(settings)
        if study.kind is Kind.EVALUATE:
            raise InputError(f"{file}: It has no structure to tune, so there is nothing for solvers to do.")
        studies[Path(file).stem if has_distinct_stems else file] = study
    return studies


def _compared(request: Request, **keywords: Any) -> tuple[dict[str, Comparison], bool]:
    """The comparison on each problem that was reached, and whether Ctrl-C ended the run."""
    comparisons = {}
    try:
        with interruptible():
            for name, study in request.studies.items():
                middle = {key: values[len(values) // 2] for key, values in study.contents.grid.items()}
                point = {key: request.values.get(key, value) for key, value in middle.items()}
                with within(name):
                    comparisons[name] = study.compare(request.solvers, point, options=request.options, **keywords)
                if comparisons[name].was_interrupted:
                    return comparisons, True
    except KeyboardInterrupt:
        if not comparisons:
            raise
        return comparisons, True
    return comparisons, False


def _assignments(option: str, example: str, texts: Sequence[str]) -> dict[str, Any]:
    """Read texts of the form NAME=VALUE. A value is a number, true or false if it can be read as one."""
    values = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{option} is {text!r}. Write it as in {example}.")
        values[name] = value
        with suppress(ValueError):
            values[name] = json.loads(value)
    return values


def _solver_options(texts: Sequence[str], solvers: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Read texts of the form SOLVER.KEY=VALUE."""
    options: dict[str, dict[str, Any]] = {}
    for name, value in _assignments("--option", "ipopt-exact.max_iter=50", texts).items():
        solver, _, key = name.partition(".")
        if solver.lower() not in solvers or not key:
            raise InputError(f"--option {name} must start with one of the solvers and a dot: {', '.join(solvers)}.")
        options.setdefault(solver.lower(), {})[key] = value
    return options
