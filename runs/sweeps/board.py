"""The points of a sweep as they stand. Every change is stored before anything builds on it."""

from collections.abc import Callable
from dataclasses import replace

from peakgain.runs.results.result import SolverReport
from peakgain.runs.sweeps.checkpoint import Shelf
from peakgain.runs.sweeps.grid import Grid, Place
from peakgain.runs.sweeps.jobs import Answer
from peakgain.runs.sweeps.point import Point


class Board:
    """A failure is not stored, so the next run tries that point again. `resumed` counts the points that were read."""

    def __init__(self, grid: Grid, shelf: Shelf, report: Callable[["Board"], None]) -> None:
        self.grid, self._shelf, self._report = grid, shelf, report
        self.points = {place: Point.from_dict(stored) for place in grid if (stored := shelf.read(place))}
        self.failures: dict[Place, str] = {}
        self.resumed = len(self.points)

    def put(self, place: Place, point: Point) -> None:
        if self._shelf.folder is not None:
            self._shelf.write(place, point.to_dict())
        self.points[place] = point
        self._report(self)

    def fail(self, place: Place, reason: str) -> None:
        self.failures[place] = reason
        self._report(self)

    def after(self, place: Place, answer: Answer, solver: str) -> Point:
        """The point with the better of its own result and the answer's, and with the answer's work added up."""
        own, outcome = self.points.get(place), answer.outcome
        report = (own and own.result.solver) or SolverReport(solver, "converged", 0, 0, 0.0)
        iterations = report.iterations + (outcome.iterations if outcome else 0)
        report = replace(report, iterations=iterations, seconds=report.seconds + answer.seconds)
        found = answer.result and Point(answer.result)
        if found and (own is None or found.candidate.rank < own.candidate.rank):
            if outcome is not None:
                ending = "time" if answer.is_late else "converged" if outcome.has_converged else "stalled"
                report = replace(report, stopped_by=ending)
            own = replace(own, result=found.result) if own else found
        assert own is not None
        return replace(own, result=replace(own.result, solver=report, parameters=self.grid.values(place)))
