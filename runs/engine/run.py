"""One run, from the user's call to its return: its workers, its checkpoint, and whether Ctrl-C has ended it."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any

from peakgain.runs.engine.checkpoint import Checkpoint, digest
from peakgain.runs.engine.fingerprint import fingerprint
from peakgain.runs.engine.grid import Grid
from peakgain.runs.engine.settings import Progress, Settings
from peakgain.runs.files.output import claimed
from peakgain.runs.results.result import Result, SolverReport, total_work
from peakgain.solvers.workers.cluster import ClusterPool
from peakgain.solvers.workers.local import LocalPool
from peakgain.solvers.workers.pool import Pool
from peakgain.solvers.workers.queue import Queue


class Run:
    """What the stages of a run share. `opened` makes one.

    Attributes
    ----------
    settings : Settings
        The user's own. A stage may search under others.
    checkpoint : Checkpoint
    reports : list of SolverReport
        The work at every point of every stage so far, stored ones too.
    """

    def __init__(self, settings: Settings, pool: Pool, checkpoint: Checkpoint, interrupt: threading.Event) -> None:
        self.settings, self.checkpoint = settings, checkpoint
        self.reports: list[SolverReport] = []
        self._pool, self._interrupt = pool, interrupt
        self._begun = time.monotonic()

    @property
    def is_interrupted(self) -> bool:
        """After Ctrl-C, every later stage ends at once with what it has."""
        return self._interrupt.is_set()

    @contextmanager
    def until_interrupted(self) -> Iterator[None]:
        """Ctrl-C ends the block, and the run goes on to return what it has. A second Ctrl-C is raised as usual."""
        was_interrupted = self.is_interrupted
        try:
            yield
        except KeyboardInterrupt:
            if was_interrupted:
                raise
            self._interrupt.set()

    def queue(self, shared: Any) -> Queue:
        """A queue on the run's workers, whose jobs all get `shared`."""
        return Queue(self._pool, shared, self._interrupt)

    def tell(self, progress: Progress) -> None:
        if self.settings.progress is not None:
            self.settings.progress(progress)

    def stopped_by(self, otherwise: str) -> str:
        """Why the run ended. If the clock cut any stage short, all that was built on that stage depends on it."""
        if self.is_interrupted:
            return "interrupt"
        return "time" if any(report.stopped_by == "time" for report in self.reports) else otherwise

    def report(self) -> SolverReport:
        """The work of every stage, and the seconds of this run."""
        total = total_work(SolverReport.empty(self.settings.method.name), *self.reports)
        return replace(total, stopped_by=self.stopped_by("converged"), seconds=time.monotonic() - self._begun)

    def notes(self, kind: str) -> tuple[str, ...]:
        """What became of the stored points. `kind` names the run, such as "sweep"."""
        return self.checkpoint.notes(kind, was_interrupted=self.is_interrupted)

    def finished(self, result: Result) -> Result:
        """The one result of a solve or a design, which says how the whole run ended."""
        solver = result.solver and replace(result.solver, stopped_by=self.stopped_by(result.solver.stopped_by))
        notes = self.notes("solve") if self.is_interrupted or self.checkpoint.was_resumed else ()
        return replace(result, solver=solver, notes=(*result.notes, *notes))


@contextmanager
def opened(
    settings: Settings, problem: Callable[[], Any], grid: Grid, interrupt: threading.Event | None = None
) -> Iterator[Run]:
    """A run on the workers and with the checkpoint that the settings name.

    Parameters
    ----------
    settings : Settings
    problem : callable
        Gives JSON values that change whenever the problem does. It is called only if there is a checkpoint.
    grid : Grid
        The values of the problem's parameters.
    interrupt : threading.Event, optional
        For a run inside a job: the event that stops the job.
    """
    with ExitStack() as stack:
        folder = None
        if settings.checkpoint is not None:
            folder = settings.checkpoint / digest([problem(), list(grid.axes.items()), _settings_that_matter(settings)])
            stack.enter_context(claimed(folder))
        pool = LocalPool(settings.workers) if settings.scheduler is None else ClusterPool(settings.scheduler)
        stack.enter_context(closing(pool))
        yield Run(settings, pool, Checkpoint(folder), interrupt or threading.Event())


def _settings_that_matter(settings: Settings) -> list[Any]:
    """The settings that the result depends on, as JSON values. Where it is computed is not among them."""
    starts = [fingerprint(getattr(each, "controller", each)) for each in settings.start]
    search = [settings.starts, settings.seed, settings.seconds, settings.target]
    return [settings.method.name, repr(sorted(settings.options.items())), *search, starts]
