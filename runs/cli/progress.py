"""The progress of a run, on standard error: a live bar on a terminal, and now and then a line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from peakgain.runs.cli.terminal import console, is_open, printable, tell
from peakgain.runs.engine.settings import Progress
from peakgain.runs.results.wording import number

_SECONDS_BETWEEN_LINES = 10.0


@contextmanager
def progress_bar(*, quiet: bool = False) -> Iterator[Callable[[Progress], None]]:
    """A function to give to a solve as its `progress`."""
    if quiet or not is_open(sys.stderr):
        yield lambda event: None
    elif console(sys.stderr).is_interactive:
        with _live_bar() as update:
            yield update
    else:
        yield _log()


@contextmanager
def _live_bar() -> Iterator[Callable[[Progress], None]]:
    from rich import progress

    terminal = console(sys.stderr)
    bar = progress.Progress(
        progress.SpinnerColumn("dots" if terminal.encoding.startswith("utf") else "line"),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(20),
        progress.TimeElapsedColumn(),
        console=terminal,
        refresh_per_second=5,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task("Working", total=None)

    def update(event: Progress) -> None:
        bar.tasks[0].total = event.total or None  # `update` cannot set it back to None, which means "unknown"
        bar.update(task, description=printable(_described(event)), completed=event.done)

    with bar:
        yield update


def _log() -> Callable[[Progress], None]:
    last_line = time.monotonic()

    def update(event: Progress) -> None:
        nonlocal last_line
        if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            tell(_described(event))

    return update


def _described(event: Progress) -> str:
    count = f" {event.done}/{event.total}" if event.total else ""
    best = "" if event.best is None else f", best {number(event.best)}"
    return event.stage + count + best
