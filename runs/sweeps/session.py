"""One run of a sweep: its workers, its checkpoint, and its stages one after another."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from peakgain.models.errors import InputError
from peakgain.models.parameter import Values
from peakgain.runs.engine.tuning import Progress, Settings
from peakgain.runs.files.output import claimed
from peakgain.runs.problem import Problem
from peakgain.runs.results.result import Result, SolverReport
from peakgain.runs.results.stored import restored
from peakgain.runs.sweeps.board import Board
from peakgain.runs.sweeps.checkpoint import Shelf, digest
from peakgain.runs.sweeps.cluster import Cluster
from peakgain.runs.sweeps.continuation import Continuation
from peakgain.runs.sweeps.grid import Grid, Place
from peakgain.runs.sweeps.jobs import Site, Tuner
from peakgain.runs.sweeps.pools import Failure, Here, Pool, Processes
from peakgain.runs.sweeps.queue import Queue
from peakgain.solvers.clock import catching_interrupts, is_interrupted

# The result at any values of a grid. Values of further parameters are ignored.
Results = Callable[[Values], Result]

NOT_REACHED = "The sweep was interrupted before this point."


class Session:
    def __init__(self, pool: Pool, folder: Path | None, settings: Settings) -> None:
        self.settings, self._pool, self._folder = settings, pool, folder
        self._found: list[str] = []
        self._counts, self._begun = Counter[str](), time.monotonic()

    def tune(self, problem: Problem, grid: Grid, stage: str, settings: Settings) -> Results:
        """The front of a problem. First comes that of each goal that a tau refers to, over its own parameters."""
        grid, plain = grid.only(problem.parameters), replace(settings, target=None)
        alone = {
            i: self.tune(
                Problem(problem.structure, bound.goal, limits=problem.limits),
                grid,
                "Tuning the goal that tau refers to",
                plain,
            )
            for i, bound in enumerate(problem.subject_to)
            if bound.tau is not None
        }

        def site(place: Place) -> Site:
            values = grid.values(place)
            return Site(values, {i: replace(each(values), _candidate=None) for i, each in alone.items()})

        def report(board: Board) -> None:
            if len(grid) > 1:
                self._tell(Progress(stage, len(board.points) + len(board.failures), len(grid), None))
            for result in (point.result for point in board.points.values() if len(grid) == 1):
                starts = result.solver.starts if result.solver else 0
                self._tell(
                    Progress(stage, starts, settings.starts, result.objective if result.status == "solved" else None)
                )

        board, tuner = Board(grid, self._shelf(), report), Tuner(problem, replace(settings, progress=None))
        for place in grid if alone and not is_interrupted() else ():
            for reference in site(place).references.values():
                if reference.status != "solved":
                    board.fail(place, f"The goal that tau refers to could not be solved alone. {reference.reason}")
        report(board)
        Continuation(board, tuner, Queue(self._pool, tuner), site).run()
        results = {place: point.result for place, point in board.points.items()}
        self._counts["resumed"] += board.resumed
        for solver in filter(None, (result.solver for result in results.values())):
            self._counts.update(starts=solver.starts, iterations=solver.iterations)
        return self._ended(grid, results, board.failures)

    def each(
        self, function: Callable[..., Result], grid: Grid, stage: str, argument: Callable[[Values], Any]
    ) -> Results:
        """function(argument(values)) at each point on its own."""
        shelf, queue = self._shelf(), Queue(self._pool, _Plain(function))
        results = {place: restored(stored) for place in grid if (stored := shelf.read(place))}
        failures: dict[Place, str] = {}
        self._counts["resumed"] += len(results)

        def take(place: Place, answer: Result | Failure) -> None:
            if isinstance(answer, Failure):
                failures[place] = answer.reason
            else:
                shelf.write(place, answer.to_dict())
                results[place] = answer
            self._tell(Progress(stage, len(results) + len(failures), len(grid), None))

        for place in grid:
            if place not in results:
                queue.put(argument(grid.values(place)), partial(take, place))
        queue.run()
        return self._ended(grid, results, failures)

    def report(self) -> SolverReport:
        """The starts and iterations of every stage, stored ones too, and the seconds of this run."""
        ending, counts = "interrupt" if is_interrupted() else "converged", self._counts
        seconds = time.monotonic() - self._begun
        return SolverReport(self.settings.method.name, ending, counts["starts"], counts["iterations"], seconds)

    def notes(self) -> tuple[str, ...]:
        if self._folder is None:
            return ()
        root, notes = self._folder.parent, []
        if is_interrupted():
            notes.append(f"Run the same sweep again to go on from what is stored in {root}.")
        elif self._counts["resumed"]:
            notes.append(f"The sweep went on from the points stored in {root}.")
        elif any(each != self._folder and any(each.glob("*/point*.json")) for each in root.iterdir()):
            notes.append(
                f"{root} holds points of another problem, or of other settings. They were not used, and are kept."
            )
        return tuple(notes)

    def _shelf(self) -> Shelf:
        """A stage is stored under what the stages before it found, which its bounds and its starts depend on."""
        return Shelf(self._folder and self._folder / f"{len(self._found) + 1}-{digest(self._found)[:8]}")

    def _ended(self, grid: Grid, results: Mapping[Place, Result], failures: Mapping[Place, str]) -> Results:
        found = [
            [place, each.status, each.objective, each.to_dict()["controller"]]
            for place, each in sorted(results.items())
        ]
        self._found.append(digest(found))

        def at(values: Values) -> Result:
            place = grid.place(values)
            result = results.get(place) or Result("failed", reason=failures.get(place, NOT_REACHED))
            return replace(result, parameters=dict(values))

        return at

    def _tell(self, event: Progress) -> None:
        if self.settings.progress is not None:
            self.settings.progress(event)


@dataclass(frozen=True, eq=False)
class _Plain:
    """Work that does not watch the clock."""

    function: Callable[[Any], Result]

    def __call__(self, job: Any, beacon: str | None) -> Result:
        return self.function(job)


@contextmanager
def opened(settings: Settings, identity: Callable[[], Any], checkpoint: Any, scheduler: Any) -> Iterator[Session]:
    """`identity` gives JSON values that change whenever the problem does. Inside, Ctrl-C ends each stage at once."""
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise InputError(f"checkpoint must be a folder's path, not {type(checkpoint).__name__}.")
    with ExitStack() as stack:
        folder = None if checkpoint is None else Path(checkpoint) / digest(identity())
        if folder is not None:
            stack.enter_context(claimed(folder))
        local = Processes(settings.workers) if settings.workers > 1 and scheduler is None else Here()
        pool = stack.enter_context(closing(local if scheduler is None else Cluster(scheduler)))
        stack.enter_context(catching_interrupts())
        yield Session(pool, folder, settings)
