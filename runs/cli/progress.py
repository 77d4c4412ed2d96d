"""The progress of a run, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from peakgain.runs.cli.terminal import console, tell
from peakgain.runs.results.wording import number

# A log that is no terminal gets a line so often.
_LOG_SECONDS = 10.0


@contextmanager
def progress_bar(*, quiet: bool = False) -> Iterator[Callable[[Any], None]]:
    """A function to give to a solve as its `progress`."""
    terminal, logged = console(stderr=True), time.monotonic()
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(20), TimeElapsedColumn()
    is_drawn = terminal.is_interactive and not quiet
    options: dict[str, Any] = {"transient": True, "redirect_stdout": False, "redirect_stderr": False}
    bar = Progress(*columns, console=terminal, refresh_per_second=5, **options)
    task = bar.add_task("Working", total=None)

    def show(event: Any) -> None:
        nonlocal logged
        text = event.stage + (f" {event.done}/{event.total}" if event.total else "")
        text += "" if event.best is None else f", best {number(event.best)}"
        bar.tasks[0].total = event.total or None
        bar.update(task, description=text, completed=event.done)
        if not is_drawn and not quiet and time.monotonic() - logged > _LOG_SECONDS:
            logged = time.monotonic()
            tell(text)

    if is_drawn:
        bar.start()
    try:
        yield show
    finally:
        if is_drawn:
            bar.stop()
