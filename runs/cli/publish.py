"""What a run leaves in its folder. The result is written first, and nothing after it can spoil it."""

import os
from contextlib import suppress
from pathlib import Path

from peakgain.models.errors import RunError
from peakgain.runs.cli.terminal import print_json, tell
from peakgain.runs.files.output import json_text, keep_earlier, write_file
from peakgain.runs.report.page import Picture, page
from peakgain.runs.results.wording import Document
from peakgain.runs.study import study_of
from peakgain.runs.sweeps.table import csv_text, rows_of

REPORT, TABLE, CHECKPOINT = "report.html", "front.csv", "checkpoint"


def write_result(path: Path, document: Document) -> None:
    """Write the file, and keep the one that it replaces. If that fails, print the result, so that it is not lost."""
    try:
        keep_earlier(path)
        write_file(path, json_text(document) + "\n")
    except RunError as error:
        print_json(document)
        raise RunError(f"{error} The result is on standard output instead: save it as {path.name}.") from None


def write_report(folder: Path, title: str, document: Document, *, has_plots: bool) -> None:
    """Write the page and its plots, in place of those of an earlier result."""
    from peakgain.runs.report.pictures import PLOTS

    for name in [REPORT, TABLE, *(f"{plot.name}.png" for plot in PLOTS)]:
        with suppress(OSError):
            (folder / name).unlink()
    try:
        if "front" in document:
            write_file(folder / TABLE, csv_text(rows_of(document)))
        pictures = _pictures(document) if has_plots else []
        write_file(folder / REPORT, page(document, title, pictures))
        for picture in pictures:
            write_file(folder / f"{picture.name}.png", picture.png)
    except RunError as error:
        raise RunError(f"{error} The result itself is saved.") from None


def _pictures(document: Document) -> list[Picture]:
    """They are drawn from the stored result, like everything else on the page."""
    from peakgain.runs.report.pictures import PLOTS
    from peakgain.runs.report.plots.style import png

    study, pictures = study_of(document["problem"], Path()), []
    for plot in PLOTS:
        try:
            if (figure := plot.draw(study, document)) is not None:
                pictures.append(Picture(plot.name, plot.caption, png(figure)))
        except Exception as error:  # one plot is not worth the report
            if os.environ.get("PEAKGAIN_DEBUG"):
                raise
            tell(f"The plot {plot.name} could not be drawn: {error!r:.200}", "yellow")
    return pictures
