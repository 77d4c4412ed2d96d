"""peakgain run: do what a problem file asks, and write the result with its report."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from peakgain.models.errors import within
from peakgain.runs.cli.interrupts import interruptible, uninterrupted
from peakgain.runs.cli.progress import progress_bar
from peakgain.runs.cli.publish import draw, publish, save_result
from peakgain.runs.cli.summary import print_summary
from peakgain.runs.cli.terminal import Exit, print_json, stdout_reserved, tell
from peakgain.runs.files.output import RESULT, Files, claimed, csv_bytes
from peakgain.runs.files.results import with_problem
from peakgain.runs.report.page import Picture, page
from peakgain.runs.report.pictures import PLOTS
from peakgain.runs.results.wording import Document, is_success, was_interrupted
from peakgain.runs.study import Study, load, study_of
from peakgain.runs.sweeps.table import csv_text, rows_of

REPORT = "report.html"
TABLE = "front.csv"
CHECKPOINT = "checkpoint"


def run_problem(
    file: str,
    out: Path | None,
    settings: Mapping[str, Any],
    where: Mapping[str, Any],
    *,
    plots: bool,
    quiet: bool,
    as_json: bool,
) -> Exit:
    """`settings` override keys of the file's [solver] table. `where` holds any `scheduler` and `checkpoint`."""
    title = Path(file).stem
    folder = out or Path("out", title)
    with stdout_reserved():
        study = load(file).with_solver(settings)
    if study.contents.grid:  # a sweep is long, so its points are always stored
        where = {"checkpoint": folder / CHECKPOINT, **where}
    with claimed(folder), uninterrupted():
        with stdout_reserved(), within(file):
            document = _outcome(study, where, quiet=quiet)
        saved = save_result(folder / RESULT, document)
        try:
            images, is_cut_short = _images(document) if plots and not was_interrupted(document) else ({}, False)
            publish(folder / RESULT, saved, _report_files(folder, title, document, images))
        finally:  # the result is shown even if its report cannot be written
            (print_json if as_json else print_summary)(document)
    if not quiet:
        tell(f"\nWrote {folder / RESULT} and {folder / REPORT}", "dim")
    if is_cut_short or was_interrupted(document):
        return Exit.INTERRUPTED
    return Exit.MET if is_success(document) else Exit.NOT_MET


def _outcome(study: Study, where: Mapping[str, Any], *, quiet: bool) -> Document:
    """The result or the front, as result.json will hold it."""
    with progress_bar(quiet=quiet) as progress, interruptible():
        outcome = study.run(progress=progress, **where)
    return with_problem(outcome.to_dict(), study.file)


def _images(document: Document) -> tuple[dict[str, bytes], bool]:
    """The plots are drawn from the stored result and its stored problem, like everything else on the page."""
    study = study_of(document["problem"], Path())
    return draw({plot.name: partial(plot.draw, study, document) for plot in PLOTS})


def _report_files(folder: Path, title: str, document: Document, images: Mapping[str, bytes]) -> Files:
    """The table, the plots and the page. Any that this result lacks is removed, in case an earlier one had it."""
    pictures = [Picture(plot.name, plot.caption, images[plot.name]) for plot in PLOTS if plot.name in images]
    return {
        folder / TABLE: csv_bytes(csv_text(rows_of(document))) if "front" in document else None,
        **{folder / f"{plot.name}.png": images.get(plot.name) for plot in PLOTS},
        folder / REPORT: page(document, title, pictures),
    }
