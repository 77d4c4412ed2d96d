"""peakgain run"""

from pathlib import Path
from typing import Annotated

import typer

from peakgain.models.errors import InputError
from peakgain.runs.cli.options import Out, ProblemName, Quiet, Seconds, Seed, Starts, Target, Workers, given
from peakgain.runs.cli.progress import progress_bar
from peakgain.runs.cli.publish import CHECKPOINT, REPORT, write_report, write_result
from peakgain.runs.cli.summary import print_summary
from peakgain.runs.cli.terminal import AsJson, Exit, print_json, stdout_reserved, tell
from peakgain.runs.files.output import RESULT, claimed
from peakgain.runs.files.results import with_problem
from peakgain.runs.files.table import within
from peakgain.runs.results.wording import is_success, was_interrupted
from peakgain.runs.study import load


def run(
    file: ProblemName,
    out: Out = None,
    solver: Annotated[str | None, typer.Option(metavar="NAME", help="The solver. [default: ipopt]")] = None,
    starts: Starts = None,
    seed: Seed = None,
    seconds: Seconds = None,
    target: Target = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run a sweep on the workers of this Dask scheduler.")
    ] = None,
    plots: Annotated[bool, typer.Option(help="Draw the plots.")] = True,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Tune, evaluate, certify or sweep, as a problem file asks. Options override its [solver] table."""
    name = Path(file).stem
    folder = out or Path("out", name)
    with stdout_reserved():
        study = load(file).with_solver(
            given(name=solver, starts=starts, seed=seed, seconds=seconds, target=target, workers=workers)
        )
    if scheduler is not None and not study.contents.grid:
        raise InputError(f"--scheduler runs a sweep, but {file} has no [sweep]. Use --workers.")
    with claimed(folder):
        with stdout_reserved(), within(file), progress_bar(quiet=quiet) as progress:
            if study.contents.grid:
                outcome = study.sweep(checkpoint=folder / CHECKPOINT, scheduler=scheduler, progress=progress).to_dict()
            else:
                outcome = study.solve(progress=progress).to_dict()
        document = with_problem(outcome, study.file)
        write_result(folder / RESULT, document)
        try:
            with stdout_reserved():
                write_report(folder, name, document, has_plots=plots and not was_interrupted(document))
        finally:  # last, so that a closed pipe costs no file
            (print_json if as_json else print_summary)(document)
    if not quiet:
        tell(f"\nWrote {folder / RESULT} and {folder / REPORT}", "dim")
    raise typer.Exit(
        Exit.INTERRUPTED if was_interrupted(document) else Exit.MET if is_success(document) else Exit.NOT_MET
    )
