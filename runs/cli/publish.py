"""Putting a command's result into its folder, so that neither it nor the earlier output can be lost.

The result is saved first, before any plot is drawn. If the folder holds an earlier result, the new one waits beside it
as new-NAME. Then the result and all the files made from it replace the earlier ones together, or not at all. So a
report never sits beside a result that it does not describe.
"""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from peakgain.models.errors import RunError
from peakgain.runs.cli.interrupts import interruptible
from peakgain.runs.cli.terminal import print_json, stdout_reserved, tell
from peakgain.runs.files.output import Files, earlier_copy, json_text, write_files
from peakgain.runs.results.wording import Document

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def save_result(path: Path, document: Document) -> Path:
    """Save a result at `path` or, if an earlier one is there, beside it. Returns where it is.

    If it cannot be saved at all, it is printed, so that it is not lost.
    """
    saved = path.with_name(f"new-{path.name}") if path.exists() else path
    try:
        write_files({**earlier_copy(saved), saved: json_text(document) + "\n"})
    except RunError as error:
        print_json(document)
        raise RunError(f"{error} The result is on standard output instead: save it as {path.name}.") from None
    return saved


def publish(path: Path, saved: Path, companions: Files) -> None:
    """Move the `saved` result to `path`, and write the files that are made from it."""
    try:
        if saved == path:
            write_files(companions)
        else:
            write_files({**earlier_copy(path), **companions, path: saved.read_bytes(), saved: None})
    except RunError as error:
        untouched = "" if saved == path else " The earlier output is as it was."
        raise RunError(f"{error}{untouched} The result itself is saved, as {saved}.") from None


def draw(plots: Mapping[str, Callable[[], "Figure | None"]]) -> tuple[dict[str, bytes], bool]:
    """Draw each plot that has something to show, until Ctrl-C. One that fails gets a warning, and costs no other.

    Returns the PNG images by name, and whether Ctrl-C cut the drawing short.
    """
    images = {}
    for name, plot in plots.items():
        try:
            with stdout_reserved(), interruptible():
                from peakgain.runs.report.plots.style import png

                figure = plot()
                if figure is not None:
                    images[name] = png(figure)
        except KeyboardInterrupt:
            return images, True
        except Exception as error:
            if os.environ.get("PEAKGAIN_DEBUG"):
                raise
            tell(f"The plot {name} could not be drawn: {error!r:.200}", "yellow")
    return images, False
